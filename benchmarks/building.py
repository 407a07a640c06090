"""The time from a model's formulas, or its .nl file, to compiled functions."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np

from gmcg_cli import Model
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._model.nl.problem import NlProblem
from gmcg_cli._report.table import Column, Table

SIZES = 5000, 20_000
DAE_VARIABLES = 100_000


def _loop(model: Model, x: Any, n: int) -> None:
    model.minimize(sum((x[i] - i / n) ** 2 for i in range(n)))
    for i in range(1, n - 1):
        model.constrain(2 * x[i] - x[i - 1] - x[i + 1] + np.exp(x[i] / (i + 1)) == i / n)


def _all_different(model: Model, x: Any, n: int) -> None:
    for i in range(1, n):
        formula = x[i]
        for bit in f"{i:015b}":
            formula = np.sin(formula) if bit == "1" else formula * x[i - 1]
        model.constrain(formula)


def _nest(model: Model, x: Any, n: int) -> None:
    formula = x[0]
    for i in range(n):
        formula = np.cos(formula) * x[i % 5] + i / n
    model.minimize(formula)


def _build(write: Callable[[Model, Any, int], None], n: int) -> None:
    model = Model()
    write(model, model.variables(n), n)
    CompiledModel(model)


def _control_problem(variables: int) -> Any:
    """The Van der Pol oscillator in Pyomo.DAE, by collocation at three points an element."""
    import pyomo.environ as pyo
    from pyomo import dae

    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.a, m.b, m.u = pyo.Var(m.t, initialize=0.1), pyo.Var(m.t, initialize=1), pyo.Var(m.t, bounds=(-1, 1))
    m.da, m.db = dae.DerivativeVar(m.a), dae.DerivativeVar(m.b)
    m.first = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == (1 - m.b[t] ** 2) * m.a[t] - m.b[t] + m.u[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.a[t])
    m.a[0].fix(0)
    m.b[0].fix(1)
    m.cost = dae.Integral(m.t, wrt=m.t, rule=lambda m, t: m.a[t] ** 2 + m.b[t] ** 2 + m.u[t] ** 2)
    m.objective = pyo.Objective(expr=m.cost)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=variables // 15, ncp=3)
    return m


def least_seconds(work: Callable[[], Any]) -> float:
    """The least of three runs, with the garbage collector on, as users have it."""
    times = []
    for _ in range(3):
        start = perf_counter()
        work()
        times.append(perf_counter() - start)
    return min(times)


def building() -> Iterator[Table]:
    rows = []
    for label, write in ("A constant in each row", _loop), ("No two rows alike", _all_different), ("One nest", _nest):
        small, large = (least_seconds(partial(_build, write, n)) for n in SIZES)
        rows.append({"model": label, "small": small, "large": large, "growth": large / small})
    columns = [Column("model", "Python loop"), Column("small", f"n = {SIZES[0]:,}, s", ".2f")]
    columns += [Column("large", f"n = {SIZES[1]:,}, s", ".2f"), Column("growth", "Ratio", ".1f")]
    yield Table("Writing and compiling a model", columns, rows, [f"Linear growth is {SIZES[1] / SIZES[0]:.0f}."])

    model = _control_problem(DAE_VARIABLES)
    with TemporaryDirectory() as folder:
        path = Path(folder, "control.nl")
        written, read = least_seconds(partial(model.write, str(path))), least_seconds(partial(NlProblem, path))
        row = {"n": NlProblem(path).n, "written": written, "read": read, "ratio": read / written}
    columns = [Column("n", "n", ",d"), Column("written", "Pyomo writes, s", ".2f")]
    columns += [Column("read", "gmcg reads and compiles, s", ".2f"), Column("ratio", "Ratio", ".2f")]
    yield Table("A Pyomo.DAE model as an .nl file", columns, [row])
