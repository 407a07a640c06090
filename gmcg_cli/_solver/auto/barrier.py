"""Bounds and inequalities, as a logarithmic barrier.

Each inequality gets a slack, and y is x followed by the slacks. What is left is a problem with equalities alone:
minimise F - mu sum log(gap) subject to c(x) = s. A problem that has no limits is the case with no gaps.
"""

import math
from dataclasses import dataclass

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Integers
from gmcg_cli._linalg.vectors import dot, largest
from gmcg_cli._model.problem import Problem, inner_limits
from gmcg_cli._solver.auto.sides import Sides
from gmcg_cli._solver.auto.system import slots_for
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, Point

MARGIN = 0.1  # how far inside its limits a cold start is moved, as a share of their size or of the room between them
FIRST_MU = 0.1  # times F's gradient
GIVE = 1e-2  # of delta: the inequalities are widened by this much in all, so that two can make an equality
TILT = 1e-2  # a linear term of this share stops the barrier from pushing a variable with one limit to infinity
FLOOR = 1e-2  # of the tolerance: mu goes no lower
DUALITY_GAP = 10  # times delta: how far F may be above its minimum, as a share of F
EACH_PRODUCT = 1e-2  # and the same for each side, which is what counts in a small problem
_NONE = np.zeros(0)


@dataclass(slots=True)
class State:
    """An iterate with all that the barrier adds to it. It is never changed once made."""

    iterate: Iterate
    y: Floats
    c: Floats  # less the slacks
    gaps: Floats
    duals: Floats
    tilt: Floats  # the weight of each gap in the linear term, over mu
    mu: float = 0.0
    products: float = 0.0  # the sum of gap times dual
    alpha: float = 0.0  # the length of the step that led here


