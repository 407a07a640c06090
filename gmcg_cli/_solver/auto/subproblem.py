"""The barrier problem as seen from one state: its Newton equations, its trial points, and the state that follows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, kernel
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.vectors import dot, largest, norm, norm1
from gmcg_cli._solver.auto import sides
from gmcg_cli._solver.auto.barrier import Barrier, State
from gmcg_cli._solver.auto.curvature import Hessian
from gmcg_cli._solver.auto.system import Equations
from gmcg_cli._solver.diagnosis import constraint_noise
from gmcg_cli._solver.iterate import Iterate, Point
from gmcg_cli._solver.merit import Merit, sufficient

STIFFNESS = 1e6  # how much more B curves across a constraint than G does
LARGEST_SIZE = 1e4  # of G, over F's gradient
LEAST_EASE = 1e-12
FARTHEST = 10  # times the size of x: a row counts as steep enough to be satisfied within this distance
LONGEST_STEP = 1000  # times the size of x
LONGEST_SHIFTED_STEP = 10  # the length of a step from a shifted B says little
TO_BOUNDARY = 0.99  # the share of a gap or a dual that one step may take away; it tends to 1 as mu falls
_NONE = np.zeros(0)


class Aim(NamedTuple):
    """The objective of one step: F - sum weights log(gaps), and the linear term."""

    mu: float
    weights: Floats
    g: Floats  # the Lagrangian's gradient in y
    share: float  # of a gap, that the step may take away


@dataclass(slots=True)
class Trial(Point):
    """Its x is y, its c is less the slacks, and its f has the barrier's change since the state."""

    actual: Point


class Subproblem:
    def __init__(self, barrier: Barrier, state: State, hessian: Hessian) -> None:
        run, iterate, n, (h, terms) = barrier.run, state.iterate, barrier.n, hessian
        self.run, self.barrier, self.state, self.iterate, self._sides = run, barrier, state, iterate, barrier.sides
        self.h = h  # G itself, without the bounds' curvature
        self.extent, self.slope, whole = sizes(iterate, h)
        self.size, self.plain_g, sigma, ease = whole, iterate.g, state.gaps, state.gaps
        if iterate.z is not None:
            # Beside a bound a few entries of G can be huge, as for x log x. They count as the bound's curvature does.
            size = self.size = min(whole, LARGEST_SIZE * max(run.units.first, self.slope) / run.units.length)
            h, sigma, ease, diagonal = (
                h.copy(),
                np.zeros(len(state.y)),
                np.empty(n),
                run.problem.hessian_pattern.diagonal,
            )
            sides.curvatures(self._sides.place, state.gaps, state.duals, diagonal, size, size < whole, h, sigma, ease)
            self.plain_g = iterate.g - iterate.z
            if len(barrier.rows):
                self.plain_g = np.concatenate((self.plain_g, -iterate.u[barrier.rows]))
        self.equations = Equations(h, iterate.a, self.size, barrier.slots, sigma, ease, terms)
        rows = run.problem.jacobian_pattern
        self.units, self._stiff = unit_weights(rows, iterate.a, state.c, self.extent, ease, barrier.first_squares)

    def weights(self, stiffness: float, stiffening: Floats | float = 1.0) -> Floats:
        """The W with which B curves `stiffness` times more across each constraint than it would without."""
        return (stiffness * self.size) * stiffening * self._stiff

    def aim(self, mu: float, corrections: Floats | None = None, most: float = math.inf) -> Aim:
        """Each side's weight is mu less its correction, which is overwritten, but between 0 and `most`."""
        state, weights, g = self.state, self.state.gaps, self.plain_g
        if len(weights):
            weights, g = np.zeros(len(weights)) if corrections is None else corrections, g.copy()
            sides.push(self._sides.place, self._sides.sign, state.gaps, state.tilt, mu, most, weights, g)
        return Aim(mu, weights, g, max(TO_BOUNDARY, 1 - max(mu / self.run.units.first, 1e-6)))

    def longest(self, aim: Aim, d: Floats) -> float:
        """The longest share of d that the limits allow."""
        return min(1.0, aim.share * sides.reach(self._sides.place, self._sides.sign, d, self.state.gaps))

    def sane(self, d: Floats, shift: float) -> float:
        """The longest share of d that is worth a trial."""
        most = LONGEST_SHIFTED_STEP if shift else LONGEST_STEP
        return min(1.0, most * self.extent / (largest(d[: self.barrier.n]) or 1.0))

    def stepped(self, alpha: float, d: Floats, share: float) -> Floats:
        """y + alpha d, with each entry stopped at `share` of the way to its limit."""
        return sides.stepped(self._sides.lower, self._sides.upper, self.state.y, alpha, d, share)

    def trial(self, aim: Aim, y: Floats) -> Trial:
        state, point = self.state, self.barrier.point(y)
        if not state.mu:
            return Trial(y, point.f, point.c, point)
        c, barrier = point.c.copy(), (*self._sides.listed, state.gaps, state.tilt, aim.mu, aim.weights)
        return Trial(y, point.f + sides.barrier_change(*barrier, state.y, y, self.barrier.slots, c), c, point)

    def noise(self, multipliers: Floats) -> float:
        """The rounding error in F + u.c. It grows with long sums and large multipliers, and can outweigh a change."""
        problem, iterate, state = self.run.problem, self.iterate, self.state
        terms = np.maximum(problem.jacobian_pattern.lengths() / 4, 4)
        in_objective = len(iterate.x) / 4 * EPS * abs(iterate.f) + 4 * problem.objective_noise(iterate.f)
        in_gaps = 4 * EPS * dot(state.duals, state.gaps + np.abs(self._sides.limit))
        return norm(terms * multipliers * constraint_noise(self.run, iterate)) + in_objective + in_gaps

    def arrive(self, aim: Aim, trial: Trial, u: Floats, d: Floats, alpha: float, reset: bool = False) -> State | None:
        """The state at a trial point along d, which takes over u. None if a derivative is not finite there."""
        state, slots, y, c, z, products = self.state, self.barrier.slots, trial.x, trial.c, None, 0.0
        gaps, duals = state.gaps.copy(), state.duals.copy()
        if state.mu:
            if reset:
                sides.reset_slacks(self._sides.lower, self._sides.upper, slots, trial.actual.c, y, c)
            z, step = np.zeros(len(y)), (*self._sides.listed, aim.mu, aim.weights, aim.share, alpha, d)
            products = sides.move_duals(*step, y, slots, gaps, duals, u, z)
        iterate = self.run.derive(trial.actual, u, z if z is None else z[: self.barrier.n])
        if not iterate.finite:
            return None
        tilt, before = state.tilt, self.iterate.f
        if state.mu and before < 0 and iterate.f < 2 * before - self.run.units.first:  # F drives x on, not the barrier
            tilt = self.barrier.tilt(iterate, gaps)
        return State(iterate, y, c, gaps, duals, tilt, aim.mu, products, alpha)


