"""A unit for each variable, each row and F. `auto` measures everything in them, and so not in the user's.

They are read from the model at the start, and again whenever x has moved a tenth of a unit. docs/auto.md states the
rules as (A1) to (A3). An array is replaced when it changes, never overwritten, so one that was handed out stays valid.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats, Indices, kernel
from gmcg_cli._linalg.substitution import pulled_back
from gmcg_cli._linalg.vectors import largest, largest_product, largest_ratio, norm_of_ratios
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.iterate import Iterate

RENEW_AFTER = 0.1  # units that some variable has moved
LASTING = 0.1  # the share of its size that a row or a variable keeps when all its terms vanish
FADING = 0.9  # of a guessed size, with each renewal
CURVATURE_SHARE = 1e-2  # of G's size: what stands in for F's slope at a start that is nearly stationary
LEVEL_SHARE = 1e-4  # of |F|: the least change in F that counts at the start
NO_LIMIT = 1e-12  # of a row's terms: a limit this small is a 0 with a rounding error
NO_VALUE = 1e-6  # the same for a row of one variable, which gives it a value rather than a size


class Units:
    x: Floats  # s in (A1)
    squares: Floats  # of those
    largest: Floats  # the largest size that each variable has had
    rows: Floats  # r in (A2)
    first_rows: Floats
    f: float  # phi in (A3)
    first_f: float
    recent_change: float  # of F, at first order, over the last long step and since

    def __init__(self, problem: Standard) -> None:
        self._problem = problem
        self.are_read = False

    def read(self, start: Iterate, h: Floats, sizes: Floats, may_grow: Flags | bool = False) -> None:
        """Begin afresh. `sizes` is |x|, but for the entries that start at 0. Those that `may_grow` keep it a while."""
        self._least_rows, self.largest = np.zeros(self._problem.m), sizes
        self._guesses = np.minimum(sizes, 1.0) * may_grow
        self._attained, self._is_fresh = np.where(may_grow, self._guesses, sizes), bool(np.any(may_grow))
        self._adopt(start, sizes, sizes)
        self.first_rows = self.rows
        self._least_rows = LASTING * self.rows * self._is_zero(self.rows)
        has_objective = self._slope > 0 or not largest(start.u)  # or else G is the multipliers', and says nothing of F
        self.first_f = self.f = max(self._slope, CURVATURE_SHARE * self.curvature(h) * has_objective) or 1.0
        self.recent_change, self.are_read = 0.0, True

    def renew(self, iterate: Iterate, hessian: Callable[[], Floats]) -> None:
        """G is asked for only if x has moved far enough."""
        moved, change = _travel(self._x, iterate.x, self.x, self._gradient)
        if moved < RENEW_AFTER and not self._is_fresh:
            self.recent_change = max(self.recent_change, change)
            return
        sizes, slope_before, h = magnitudes(self._problem, iterate.x), self._slope, hessian()
        self.largest = self._attained = np.maximum(self._attained, sizes)
        self._is_fresh = False
        self._guesses = FADING * self._guesses  # x may need many steps to grow to its size
        sizes = np.maximum(sizes, self._guesses)
        self._adopt(iterate, sizes, self._reach(iterate, iterate.c, h, sizes, self.largest, 0.0, self._limits))
        slope = max(self._slope, slope_before)
        if slope:  # (A3). With none, G is the multipliers', and would drag them and the unit to 0.
            self.f = slope if slope >= self.f else max(slope, min(self.f, self.curvature(h)))
        self.recent_change = change

    def _adopt(self, iterate: Iterate, sizes: Floats, reach: Floats) -> None:
        self.x = np.maximum(sizes, np.minimum(reach, self.largest))  # (A1)
        self.squares = self.x * self.x
        rows = self._largest_terms(iterate.a, iterate.c, self.x, self._limits)  # (A2)
        self.rows = np.maximum(rows, (rows == 0) | self._is_constant)
        self._violations: list[tuple[Floats, float]] = []
        self._x, self._gradient, self._a = iterate.x, iterate.gradient, iterate.a
        self._slope = self.slope(iterate.gradient)

    def first_reach(self, start: Iterate, h: Floats, sizes: Floats) -> Floats:
        """From the variables that have `sizes`, the rows' limits, and F's value."""
        self._least_rows = no_c = np.zeros(len(start.c))
        level = LEVEL_SHARE * max(abs(start.f), self._problem.objective_noise(start.f) / EPS)
        limits = self._limits
        if ((limits > 0) & (limits < NO_VALUE)).any():  # a control loop's state, say, that has come to rest
            without = self._reach(start, no_c, h, sizes, sizes, level, limits * (limits >= NO_VALUE))
            terms = self._largest_terms(start.a, no_c, np.where(without < np.inf, without, 0.0), limits)
            limits = limits * ~self._is_zero(terms)
        return self._reach(start, no_c, h, sizes, sizes, level, limits)

    @cached_property
    def _limits(self) -> Floats:
        return nearest_limits(self._problem)

    @cached_property
    def _is_constant(self) -> Flags:
        """A row whose variables are all fixed shows no terms. Its error may be their rounding, so its unit is 1."""
        return self._problem.jacobian_pattern.lengths() == 0

    def _is_zero(self, terms: Floats) -> Flags:
        """Of each row's limit."""
        return self._limits < np.where(self._problem.jacobian_pattern.lengths() == 1, NO_VALUE, NO_LIMIT) * terms

    def _reach(
        self, iterate: Iterate, c: Floats, h: Floats, sizes: Floats, largest: Floats, level: float, limits: Floats
    ) -> Floats:
        """How far each variable can move before it changes F or some row by as much as that one's largest term."""
        problem, rows = self._problem, self._problem.jacobian_pattern
        reach = _reach_in_objective(iterate.gradient, h, problem.hessian_pattern.diagonal, sizes, largest, level)
        terms = self._largest_terms(iterate.a, c, sizes, limits)
        _shorten(rows.indptr, rows.indices, iterate.a, terms, problem.lower, problem.upper, reach)
        return reach

    def _largest_terms(self, a: Floats, c: Floats, sizes: Floats, limits: Floats) -> Floats:
        rows = self._problem.jacobian_pattern
        return _largest_terms(rows.indptr, rows.indices, a, c, sizes, limits, self._least_rows)

    def slope(self, gradient: Floats) -> float:
        """The largest change in a function, at first order, as one variable moves by its unit."""
        if sums := self._problem.sums:  # they move with the model's own variables, and by far less than their size
            rows = self._problem.jacobian_pattern
            gradient = pulled_back(rows, self._a, np.zeros(rows.height - sums), gradient)[:-sums]
            return largest_product(gradient, self.x[:-sums])
        return largest_product(gradient, self.x)

    def tolerances(self, delta: float) -> Floats:
        """For each row, what is small both in its own unit and in the user's."""
        return delta * np.minimum(self.rows, 1.0)

    def curvature(self, h: Floats, sizes: Floats | None = None) -> float:
        """The mean size of a row of G, in units or in the given sizes of the variables."""
        pattern = self._problem.hessian_pattern
        return _sum_in_units(pattern.indptr, pattern.indices, h, self.x if sizes is None else sizes) / len(self.x)

    def longest(self, d: Floats) -> float:
        """The most units by which a step moves a variable. Its slacks are left out."""
        return largest_ratio(d, self.x)

    def length(self, d: Floats) -> float:
        """The 2-norm of a step in units. Its slacks are left out."""
        return norm_of_ratios(d, self.x)

    def residual(self, c: Floats) -> float:
        """The 2-norm of c in units."""
        return norm_of_ratios(c, self.rows)

    def violation(self, c: Floats) -> float:
        """The 2-norm of how far the rows are outside their limits, in units. The last few answers are kept."""
        for known, violation in self._violations:
            if known is c:
                return violation
        violation = _violation(c, self._problem.constraint_lower, self._problem.constraint_upper, self.rows)
        self._violations = [(c, violation), *self._violations[:2]]
        return violation

    def dual_error(self, iterate: Iterate) -> float:
        return max(self.slope(iterate.g), iterate.complementarity) / self.f

    def error(self, iterate: Iterate) -> float:
        return max(self.violation(iterate.c), self.dual_error(iterate))


