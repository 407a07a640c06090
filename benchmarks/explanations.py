"""What the account of a failure costs, beside the run that failed."""

from collections.abc import Iterator
from functools import partial
from timeit import repeat

import numpy as np

from gmcg_cli import Model
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._report.table import Column, Table
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

_FAULTS = ("a mistyped number", "a kink", "a missing bound", "3 iterations", "a root of -1")


def _storage(n: int, fault: str) -> CompiledModel:
    model, middle = Model(), np.arange(n) == n // 2
    power = np.where(middle & (fault == "a missing bound"), np.inf, 10.0)
    made, store = model.variables(n, 1.0, lower=0, upper=power), model.variables(n + 1, 1.0, lower=0)
    demand = 8 + np.sin(np.arange(n)) + 10 * n * middle * (fault == "a mistyped number")
    model.constrain(store[0] == 2)
    model.constrain(store[1:] == store[:-1] + made - demand)
    cost = {
        "a kink": made**2 + 50 * abs(made - 9),
        "a missing bound": -made,
        "a root of -1": np.sqrt(made - 2 * middle),
    }
    model.minimize(cost.get(fault, made**2))
    return CompiledModel(model)


def explanations(sizes: tuple[int, ...] = (24, 1000, 30_000)) -> Iterator[Table]:
    rows = []
    for fault in _FAULTS:
        for n in sizes:
            problem, options = _storage(n, fault), Options(max_iter=3 if fault == "3 iterations" else 100)
            run = partial(solve, problem, "auto", options, explain=False)
            outcome = run()
            account = partial(explained, problem, outcome, options.delta)
            solving, explaining = (1e3 * min(repeat(each, number=1, repeat=2)) for each in (run, account))
            rows.append({"fault": fault, "n": problem.n, "status": outcome.status, "run": solving, "why": explaining})
    columns = [Column("fault", "Fault"), Column("n", "n", ","), Column("status", "Status")]
    columns += [Column("run", "Run, ms", ".1f"), Column("why", "Account, ms", ".1f")]
    yield Table("The cost of explaining a failure", columns, rows)
