"""The test of success, (A14) to (A17) in docs/auto.md. Each side of each condition scales alike with the units."""

import math
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, kernel
from gmcg_cli._linalg.vectors import dot, largest, sum_of_products
from gmcg_cli._solver.auto.own_terms import unmet_terms
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, gradient_terms

# These multiply delta.
OWN_TERMS = 100  # a row's violation, beside its own terms
LARGE_ROW = 1e-6  # the same, if it is more than delta itself: an offset such as a date makes the terms huge
ENTRY = 10  # an entry of the Lagrangian's gradient, beside its terms
FAINT = 1e-2  # and what it may change F by, beside F's unit, if its terms vanish
EACH_GAP, WHOLE_GAP = 1e-2, 10  # the duality gap beside F: for each limit, and for all
VIOLATION_WORTH = 100  # what the violation has bought, beside F

LINEAR_SHARE = 1e-2  # of F's linear terms: its size, where it is about 0
LEVEL_CAP = 100  # times F's unit: the most by which a constant in F adds to its size
SMOOTH_FALL = 10  # times delta^2 |F|
SETTLED_FALL = 1e-2  # times delta^3 and the terms of the Lagrangian, which leaves x right to ten digits
FINEST_POWERS = 1e-7  # the least delta whose powers are above rounding
TINY = 1e-3  # of the largest size that a variable has had
# At a flat minimum:
FLATTEST_FALL = 1 / 30  # the least share of F that a step leaves
STEADY = 0.7  # and of the share that the step before left
VANISHING = 0.1  # the least share of F that the next step promises
ROUNDING = 10 * EPS
LEAST_MU_SHARE = 1e-4
LEEWAY = 10.0  # the run aims this far below the test, which it needs to meet only if it can go no further


class Newton(NamedTuple):
    """What one more step would do."""

    fall: float  # of F
    length: float  # in units
    open_fall: float  # over one unit along it, if no curvature was found that would end the fall sooner


