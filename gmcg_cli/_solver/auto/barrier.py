"""Bounds and inequalities, as the barrier problem (A4) of docs/auto.md.

Each inequality gets a slack, and y is x followed by the slacks. What is left is a problem with equalities alone.
A problem that has no limits is the case with no gaps.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Integers
from gmcg_cli._linalg.vectors import clipped, dot, norm
from gmcg_cli._model.problem import inner_limits
from gmcg_cli._solver.auto.sides import Sides
from gmcg_cli._solver.auto.success import Success
from gmcg_cli._solver.auto.system import slots_for
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, Point, violations

MARGIN = 0.2  # of a unit, or of the room between two limits: how far inside them a cold start is moved
FIRST_MU = 0.2  # of F's unit
WIDENING = 1e-2  # of delta: the inequalities are widened by this much in all, so that two can make an equality
NARROWING = 0.1  # of the size that it was widened for: a row that turns out smaller is widened anew
DAMPING = 0.04  # kappa in (A4), times the side's first unit
MOST_DAMPING = 1.5  # and times its gap: a side that something else drives far out is held back by little more than mu
LEAST_MU = 1e-2  # of the product that the common test allows
LEAST_PRODUCTS = 0.1  # of the sum that the test of success allows
_NONE = np.zeros(0)


@dataclass(slots=True)
class State:
    """An iterate with all that the barrier adds to it. It is never changed once made."""

    iterate: Iterate
    y: Floats
    c: Floats  # less the slacks
    gaps: Floats
    duals: Floats
    damping: Floats  # kappa in (A4)
    mu: float = 0.0
    products: float = 0.0  # the sum of gap times dual
    alpha: float = 0.0  # the length of the step that led here


class Barrier:
    """What stays the same from step to step: the slacks' rows, and the sides."""

    def __init__(self, run: Run, success: Success, iterate: Iterate, pins: bool = True) -> None:
        """With `pins`, a variable that an equality puts on its bound gets no logarithm."""
        problem = run.problem
        self.run, self.success, self.n = run, success, problem.n
        self.rows, self.slots = slots_for(problem)
        self.first_squares = problem.jacobian_pattern.times(iterate.a**2, run.units.squares)  # of the rows' lengths
        self.pinned = _pinned(run, iterate) if pins and run.has_inequalities else self.rows[:0]
        lower, upper, self._row_sizes = problem.lower, problem.upper, _NONE
        if len(self.pinned):
            lower, upper = lower.copy(), upper.copy()
            lower[self.pinned], upper[self.pinned] = -np.inf, np.inf
        if len(self.rows):
            self._row_sizes = np.minimum(self._present_row_sizes(), 1.0)  # for the common test's sake
            widening = WIDENING * run.options.delta / math.sqrt(len(self.rows)) * self._row_sizes
            lower = np.concatenate((lower, problem.constraint_lower[self.rows] - widening))
            upper = np.concatenate((upper, problem.constraint_upper[self.rows] + widening))
        self.sides = Sides(lower, upper)
        if self.sides.count:
            self.damp_beyond(0.0)

    def damp_beyond(self, gaps: Floats | float) -> None:
        """A logarithm alone would push an entry that has one limit to infinity. The damping holds it to many gaps."""
        sides = self.sides
        has_one_limit = np.isinf(sides.upper - sides.lower)[sides.place]
        self._first_damping = DAMPING * has_one_limit / np.maximum(self.units_of_y()[sides.place], gaps)
        self._damping_norm = max(norm(self._first_damping), 1.0)

    def damping(self, gaps: Floats) -> Floats:
        return np.minimum(self._first_damping, MOST_DAMPING / gaps)

    def units_of_y(self) -> Floats:
        units = self.run.units
        return np.concatenate((units.x, units.rows[self.rows]))

    def enter(self, iterate: Iterate, error: float = 1.0, given: Floats | None = None) -> State:
        """Move x, or the `given` one, inside the limits. With an `error` below 1, move less, and keep the duals."""
        run, n, sides = self.run, self.n, self.sides
        if not sides.count:
            return State(iterate, iterate.x, iterate.c, _NONE, _NONE, _NONE)
        first_mu, units = FIRST_MU * run.units.f, self.units_of_y()
        mu = max(first_mu * error, self.least_mu(iterate))
        margins: Floats | float = MARGIN
        duals: Floats | float = 0.0
        if error < 1 and iterate.z is not None:
            multipliers = np.concatenate((iterate.z, iterate.u[self.rows]))
            duals = np.maximum(-sides.sign * multipliers[sides.place], 1e-300)
            margins = np.full(sides.size, MARGIN * min(math.sqrt(mu / first_mu), 1.0))
            np.minimum.at(margins, sides.place, mu / duals / np.maximum(np.abs(sides.limit), units[sides.place]))
        low, high = inner_limits(sides.lower, sides.upper, margins, units)
        x = clipped(iterate.x if given is None else given, low[:n], high[:n])
        if (x != iterate.x).any():
            moved = run.derive(run.point(x), iterate.u)
            iterate = moved if moved.finite else iterate
        slacks = clipped(iterate.c[self.rows], low[n:], high[n:])
        return self.state(iterate, np.concatenate((iterate.x, slacks)), iterate.u, mu, duals)

    def point(self, origin: Iterate, y: Floats) -> Point:
        """Evaluate at the end y of a step, whose pinned variables are first brought within their bounds."""
        if len(pinned := self.pinned):
            y[pinned] = np.clip(y[pinned], self.run.problem.lower[pinned], self.run.problem.upper[pinned])
        return self.run.point_of_step(origin, y[: self.n])

    def state(self, iterate: Iterate, y: Floats, u: Floats, mu: float, least: Floats | float = 0.0) -> State:
        """With the duals that mu calls for, or `least`."""
        c, gaps = iterate.c.copy(), self.sides.gaps(y)
        c[self.rows] -= y[self.n :]
        duals = np.maximum(least, mu / gaps)
        z, u = self.sides.total(-self.sides.sign * duals), u.copy()
        u[self.rows] = z[self.n :]  # an inequality's multiplier is its slack's, which always has the right sign
        iterate = self.run.with_multipliers(iterate, u, z[: self.n])
        return State(iterate, y, c, gaps, duals, self.damping(gaps), mu, dot(gaps, duals))

    def least_mu(self, iterate: Iterate) -> float:
        """Low enough for both tests. Any lower, and the gaps would close for nothing."""
        success = self.success
        # The damping leaves mu kappa in the Lagrangian's gradient.
        for_common_test = LEAST_MU * self.run.options.delta * iterate.scale / self._damping_norm
        gap = min(success.finest * success.gap_allowed(iterate), success.gap_aimed(iterate))
        for_success = LEAST_PRODUCTS * gap / self.sides.count
        return success.mu_share * min(for_common_test, for_success)

    def has_closed(self, state: State) -> bool:
        """Whether the products are small enough for both tests."""
        iterate = state.iterate
        is_small = iterate.complementarity <= self.run.options.delta * iterate.scale
        return is_small and state.products <= self.success.gap_allowed(iterate)

    def is_too_wide(self, state: State) -> bool:
        """Whether an inequality is violated for no other reason than that it was widened for a larger size."""
        is_closing = state.iterate.complementarity <= self.run.options.delta * self.run.units.f
        if not (len(self.rows) and state.iterate.c_norm and is_closing):
            return False
        sizes, excess = self._present_row_sizes(), violations(self.run.problem, state.iterate.c)[self.rows]
        has_shrunk = sizes < NARROWING * self._row_sizes
        is_violated = excess > NARROWING * self.run.options.delta * sizes
        is_at_its_slack = np.abs(state.c[self.rows]) < excess / 2
        return bool((has_shrunk & is_violated & is_at_its_slack).any())

    def _present_row_sizes(self) -> Floats:
        return np.minimum(self.success.row_terms, self.run.units.rows)[self.rows]


