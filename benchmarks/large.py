"""The models of configs/large.toml: auto beside the better of default and tuned Ipopt. Needs Linux."""

import runpy
from collections.abc import Iterator
from typing import Any

from benchmarks.race import IPOPTS, mean_ratio, race, solve_apart
from gmcg_cli._harness.config import read_config
from gmcg_cli._model.catalogue import shipped
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._report.frame import minima_differ
from gmcg_cli._report.table import Column, Table
from gmcg_cli._scripts import importing_from
from gmcg_cli._shipped import CONFIGS, PROBLEMS
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

LIMIT = 30  # seconds


def builder(name: str) -> Any:
    """A shipped problem's `build`."""
    with importing_from(PROBLEMS, lambda file: file.parent == PROBLEMS):
        return runpy.run_path(str(shipped()[name]))["build"]


def large(divisors: tuple[int, ...] = (1, 4)) -> Iterator[Table]:
    builds = {name: builder(name) for name in read_config(CONFIGS / "large.toml").problems}
    for method in ("auto", "ipopt"):  # so that every child inherits the loaded code
        solve(CompiledModel(builds["robot"](size=50)), method, Options())
    columns = [Column("problem", "Problem"), Column("n", "n", ",d"), Column("m", "m", ",d")]
    for side, label in (("ours", "auto"), ("theirs", "Ipopt")):
        columns += [Column(f"{side} nit", f"{label} NIT", "d"), Column(f"{side} F", "F", ".7g")]
        columns += [Column(f"{side} wall", "Seconds", ".2f")]
    columns += [Column("peer", "Better Ipopt"), Column("ratio", "Ratio", ".2f"), Column("remark", "Remark")]

    for divisor in divisors:
        rows, races = [], []
        for name, build in builds.items():
            problem = CompiledModel(build(size=build.__kwdefaults__["size"] // divisor))
            ours, peer, theirs = result = race(problem, 1, LIMIT, IPOPTS, solve_apart)
            row: dict[str, Any] = {"problem": name, "n": problem.n, "m": problem.m, "peer": peer or "both failed"}
            for side, run in (("ours", ours), ("theirs", theirs)):
                if run:
                    row |= {f"{side} nit": run.work.nit, f"{side} F": run.objective, f"{side} wall": run.wall}
            if ours.status != "converged":
                row["remark"] = f"auto failed: {ours.status}"
            elif theirs and minima_differ(ours.objective, theirs.objective):
                row["remark"] = "different minima"
            rows.append(row | {"ratio": result.ratio})
            races.append(result)
        title = f"Large models at {'full' if divisor == 1 else f'1/{divisor}'} size: Ipopt's solve time over auto's"
        yield Table(title, columns, rows, [mean_ratio(races), f"Each run had {LIMIT} s."])