class Success:
    """It also tells the steps how accurate they have to be."""

    def __init__(self, run: Run) -> None:
        self._run, self._problem, self._units, self.delta = run, run.problem, run.units, run.options.delta
        self._coarse = max(self.delta, FINEST_POWERS)
        self._gap_share = max(min(EACH_GAP * _count_limits(run), WHOLE_GAP) * self.delta, ROUNDING)
        self._earlier = self._last = self._present = 0.0  # |F| at the last three iterates
        self.finest = 1.0  # the least terms that a row has turned out to have, as a share of its unit
        self.row_terms: Floats | float = np.inf  # and those terms, row by row
        self._terms = np.zeros(0)  # of each entry of the Lagrangian's gradient, at the last point that was tested
        self._own_terms = 0.0  # and the sum of the Lagrangian's own
        self.mu_share = 1.0  # of the least mu that would usually do
        self._tolerances: tuple[Floats, Floats] | None = None  # the rows' units, and what follows from them

    def note(self, iterate: Iterate) -> None:
        self._earlier, self._last, self._present = self._last, self._present, abs(iterate.f)

    def row_tolerances(self) -> Floats:
        """What will satisfy both this test and the common one."""
        rows = self._units.rows
        if self._tolerances is None or self._tolerances[0] is not rows:  # asked several times an iteration
            self._tolerances = rows, self.delta * np.minimum(self.finest * rows, 1.0)
        return self._tolerances[1]

    def gap_allowed(self, iterate: Iterate) -> float:
        """The sum of the products of gaps and duals, which is about what F is too high by."""
        if not (size := self._size_of_f(iterate)):
            return self.delta * self._units.f
        return self._gap_share * size + self._smooth_fall(iterate)

    def gap_aimed(self, iterate: Iterate) -> float:
        """The common test leaves the sum open. A run that can do so makes it small in the user's units too."""
        return self._gap_share * max(abs(iterate.f), 1.0)

    def rows_hold(self, iterate: Iterate, leeway: float = 1.0) -> bool:
        """(A14)."""
        problem, rows, units = self._problem, self._problem.jacobian_pattern, self._units
        at = rows.indptr, rows.indices, iterate.a, iterate.x, iterate.c
        limits = problem.constraint_lower, problem.constraint_upper
        return _rows_hold(*at, *limits, units.rows, units.first_rows, self.delta, leeway)

    def first_order_holds(self, iterate: Iterate, h: Floats, leeway: float = 1.0) -> bool:
        """All that takes no factor. With no slope in F, zero multipliers would do, and only the rows are tested."""
        if not self.rows_hold(iterate, leeway):
            return False
        problem, curvatures = self._problem, np.abs(h)
        pulls = gradient_terms(problem, iterate)
        bends = problem.hessian_pattern.symmetric_times(curvatures, self._units.x)
        self._terms, sizes = pulls + bends, np.abs(iterate.x)
        self._own_terms = dot(pulls + problem.hessian_pattern.symmetric_times(curvatures, sizes), sizes)
        if largest(iterate.gradient) and not self._multipliers_fit(iterate, pulls, bends, leeway):
            return False
        return self._own_terms_hold(iterate, leeway) and self._near_bounds_are_idle(iterate, leeway)

    def falls_no_further(self, iterate: Iterate, newton: Newton, leeway: float = 1.0) -> bool:
        """(A17), at the point that `first_order_holds` has just passed."""
        is_level = newton.open_fall <= leeway * self.delta * self._size_of_f(iterate) + ROUNDING * self._own_terms
        if not (is_level or iterate.passes(self.delta) or not largest(iterate.gradient)):
            return False
        allowed = self._smooth_fall(iterate, self._own_terms) + self._problem.objective_noise(iterate.f)
        if iterate.complementarity:
            allowed += self.gap_allowed(iterate)
        return newton.fall <= leeway * allowed or self._is_flat(newton, leeway) or not largest(iterate.gradient)

    def tolerable_errors(self) -> Floats:
        """In each entry of a differenced gradient, at the last point that was tested."""
        return LEEWAY * ENTRY * self.delta * self._terms + LEEWAY * self._faint()

    def duality_gap(self, iterate: Iterate) -> float:
        if iterate.z is None:
            return 0.0
        problem = self._problem
        in_rows = _sum_of_gaps(iterate.c, problem.constraint_lower, problem.constraint_upper, iterate.u)
        return in_rows + _sum_of_gaps(iterate.x, problem.lower, problem.upper, iterate.z)

    def _multipliers_fit(self, iterate: Iterate, pulls: Floats, bends: Floats, leeway: float) -> bool:
        """(A16). `pulls` and `bends` are each entry's terms of first and second order."""
        problem, delta = self._problem, leeway * self.delta
        allowed = ENTRY * max(delta, ROUNDING) * pulls + math.sqrt(delta) * bends + leeway * self._faint()
        if (np.abs(iterate.g) > allowed).any():
            if iterate.passes(self.delta):  # what is left may be the damping, which goes with mu
                self.mu_share = max(self.mu_share / 10, LEAST_MU_SHARE)
            return False
        # Multipliers that have run away, or a curvature differenced across a kink, would excuse anything.
        if self._units.slope(iterate.g) > math.sqrt(delta) * self._units.f and not iterate.passes(self.delta):
            return False
        bought = abs(dot(iterate.u, iterate.c * (problem.constraint_lower == problem.constraint_upper)))
        worth = max(self.delta * self._size_of_f(iterate), self._smooth_fall(iterate))
        return bought <= VIOLATION_WORTH * leeway * worth + ROUNDING * sum_of_products(iterate.x, pulls)

    def _own_terms_hold(self, iterate: Iterate, leeway: float) -> bool:
        """(A15). If they do not, the steps are told to be more accurate."""
        terms = unmet_terms(self._run, iterate, leeway * OWN_TERMS * self.delta, at_rest=leeway > 1)
        if terms is None:
            return True
        self._refine(float((terms / self._units.rows).min()))
        self.row_terms = np.minimum(self.row_terms, terms)
        return False

    def _near_bounds_are_idle(self, iterate: Iterate, leeway: float) -> bool:
        """A variable that a row keeps a little way off its bound has a tiny product, even with a wrong multiplier."""
        problem, units = self._problem, self._units
        if iterate.z is None or not (problem.m and largest(iterate.gradient)):
            return True
        allowed = leeway * OWN_TERMS * self.delta * units.f
        least = _least_pushed(iterate.x, problem.lower, problem.upper, iterate.z, units.x, units.largest, allowed)
        self._refine(least)
        return least == np.inf

    def _refine(self, share: float) -> None:
        if share < self.finest:
            self.finest, self._tolerances = share, None

    def _is_flat(self, newton: Newton, leeway: float) -> bool:
        """At a minimum like that of x^4, F falls toward 0 by the same factor in each step, and never gets there."""
        earlier, last, f = self._earlier, self._last, self._present
        is_linear = f >= FLATTEST_FALL * last and f * earlier >= STEADY * last**2
        is_slight = VANISHING * f <= newton.fall <= leeway * self._coarse**1.5 * self._units.recent_change
        return (is_linear or leeway > 1) and is_slight and newton.length <= math.sqrt(leeway * self._coarse)

    def _size_of_f(self, iterate: Iterate) -> float:
        """|F|, unless a constant makes that far too large, or it is about 0. With no slope, it is 0."""
        units, terms = self._units, sum_of_products(iterate.gradient, np.abs(iterate.x))
        linear = sum_of_products(iterate.gradient, units.x)
        if terms <= self._coarse**1.5 * linear:  # they all vanish
            terms = linear
        return linear and max(min(abs(iterate.f), max(linear, LEVEL_CAP * units.f)), LINEAR_SHARE * terms)

    def _smooth_fall(self, iterate: Iterate, terms: float = 0.0) -> float:
        """A unit may be a guess, so none counts here."""
        settled = SETTLED_FALL * self._coarse**3 * (terms + self._units.recent_change)
        return SMOOTH_FALL * self._coarse**2 * abs(iterate.f) + settled

    def _faint(self) -> Floats:
        return FAINT * self.delta * self._units.f / self._units.largest