def magnitudes(problem: Standard, x: Floats) -> Floats:
    """|x|, or the room between its bounds if that is less."""
    return _magnitudes(x, problem.lower, problem.upper)


def nearest_limits(problem: Standard) -> Floats:
    """The magnitude of each row's limit as the model has it, or of the smaller of two."""
    return np.abs(problem.targets) + np.minimum(np.abs(problem.constraint_lower), np.abs(problem.constraint_upper))


@kernel
def _magnitudes(x: Floats, lower: Floats, upper: Floats) -> Floats:
    sizes = np.empty(len(x))
    for j in range(len(x)):
        sizes[j] = min(abs(x[j]), upper[j] - lower[j])
    return sizes


@kernel
def _travel(before: Floats, after: Floats, units: Floats, gradient: Floats) -> tuple[float, float]:
    """The most units that a variable has moved, and the sum of the changes in F's terms."""
    moved = change = 0.0
    for j in range(len(units)):
        step = abs(after[j] - before[j])
        moved = max(moved, step / units[j])
        change += abs(gradient[j]) * step
    return moved, change


@kernel
def _largest_terms(
    indptr: Indices, indices: Indices, a: Floats, c: Floats, sizes: Floats, limits: Floats, least: Floats
) -> Floats:
    terms = np.empty(len(c))
    for k in range(len(c)):
        term = max(abs(c[k]), limits[k], least[k])
        for p in range(indptr[k], indptr[k + 1]):
            term = max(term, abs(a[p]) * sizes[indices[p]])
        terms[k] = term
    return terms


