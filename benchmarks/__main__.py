"""``python -m benchmarks [SECTION ...]`` prints Markdown tables. All sections take about an hour."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks import (
    again,
    building,
    everyday,
    explanations,
    first_order,
    kernels,
    large,
    long_sums,
    peers,
    pglib,
    processes,
    sensitivities,
    small,
    startup,
    units,
    warm,
    whole_wait,
)
from benchmarks.mistakes import trial
from gmcg_cli._harness.environment import describe
from gmcg_cli._report.table import Table, to_markdown

SECTIONS: dict[str, Callable[..., Iterator[Table]]] = {
    "equalities": peers.equalities,
    "pglib": pglib.pglib,
    "large": large.large,
    "small": small.small,
    "units": units.units,
    "warm": warm.warm,
    "everyday": everyday.everyday,
    "first-order": first_order.first_order,
    "again": again.again,
    "sensitivities": sensitivities.sensitivities,
    "explanations": explanations.explanations,
    "mistakes": trial.mistakes,
    "grid": peers.grid,
    "callbacks": peers.callbacks,
    "superlu": kernels.against_superlu,
    "scaling": processes.scaling,
    "building": building.building,
    "sums": long_sums.long_sums,
    "wait": whole_wait.whole_wait,
    "startup": startup.startup,
}
FOLDERS = {  # the sections that read one, with its flag and contents
    "small": ("models", ".nl files"),
    "units": ("models", ".nl files"),
    "warm": ("models", ".nl files"),
    "everyday": ("nist", "the .dat files of NIST's nonlinear regression sets"),
    "first-order": ("results", "the results of gmcg bench on configs/limited-memory.toml"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; default: all")
    for flag, contents in dict(FOLDERS.values()).items():
        readers = ", ".join(name for name in FOLDERS if FOLDERS[name][0] == flag)
        parser.add_argument(f"--{flag}", type=Path, metavar="FOLDER", help=f"{contents}, for {readers}")
    arguments = parser.parse_args()
    chosen = arguments.sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    for facts in describe().values():
        print(", ".join(f"{name} {value}" for name, value in facts.items()), end="\n\n")
    for name in chosen:
        section = SECTIONS[name]
        if name in FOLDERS:
            flag, contents = FOLDERS[name]
            if not ((folder := getattr(arguments, flag)) and folder.is_dir()):
                print(f"Skipped {name}: it needs --{flag} FOLDER, with {contents}.", end="\n\n")
                continue
            section = partial(section, folder)
        for table in section():
            print(to_markdown(table), flush=True)
