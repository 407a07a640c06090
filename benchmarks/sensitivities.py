"""What the first derivative of a solution costs, beside the solve."""

import tracemalloc
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from gmcg_cli import Model
from gmcg_cli._report.table import Column, Table

SIZES = 1000, 10_000, 100_000
Question = Callable[[Any], Any]


def _rate_constants(model: Model, n: int) -> Question:
    t, k = np.linspace(0.5, 5, 10), model.variables(2, start=1, lower=0)
    a, b = model.variables((2, n + 1), start=0.5, lower=0)
    first, second = k[0] * (a[1:] + a[:-1]) / 2, k[1] * (b[1:] + b[:-1]) / 2
    model.constrain(a[0] == 1, b[0] == 0)
    model.constrain(np.diff(a) == -5 / n * first, np.diff(b) == 5 / n * (first - second))
    model.minimize((a[n // 10 :: n // 10] - np.exp(-2 * t)) ** 2)
    model.minimize((b[n // 10 :: n // 10] - (np.exp(-0.7 * t) - np.exp(-2 * t)) * 2 / 1.3) ** 2)
    return lambda result: result.inverse_hessian(k)


def _budget(model: Model, n: int) -> Question:
    money, x = model.parameter(float(n)), model.variables(n, start=1.0, lower=0)
    model.maximize((2 + np.sin(np.arange(n))) * np.log(x))
    model.constrain(x.sum() <= money)
    return lambda result: result.sensitivity(x, money)


def _norm_and_running_sum(model: Model, n: int) -> Question:
    quota, x = model.parameter(0.5), model.variables(n)
    model.minimize(np.linalg.norm(x - 1 - np.random.default_rng(0).normal(size=n)))
    model.constrain(np.cumsum(x) <= quota * np.arange(1, n + 1))
    return lambda result: result.sensitivity(x, quota)


def _tied_plants(model: Model, n: int) -> Question:
    demand, made = model.parameter(0.55 * n), model.variables(n, lower=0, upper=1)
    model.minimize(cost := (np.arange(n) % 10) @ made)
    model.constrain(made.sum() == demand)
    return lambda result: result.sensitivity(cost, demand)


MODELS = {
    "Two rate constants in every row": _rate_constants,
    "A budget on every variable": _budget,
    "A norm and a running sum": _norm_and_running_sum,
    "Plants that tie": _tied_plants,
}


def _measured(build: Callable[[Model, int], Question], n: int, meter: Callable[[], float]) -> float:
    """The question's cost over the first solve's. `meter` gives what has been used since it was last called."""
    question = build(model := Model(), n)
    meter()
    result = model.solve()
    solve = meter()
    question(result)
    return meter() / solve


def _time_ratio(build: Callable[[Model, int], Question], n: int) -> float:
    times = [perf_counter()]

    def seconds() -> float:
        times.append(perf_counter())
        return times[-1] - times[-2]

    return _measured(build, n, seconds)


def _memory_ratio(build: Callable[[Model, int], Question], n: int) -> float:
    def peak() -> float:
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.reset_peak()
        return most

    tracemalloc.start()
    ratio = _measured(build, n, peak)
    tracemalloc.stop()
    return ratio


def sensitivities() -> Iterator[Table]:
    _time_ratio(_budget, 100)  # loads the kernels
    rows = [
        {"model": label, **{str(n): _time_ratio(build, n) for n in SIZES}, "memory": _memory_ratio(build, SIZES[-1])}
        for label, build in MODELS.items()
    ]
    columns = [Column("model", "Model"), *(Column(str(n), f"Time, n = {n:,}", ".1f") for n in SIZES)]
    columns.append(Column("memory", f"Peak memory, n = {SIZES[-1]:,}", ".1f"))
    yield Table("The first question to a result, as a multiple of the first solve", columns, rows)
