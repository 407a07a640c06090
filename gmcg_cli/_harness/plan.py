"""A config as a list of jobs: problems x sizes x starts x repeats x methods x swept settings."""

import itertools
import json
import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from gmcg_cli._errors import InputError
from gmcg_cli._harness.config import LAST_DIGITS, Config, default_method
from gmcg_cli._model.catalogue import DEFAULT_SIZE, is_file, takes_size
from gmcg_cli._solver.methods import METHODS, is_solver_file, resolve
from gmcg_cli._solver.options import Options, options_from

Axes = dict[str, tuple[Any, ...]]  # the values of each setting


@dataclass(frozen=True)
class Job:
    problem: str
    size: int | None  # the n asked for; None if the problem has its own
    method: str
    options: Options
    start: int = 0  # 0 is the problem's own; the others are seeds
    spread: float = LAST_DIGITS
    repeat: int = 0
    folder: Path = Path()
    solver: Path | None = None  # where the method's file is, if it is a user's


def plan(config: Config) -> list[Job]:
    """Methods vary fastest, so that a change in the machine's speed meets them all alike."""
    if (count := _count(config)) > config.max_runs:
        raise InputError(
            f"the config asks for {count:,} runs, and the limit is {config.max_runs:,}; "
            "shorten its lists, or raise max_runs"
        )
    jobs = []
    for problem in config.problems:
        folder = _problem_folder(config, problem)
        variants = [
            Job(problem, None, method, options, folder=folder, solver=_solver_path(config, method))
            for method in _methods(config, problem)
            for options in _sweep(config, method, problem)
        ]
        for size, start, repeat in itertools.product(
            _sizes(config, problem), range(config.starts + 1), range(config.repeats)
        ):
            spread = config.spread if start else LAST_DIGITS
            jobs += [replace(job, size=size, start=start, spread=spread, repeat=repeat) for job in variants]
    return jobs


def plan_without_sweeps(config: Config) -> list[Job]:
    for problem in config.problems:
        for method in _methods(config, problem):
            for name, values in _all_axes(config, method, problem):
                if len(values) > 1:
                    raise InputError(f"the config gives {name} a list of values, a sweep, which only gmcg bench runs")
    return plan(config)


def _count(config: Config) -> int:
    """Without listing the runs."""
    return (
        (config.starts + 1)
        * config.repeats
        * sum(
            len(_sizes(config, problem)) * math.prod(len(values) for _, values in _all_axes(config, method, problem))
            for problem in config.problems
            for method in _methods(config, problem)
        )
    )


def _methods(config: Config, problem: str) -> tuple[str, ...]:
    return config.methods or (default_method(problem),)


def _sizes(config: Config, problem: str) -> tuple[int | None, ...]:
    return (config.sizes or (DEFAULT_SIZE,)) if takes_size(problem, _problem_folder(config, problem)) else (None,)


def _problem_folder(config: Config, problem: str) -> Path:
    return _folder_of(problem, config.folder) if is_file(problem) else config.folder


def _folder_of(name: str, folder: Path) -> Path:
    """A file is beside the config, or else in the working folder."""
    return Path() if not (folder / name).exists() and Path(name).exists() else folder


def _solver_path(config: Config, method: str) -> Path | None:
    return _folder_of(method, config.solver_folder) / Path(method).expanduser() if is_solver_file(method) else None


def _axes(config: Config, method: str, problem: str) -> Axes:
    given = {**config.settings, **config.safeguards.get(method, {}), "rho": config.rho_values(method, problem)}
    return {name: _distinct(method, name, values) for name, values in given.items()}


def _all_axes(config: Config, method: str, problem: str) -> list[tuple[str, tuple[Any, ...]]]:
    return [*_axes(config, method, problem).items(), *config.options.get(method, {}).items()]


@cache
def _distinct(method: str, name: str, values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A setting that the method ignores does not multiply its runs."""
    if name in METHODS[method].ignores and len(values) > 1:
        return (getattr(Options, name),)
    return tuple({resolve(method, options_from({name: value})): value for value in values}.values())


def _combinations(axes: Axes) -> list[dict[str, Any]]:
    return [dict(zip(axes, chosen, strict=True)) for chosen in itertools.product(*axes.values())]


def _sweep(config: Config, method: str, problem: str) -> list[Options]:
    passed = [
        json.dumps({name: json.loads(value) for name, value in chosen.items()}, sort_keys=True)
        for chosen in _combinations(dict(config.options.get(method, {})))
    ]
    axes = _axes(config, method, problem) | {"passed": tuple(passed)}
    return [resolve(method, options_from(settings)) for settings in _combinations(axes)]
