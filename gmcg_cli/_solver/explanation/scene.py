"""The problem at the point where a run ended."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._model.problem import Problem, despite_growth
from gmcg_cli._model.standard import INFINITE
from gmcg_cli._solver.outcome import Outcome

_NEAR = 1e-4  # of a value's size: so close to a limit counts as on it
_MOST_ROWS, _MOST_ENTRIES = 500, 10_000  # in a part that is factored, or given to a linear program


class Scene:
    """The objective counts as function number m, after the constraints."""

    def __init__(self, problem: Problem, outcome: Outcome, delta: float) -> None:
        self.problem, self.outcome, self.delta = problem, outcome, delta
        self.lower, self.upper = _limits(problem.lower, problem.upper)
        self.low, self.high = _limits(problem.constraint_lower, problem.constraint_upper)
        self.x, self.c = outcome.x, problem.constraints(outcome.x)
        self.free, self.binding = self.lower != self.upper, np.isfinite(self.low) | np.isfinite(self.high)
        self.raw_a = despite_growth(lambda: problem.jacobian(self.x))  # the values on `pattern`
        self.pattern, self.a, self.gradient = problem.jacobian_pattern, _finite(self.raw_a), _finite(outcome.gradient)
        self.excess = _finite(self.c - np.clip(self.c, self.low, self.high))  # negative below the lower limit
        self.violated = np.abs(self.excess) > delta

    @cached_property
    def jacobian(self) -> Any:
        """As SciPy's matrix, whose overhead the account of a very short run does without."""
        return self.pattern.matrix(self.a)

    @cached_property
    def lengths(self) -> Floats:
        """Of each constraint's gradient."""
        return np.sqrt(self.pattern.squared_row_norms(self.a))

    @cached_property
    def tight(self) -> Flags:
        """The constraints that are at a limit or beyond it."""
        return _at_limit(self.c, self.low, self.high)

    @cached_property
    def on_bound(self) -> Flags:
        return _at_limit(self.x, self.lower, self.upper)

    @cached_property
    def residual(self) -> Floats:
        """The Lagrangian's gradient, by the multipliers that the run returned."""
        return (
            _finite(self.pattern.transposed_times(self.a, self.outcome.u, self.gradient + self.outcome.z)) * self.free
        )

    @cached_property
    def slopes(self) -> Any:
        """The Jacobian, with the objective's gradient as its last row."""
        return sparse.vstack([self.jacobian, sparse.csr_array(self.gradient[None])], format="csr")

    def function_name(self, k: int) -> str:
        return "the objective" if k == len(self.c) else self.problem.constraint_name(int(k))

    def variable_name(self, j: int) -> str:
        return self.problem.variable_name(int(j))

    def with_value(self, j: int, x: Floats | None = None) -> str:
        return f"{self.variable_name(j)} = {(self.x if x is None else x)[j]:.6g}"

    def variables_of(self, k: int) -> Integers:
        if k == len(self.c):
            return np.arange(len(self.x))
        return self.pattern.indices[self.pattern.indptr[k] : self.pattern.indptr[k + 1]].astype(np.int64)

    def values(self, x: Floats) -> Floats:
        return np.append(self.problem.constraints(x), self.problem.objective(x))

    def value(self, k: int, x: Floats) -> float:
        return self.problem.objective(x) if k == len(self.c) else float(self.problem.constraints(x)[k])

    def rows_around(self, row: int) -> Integers:
        """The constraints of a small problem. Of a large one, the tight ones that loose variables link to `row`."""
        m = len(self.c)
        if m <= _MOST_ROWS and self.jacobian.nnz <= _MOST_ENTRIES:
            return np.flatnonzero(self.binding)
        entries = self.jacobian.tocoo()
        kept = self.tight[entries.row] & ~self.on_bound[entries.col]
        links = np.ones(kept.sum()), (entries.row[kept], m + entries.col[kept])
        order = breadth_first_order(sparse.csr_array(links, shape=2 * (m + len(self.x),)), row, False, False)
        rows = order[order < m][:_MOST_ROWS]
        sizes = np.diff(self.jacobian.indptr)[rows]
        return np.sort(rows[np.cumsum(sizes) <= _MOST_ENTRIES + sizes[0]])


def greatest(values: Floats, count: int) -> Integers:
    """The places of the greatest positive values, in falling order."""
    order = np.argsort(-values, kind="stable")[:count]
    return order[values[order] > 0]


def _limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)


def _at_limit(values: Floats, lower: Floats, upper: Floats) -> Flags:
    return np.minimum(values - lower, upper - values) <= _NEAR * np.maximum(np.abs(values), 1.0)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
