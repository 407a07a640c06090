"""The problem at the point where a run ended."""

import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.problem import Problem, despite_growth
from gmcg_cli._model.standard import INFINITE
from gmcg_cli._solver.outcome import Outcome

_NEAR = 1e-4  # of a value's size: so close to a limit counts as on it
_MOST_ROWS, _MOST_ENTRIES = 500, 10_000  # in a part that is factored, or given to a linear program
_LINEAR = 1e-9  # of the size of a row's terms: a smaller departure from its tangent is rounding
_FEWEST_FIXED, _FIXED_WORK = 20, 200_000  # fixed values to look into: more, until their count times m reaches this
_GENERATED = re.compile(r"_(disc_eq|cont_eq|interpolation_constraints)\[")  # Pyomo.DAE's rows, here or in a .row file


class Fixed(NamedTuple):
    """Variables that the user fixed, and that the problem has as plain numbers."""

    names: list[str]
    values: Floats
    slopes: Any  # of the constraints, with a compressed column for each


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

    @cached_property
    def aside(self) -> Floats:
        """A point a little way off, within the bounds."""
        box = Box(self.lower, self.upper)
        return box.clip(self.x + box.inward(self.x, 0.1 * np.maximum(np.abs(self.x), 1.0)))

    @cached_property
    def start(self) -> Floats:
        return np.clip(self.problem.x0, self.lower, self.upper)

    @cached_property
    def c_at_start(self) -> Floats:
        return self.problem.constraints(self.start)

    @cached_property
    def jacobian_at_start(self) -> Any:
        values = despite_growth(lambda: self.problem.jacobian(self.start))
        return self.problem.jacobian_pattern.matrix(_finite(values))

    @cached_property
    def term_sizes(self) -> Floats:
        """Of each constraint, here and at the start."""
        return abs(self.jacobian) @ (np.abs(self.x) + np.abs(self.start)) + np.abs(self.c)

    @cached_property
    def linear(self) -> Flags:
        """The constraints that keep to their tangents, both at the start and a little way off."""
        rounding = _LINEAR * (self.term_sizes + abs(self.jacobian) @ np.abs(self.aside))
        points = (self.start, self.c_at_start), (self.aside, self.problem.constraints(self.aside))
        return np.all([np.abs(c - self.c - self.jacobian @ (x - self.x)) <= rounding for x, c in points], axis=0)

    @cached_property
    def fixed(self) -> Fixed:
        m = len(self.c)
        names, values, columns = [], [], [sparse.csc_array((m, 0))]
        for name, value, slopes in self.problem.fixed_values(self.x, max(_FEWEST_FIXED, _FIXED_WORK // m)):
            names.append(name)
            values.append(value)
            columns.append(sparse.csc_array(_finite(slopes)[:, None]))
        return Fixed(names, _finite(np.array(values)), sparse.hstack(columns, format="csc"))

    def is_generated(self, k: int) -> bool:
        """A transformation wrote the row, so it has no mistake of the user's."""
        return bool(_GENERATED.search(self.function_name(k)))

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
