"""Long sums as people write them: dense least squares beside its rewriting, and the growth of a norm with a cumsum."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.building import least_seconds
from gmcg_cli import Model
from gmcg_cli._report.table import Column, Table

SHAPES = (50, 10), (200, 70), (2000, 20), (2000, 200)
SIZES = 5000, 12_500, 50_000


def _least_squares(a: Any, b: Any, rewritten: bool) -> Any:
    model = Model()
    residuals = a @ model.variables(a.shape[1], lower=0, upper=1) - b
    if rewritten:
        formula, residuals = residuals, model.variables(len(b))
        model.constrain(residuals == formula)
    model.minimize(residuals**2)
    return model.solve()


def _stock(n: int) -> Any:
    """The deliveries nearest to those wanted, whose running total stays within a quota."""
    wanted, model = 1 + np.random.default_rng(0).normal(size=n), Model()
    deliveries = model.variables(n)
    model.minimize(np.linalg.norm(deliveries - wanted))
    model.constrain(np.cumsum(deliveries) <= np.arange(1, n + 1) / 2)
    return model.solve()


def _peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def long_sums() -> Iterator[Table]:
    rows: list[dict[str, Any]] = []
    for height, width in SHAPES:
        rng = np.random.default_rng(0)
        a, b = rng.normal(size=(height, width)), rng.normal(size=height)
        runs = [partial(_least_squares, a, b, rewritten) for rewritten in (False, True)]
        written, rewritten = map(least_seconds, runs)
        status = " and ".join(sorted({run().reason for run in runs}))
        row = {"shape": f"{height:,} by {width}", "written": written, "rewritten": rewritten, "status": status}
        rows.append(row | {"ratio": written / rewritten})
    columns = [Column("shape", "A"), Column("written", "As written, s", ".3f")]
    columns += [Column("rewritten", "With residual variables, s", ".3f"), Column("ratio", "Ratio", ".2f")]
    yield Table("Building and solving (A @ x - b) ** 2", [*columns, Column("status", "Status")], rows)

    rows = []
    for n in SIZES:
        result, seconds, memory = _stock(n), least_seconds(partial(_stock, n)), _peak_megabytes(partial(_stock, n))
        row = {"n": n, "nit": result.nit, "seconds": seconds, "status": result.reason}
        rows.append(row | {"time": 1e6 * seconds / n, "memory": 1e3 * memory / n})
    columns = [Column("n", "n", ",d"), Column("nit", "NIT", "d"), Column("seconds", "Build and solve, s", ".2f")]
    columns += [Column("time", "µs a variable", ".1f"), Column("memory", "Peak kB a variable", ".2f")]
    yield Table("A norm and a running sum", [*columns, Column("status", "Status")], rows)
