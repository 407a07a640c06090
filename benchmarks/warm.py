"""A folder's small .nl files, changed a little and solved from their old solutions. It counts, and times nothing."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.small import small_models
from gmcg_cli._model.problem import Problem
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._report.table import Column, Table
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

CHANGES = 0.001, 0.02, 0.3
SAME = 1e-4  # of max(|F|, 1)

_solve = partial(solve, method="auto", options=Options(), own_units=True, explain=False)


def _changed(problem: Problem, change: float) -> Problem:
    """Each variable and row is rescaled by up to `change`. That moves the solution, and keeps the least F."""
    rng = np.random.default_rng(0)
    of_x, of_rows = (np.exp(rng.uniform(-change, change, size)) for size in (problem.n, problem.m))
    return Scaled(problem, Scales(1.0, of_x, of_rows))


def warm(folder: Path) -> Iterator[Table]:
    ends = [(problem, _solve(problem)) for _, problem in small_models(folder)[0]]
    solved = [(problem, cold) for problem, cold in ends if cold.status == "converged"]
    rows = []
    for change in CHANGES if solved else ():
        runs = [(cold, _solve(_changed(each, change), x0=cold.x, u0=cold.u, z0=cold.z)) for each, cold in solved]
        good = [(cold.objective, end.objective) for cold, end in runs if end.status == "converged"]
        higher = sum(after > before + SAME * max(abs(before), 1) for before, after in good)
        nit = geometric_mean(max(end.work.nit, 1) for _, end in runs)
        rows.append({"change": 100 * change, "solved": len(good), "higher": higher, "nit": nit})
    columns = [Column("change", "Change, %", "g"), Column("solved", "Solved", "d")]
    columns += [Column("higher", "At a higher minimum", "d"), Column("nit", "Mean NIT", ".1f")]
    yield Table(f"{len(solved)} small models, from their old solutions", columns, rows, [])