def _count_limits(run: Run) -> int:
    if not run.has_inequalities:
        return 0
    problem = run.problem
    bounds = np.count_nonzero(np.isfinite(problem.lower)) + np.count_nonzero(np.isfinite(problem.upper))
    return int(bounds + np.count_nonzero(problem.constraint_lower != problem.constraint_upper))


@kernel
def _rows_hold(
    indptr: Indices, indices: Indices, a: Floats, x: Floats, c: Floats, low: Floats, high: Floats,
    units: Floats, first_units: Floats, delta: float, leeway: float,
) -> bool:  # fmt: skip
    """Variables can drift until any violation is small beside their terms, so the first unit counts too."""
    for k in range(len(c)):
        violation = max(low[k] - c[k], c[k] - high[k])
        if violation <= min(leeway * delta * units[k], delta):
            continue
        terms = 0.0
        for p in range(indptr[k], indptr[k + 1]):
            terms += abs(a[p] * x[indices[p]])
        if not violation <= max(LARGE_ROW * delta * min(terms, first_units[k]), ROUNDING * terms):
            return False
    return True


@kernel
def _least_pushed(
    x: Floats, lower: Floats, upper: Floats, z: Floats, units: Floats, largest: Floats, allowed: float
) -> float:
    """Of the tiny variables whose bounds push too hard, the least unit as a share of its largest, or infinity."""
    least = np.inf
    for j in range(len(x)):
        room = upper[j] - x[j] if z[j] > 0.0 else x[j] - lower[j]
        is_tiny = units[j] < TINY * largest[j] and room > units[j] / 10
        if is_tiny and abs(z[j]) * largest[j] > allowed:
            least = min(least, units[j] / largest[j])
    return least


@kernel
def _sum_of_gaps(values: Floats, lower: Floats, upper: Floats, multipliers: Floats) -> float:
    """Each multiplier, times the room that is left at the limit that its sign names."""
    total = 0.0
    for i in range(len(values)):
        if multipliers[i] != 0.0 and lower[i] != upper[i]:
            room = upper[i] - values[i] if multipliers[i] > 0.0 else values[i] - lower[i]
            total += abs(multipliers[i]) * max(room, 0.0)
    return total