@kernel
def _reach_in_objective(
    gradient: Floats, h: Floats, diagonal: Indices, sizes: Floats, largest: Floats, level: float
) -> Floats:
    """F counts as a row that has terms of second order too."""
    term, reach = level, np.full(len(sizes), np.inf)
    for j in range(len(sizes)):
        term = max(term, abs(gradient[j]) * sizes[j], abs(h[diagonal[j]]) * sizes[j] ** 2)
    if term > 0.0:
        for j in range(len(sizes)):
            steepness = max(abs(gradient[j]), math.sqrt(term * abs(h[diagonal[j]])))
            reach[j] = max(term / steepness, LASTING * largest[j])
    return reach


@kernel
def _shorten(
    indptr: Indices, indices: Indices, a: Floats, terms: Floats, lower: Floats, upper: Floats, reach: Floats
) -> None:
    """To what the rows and the bounds allow."""
    for j in range(len(reach)):
        reach[j] = min(reach[j], upper[j] - lower[j])
    for k in range(len(terms)):
        if terms[k] > 0.0:
            for p in range(indptr[k], indptr[k + 1]):
                reach[indices[p]] = min(reach[indices[p]], terms[k] / abs(a[p]))


@kernel
def _violation(c: Floats, low: Floats, high: Floats, units: Floats) -> float:
    total = 0.0
    for k in range(len(c)):
        total += ((c[k] - min(max(c[k], low[k]), high[k])) / units[k]) ** 2
    return math.sqrt(total)


@kernel
def _sum_in_units(indptr: Indices, indices: Indices, h: Floats, units: Floats) -> float:
    total = 0.0
    for i in range(len(units)):
        row = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            row += abs(h[p]) * units[indices[p]]
        total += row * units[i]
    return total
