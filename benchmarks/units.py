"""A folder's small .nl files, solved in their own units and in random ones. It counts, and times nothing."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.small import TOO_LARGE, small_models
from gmcg_cli._model.problem import Problem
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._report.table import Column, Table
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

DRAWS = 3


def in_random_units(problem: Problem, seed: int) -> tuple[Problem, float]:
    """Each variable, each row and F, times 1e-4 to 1e4. Returns F's factor too."""
    rng = np.random.default_rng(seed)
    scales = Scales(10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-4, 4, problem.n), 10 ** rng.uniform(-4, 4, problem.m))
    return Scaled(problem, scales), scales.objective


def units(folder: Path) -> Iterator[Table]:
    problems = dict(small_models(folder)[0])
    rows = [_score("their own", problems)] if problems else []
    for draw in range(DRAWS if problems else 0):
        seeds = range(draw, DRAWS * len(problems), DRAWS)
        scaled = {name: in_random_units(problems[name], seed)[0] for name, seed in zip(problems, seeds, strict=True)}
        rows.append(_score(f"random, draw {draw + 1}", scaled))
    columns = [Column("units", "Units"), Column("solved", "Solved", "d"), Column("nit", "Mean NIT", ".1f")]
    yield Table(f"{len(problems)} models under {TOO_LARGE} variables", [*columns, Column("failed", "Failed")], rows, [])


def _score(label: str, problems: dict[str, Problem]) -> dict[str, object]:
    """By the test of a call from Python. The mean is geometric, and over all runs."""
    ends = {name: solve(each, "auto", Options(), own_units=True, explain=False) for name, each in problems.items()}
    failed = [name for name, end in ends.items() if end.status != "converged"]
    nit = geometric_mean(max(end.work.nit, 1) for end in ends.values())
    return {"units": label, "solved": len(ends) - len(failed), "nit": nit, "failed": ", ".join(failed)}