class Descent:
    """Armijo's test on the merit function (2.5) with sigma = 0, and with an allowance for its rounding."""

    def __init__(self, sub: Subproblem, multipliers: Floats, penalties: Floats, slope: float) -> None:
        self._sub, self._merit, self._slope, self._noise = sub, Merit(multipliers, penalties, 0.0), slope, 0.0
        self._start = self._merit(Point(sub.state.y, sub.iterate.f, sub.state.c))

    def rise(self, trial: Trial) -> float:
        return self._merit(trial) - self._start

    def accepts(self, trial: Trial, alpha: float) -> bool:
        run, value, predicted = self._sub.run, self._merit(trial), alpha * self._slope
        if sufficient(run, self._start + self._noise, value, predicted):
            return True
        if self._noise or not value - self._start < 1e-3 * (abs(self._start) + run.units.first):
            return False
        self._noise = self._sub.noise(self._merit.multipliers)  # most iterations never need it
        if -self._slope <= self._noise:  # F cannot judge so short a step, and may cancel more than it shows
            self._noise *= 1e3
        return sufficient(run, self._start + self._noise, value, predicted)


def sizes(iterate: Iterate, h: Floats) -> tuple[float, float, float]:
    """Of x, of F's gradient and of G. If G is tiny, the curvature that would bound the step stands in for it."""
    extent, slope = 1 + largest(iterate.x), largest(iterate.gradient)
    return extent, slope, max(norm1(h) / len(iterate.x), 1e-3 * slope / extent) or 1.0


def unit_weights(
    rows: Pattern, a: Floats, c: Floats, extent: float, ease: Floats = _NONE, first: Floats = _NONE
) -> tuple[Floats, Floats]:
    """The weights that give each row's gradient length 1, and those that do so when each entry counts by its ease.

    A row whose variables are all held by their bounds has to be stiffer than they are. But only up to a share of its
    squared length, or of the `first` that it had: where the limits leave no interior, this restrains its multiplier.
    """
    units = np.empty(len(c))
    stiff = np.empty(len(c)) if len(ease) else units
    _unit_weights(rows.indptr, rows.indices, a, ease, first, c, FARTHEST * extent, LEAST_EASE, units, stiff)
    return units, stiff


@kernel
def _unit_weights(
    indptr: Indices, indices: Indices, a: Floats, ease: Floats, first: Floats, c: Floats, farthest: float, least: float,
    units: Floats, stiff: Floats,
) -> None:  # fmt: skip
    for k in range(len(c)):
        plain = eased = 0.0
        for p in range(indptr[k], indptr[k + 1]):
            plain += a[p] * a[p]
            eased += a[p] * a[p] * (ease[indices[p]] if len(ease) else 1.0)
        if not eased > 1e-200:
            plain = eased = 1.0
        if len(ease):
            stiff[k] = 1.0 / max(eased, least * min(plain, first[k]))
        units[k] = 1.0 / max(plain, (c[k] / farthest) ** 2)