def _pinned(run: Run, iterate: Iterate) -> Integers:
    """The variables that an equality of their own puts on a bound, as x(0) = 0 does, or within the tolerance of one."""
    problem, pattern = run.problem, run.problem.jacobian_pattern
    rows = np.flatnonzero((pattern.lengths() == 1) & (problem.constraint_lower == problem.constraint_upper))
    if not len(rows):
        return rows
    places = pattern.indices[pattern.indptr[rows]].astype(np.int64)
    x, step = iterate.x[places], iterate.c[rows] / iterate.a[pattern.indptr[rows]]
    room = np.minimum(x - step - problem.lower[places], problem.upper[places] - x + step)  # below 0 outside them
    rounding = 10 * EPS * (np.abs(x) + np.abs(step))
    tolerance = run.options.delta * run.units.largest[places]
    return places[(-tolerance - rounding <= room) & (room <= WIDENING * tolerance + rounding)]


def absorbed(run: Run, iterate: Iterate, touching: float = 0.0) -> Iterate:
    """Let the multiplier of a variable that rests on a bound take up what is left in its entry of the gradient.

    It rests there if that changes the multiplier by less than half, or if it is within `touching` units of the bound.
    """
    if iterate.z is None:
        return iterate
    z = iterate.z - iterate.g
    room = np.where(z > 0, run.problem.upper - iterate.x, iterate.x - run.problem.lower)
    resting = (np.abs(iterate.g) <= np.abs(iterate.z) / 2) | (room < touching * run.units.x)
    return run.with_multipliers(iterate, iterate.u, np.where(resting, z, iterate.z))