class Barrier:
    """What stays the same throughout a run: the slacks' rows, and the sides."""

    def __init__(self, run: Run, iterate: Iterate) -> None:
        problem = run.problem
        self.run, self.n, lower, upper = run, problem.n, problem.lower, problem.upper
        self.rows, self.slots = slots_for(problem)
        self.first_squares = problem.jacobian_pattern.squared_row_norms(iterate.a)
        self._row_sizes, self.pinned = _NONE, _pinned(problem, iterate)
        if len(self.pinned):
            lower, upper = lower.copy(), upper.copy()
            lower[self.pinned], upper[self.pinned] = -np.inf, np.inf
        if len(rows := self.rows):
            sizes = np.minimum(self._lengths(iterate) * (1 + largest(iterate.x)) + np.abs(iterate.c[rows]), 1.0)
            self._row_sizes = np.minimum(np.where(sizes > 0, sizes, 1.0), self._needed())
            give = GIVE * run.options.delta / math.sqrt(len(rows)) * self._row_sizes
            lower = np.concatenate((lower, problem.constraint_lower[rows] - give))
            upper = np.concatenate((upper, problem.constraint_upper[rows] + give))
        self.sides = Sides(lower, upper)

    def enter(self, iterate: Iterate, error: float = 1.0) -> State:
        """Move inside the limits. With a relative `error` below 1, move less, and keep their multipliers."""
        run, n, sides, units = self.run, self.n, self.sides, self.run.units
        if not sides.count:
            return State(iterate, iterate.x, iterate.c, _NONE, _NONE, _NONE)
        first_mu = FIRST_MU * units.first * units.length
        mu = max(first_mu * error, self.floor(iterate))
        size = np.concatenate((np.full(n, units.length), self._row_sizes))
        share: Floats | float = MARGIN
        given: Floats | float = 0.0
        if error < 1 and iterate.z is not None:
            given = np.maximum(-sides.sign * np.concatenate((iterate.z, iterate.u[self.rows]))[sides.place], 1e-300)
            share = np.full(sides.size, MARGIN * min(math.sqrt(mu / first_mu), 1.0))
            np.minimum.at(share, sides.place, mu / given / np.maximum(np.abs(sides.limit), size[sides.place]))
        low, high = inner_limits(sides.lower, sides.upper, share, size)
        x = np.minimum(np.maximum(iterate.x, low[:n]), high[:n])
        if (x != iterate.x).any() and (moved := run.derive(run.point(x), iterate.u)).finite:
            iterate = moved
        slacks = np.minimum(np.maximum(iterate.c[self.rows], low[n:]), high[n:])
        return self.state(iterate, np.concatenate((iterate.x, slacks)), iterate.u, mu, given)

    def point(self, y: Floats) -> Point:
        """Evaluate at y, whose pinned variables are first brought within their bounds."""
        if len(pinned := self.pinned):
            y[pinned] = np.clip(y[pinned], self.run.problem.lower[pinned], self.run.problem.upper[pinned])
        return self.run.point(y[: self.n])

    def state(self, iterate: Iterate, y: Floats, u: Floats, mu: float, least: Floats | float = 0.0) -> State:
        """With the duals that mu calls for, or `least`."""
        c, gaps = iterate.c.copy(), self.sides.gaps(y)
        c[self.rows] -= y[self.n :]
        duals = np.maximum(least, mu / gaps)
        z, u = self.sides.total(-self.sides.sign * duals), u.copy()
        u[self.rows] = z[self.n :]  # an inequality's multiplier is its slack's, which always has the right sign
        iterate = self.run.with_multipliers(iterate, u, z[: self.n])
        return State(iterate, y, c, gaps, duals, self.tilt(iterate, gaps), mu, dot(gaps, duals))

    def tilt(self, iterate: Iterate, gaps: Floats) -> Floats:
        """The linear term balances the logarithm at a hundred times these gaps, or the size of x if that is more."""
        sides = self.sides
        sizes = np.concatenate((np.ones(self.n), self._lengths(iterate))) * (self.run.units.length + largest(iterate.x))
        return TILT * np.isinf(sides.upper - sides.lower)[sides.place] / np.maximum(gaps, sizes[sides.place])

    def floor(self, iterate: Iterate) -> float:
        tolerance = self.run.units.tolerance(iterate)
        return FLOOR * min(
            tolerance * self.run.units.finest, 10 * self._gap_allowed(iterate, tolerance) / self.sides.count
        )

    def has_closed(self, state: State) -> bool:
        """The test bounds the largest product, but it is their sum that F is too high by."""
        return state.products <= self._gap_allowed(state.iterate, self.run.units.tolerance(state.iterate))

    def is_too_wide(self) -> bool:
        """Whether an inequality has since been found to be smaller than it was widened for."""
        return bool((self._needed() < 1e-2 * self._row_sizes).any())

    def relative_error(self, iterate: Iterate) -> float:
        """How far the iterate is from a solution, from 0 to 1."""
        c, sides, n, units = iterate.c[self.rows], self.sides, self.n, self.run.units
        outside = largest((np.minimum(np.maximum(c, sides.lower[n:]), sides.upper[n:]) - c) / self._row_sizes)
        violation = max(iterate.c_norm, outside) / (1 + largest(iterate.x))
        products = iterate.complementarity / (FIRST_MU * units.length)
        return min(max(violation, max(iterate.g_norm, products) / units.first), 1.0)

    def _gap_allowed(self, iterate: Iterate, tolerance: float) -> float:
        share = min(DUALITY_GAP, EACH_PRODUCT * self.sides.count)
        return share * max(self.run.options.delta * abs(iterate.f), tolerance / iterate.scale)

    def _needed(self) -> Floats:
        sizes = self.run.units.row_sizes
        return sizes[self.rows] if isinstance(sizes, np.ndarray) else np.full(len(self.rows), sizes)

    def _lengths(self, iterate: Iterate) -> Floats:
        return np.sqrt(self.run.problem.jacobian_pattern.squared_row_norms(iterate.a)[self.rows])


def _pinned(problem: Problem, iterate: Iterate) -> Integers:
    """The variables that an equality of their own puts on a bound, as x(0) = 0 does. A barrier would have no room."""
    pattern = problem.jacobian_pattern
    rows = np.flatnonzero((pattern.lengths() == 1) & (problem.constraint_lower == problem.constraint_upper))
    if not len(rows) or iterate.z is None:
        return rows[:0]
    places = pattern.indices[pattern.indptr[rows]].astype(np.int64)
    x, step = iterate.x[places], iterate.c[rows] / iterate.a[pattern.indptr[rows]]
    room = np.minimum(np.abs(x - step - problem.lower[places]), np.abs(problem.upper[places] - x + step))
    return places[room <= 10 * EPS * (np.abs(x) + np.abs(step))]


def absorbed(run: Run, iterate: Iterate, touching: float = 0.0) -> Iterate:
    """Let the multiplier of a variable that rests on a bound take up what is left in its entry of the gradient.

    It rests there if that changes the multiplier by less than half, or if it is within `touching` of the bound.
    """
    if iterate.z is None:
        return iterate
    z = iterate.z - iterate.g
    room = np.where(z > 0, run.problem.upper - iterate.x, iterate.x - run.problem.lower)
    resting = (np.abs(iterate.g) <= np.abs(iterate.z) / 2) | (room < touching * (run.units.length + np.abs(iterate.x)))
    return run.with_multipliers(iterate, iterate.u, np.where(resting, z, iterate.z))
