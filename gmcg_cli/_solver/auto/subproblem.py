"""The barrier problem as seen from one state: its Newton equations, its trial points, and the state that follows."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, kernel
from gmcg_cli._linalg.vectors import dot, norm
from gmcg_cli._solver.auto import sides
from gmcg_cli._solver.auto.barrier import Barrier, State
from gmcg_cli._solver.auto.curvature import Hessian
from gmcg_cli._solver.auto.system import Equations
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import constraint_noise
from gmcg_cli._solver.iterate import Iterate, Point
from gmcg_cli._solver.merit import Merit, sufficient
from gmcg_cli._solver.units import Units

STIFFNESS = 1e6  # how much more B curves across a constraint than G does
LEAST_SIZE, LARGEST_SIZE = 1e-3, 1e4  # of G, over F's slope
LEAST_COMPLIANCE = 1e-12  # of a row's squared length
FINEST_RESIDUAL = 1e-4  # of a row's tolerance: W is no stiffer than makes this worth mu
FARTHEST = 10  # units: a row counts as steep enough to be satisfied within this distance
LONGEST_STEP = 30  # units
LONGEST_SHIFTED_STEP = 10  # the length of a step from a shifted B says little
TO_BOUNDARY = 0.99  # the share of a gap or a dual that one step may take away
NEAREST_BOUNDARY = 1e-6  # as mu falls, what has to be left of them tends to this
NEAR_MISS = 1e-3  # of F's size: a rise of the merit function that may be only its rounding
CANCELLATION = 1e3  # times the rounding that F shows: what it may hide
_NONE = np.zeros(0)


class Aim(NamedTuple):
    """The objective of one step: F - sum weights log(gaps), and the damping."""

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
        run, iterate = barrier.run, state.iterate
        self.run, self.barrier, self.state, self.iterate, self._sides = run, barrier, state, iterate, barrier.sides
        self.h, terms = hessian  # G itself, without the bounds' curvature
        self.slope, self.size = sizes(run.units, iterate, self.h)
        self.plain_g = iterate.g  # in y, without the limits' multipliers
        self.equations = Equations(self.h, iterate.a, self.size, barrier.slots, terms=terms)
        if iterate.z is not None:
            self._add_limits(iterate.z)
        self.row_weights, self._stiff_weights = unit_weights(
            run, iterate.a, state.c, self.equations.compliance, barrier.first_squares
        )

    def _add_limits(self, z: Floats) -> None:
        """Beside a bound a few entries of G can be huge, as for x log x. They count as the bound's curvature does."""
        run, state, iterate, barrier = self.run, self.state, self.iterate, self.barrier
        whole, self.size = self.size, min(self.size, LARGEST_SIZE * max(run.units.f, self.slope))
        h, sigma, compliance = self.h.copy(), np.zeros(len(state.y)), np.empty(barrier.n)
        limits, diagonal = (self._sides.place, state.gaps, state.duals), run.problem.hessian_pattern.diagonal
        sides.curvatures(*limits, diagonal, self.size, self.size < whole, run.units.squares, h, sigma, compliance)
        self.equations = Equations(h, iterate.a, self.size, barrier.slots, sigma, compliance, self.equations.terms)
        self.plain_g = iterate.g - z
        if len(barrier.rows):
            self.plain_g = np.concatenate((self.plain_g, -iterate.u[barrier.rows]))

    def weights(self, stiffness: float, stiffening: Floats) -> Floats:
        """(A7): the W with which B curves `stiffness` times more across each constraint than it would without."""
        tolerances = self.barrier.success.row_tolerances()
        most = self.state.mu / FINEST_RESIDUAL**2 or math.inf
        return _weights(stiffness * self.size, stiffening, self._stiff_weights, self.row_weights, most, tolerances)

    def aim(self, mu: float, corrections: Floats | None = None, most: float = math.inf) -> Aim:
        """Each side's weight is mu less its correction, which is overwritten, but between 0 and `most`."""
        state, weights, g = self.state, self.state.gaps, self.plain_g
        if len(weights):
            weights, g = np.zeros(len(weights)) if corrections is None else corrections, g.copy()
            sides.push(self._sides.place, self._sides.sign, state.gaps, state.damping, mu, most, weights, g)
        return Aim(mu, weights, g, max(TO_BOUNDARY, 1 - max(mu / self.run.units.f, NEAREST_BOUNDARY)))

    def longest(self, aim: Aim, d: Floats) -> float:
        """The longest share of d that the limits allow."""
        return min(1.0, aim.share * sides.reach(self._sides.place, self._sides.sign, d, self.state.gaps))

    def step_cap(self, d: Floats, shift: float) -> float:
        """The longest share of d that is worth a trial."""
        most = LONGEST_SHIFTED_STEP if shift else LONGEST_STEP
        return min(1.0, most / (self.run.units.longest(d) or 1.0))

    def stepped(self, alpha: float, d: Floats, share: float) -> Floats:
        """y + alpha d, with each entry stopped at `share` of the way to its limit."""
        return sides.stepped(self._sides.lower, self._sides.upper, self.state.y, alpha, d, share)

    def trial(self, aim: Aim, y: Floats) -> Trial:
        state, point = self.state, self.barrier.point(self.iterate, y)
        if not state.mu:
            return Trial(y, point.f, point.c, point)
        c, barrier = point.c.copy(), (*self._sides.listed, state.gaps, state.damping, aim.mu, aim.weights)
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
        state, slots, y, c = self.state, self.barrier.slots, trial.x, trial.c
        z, products = None, 0.0
        gaps, duals = state.gaps.copy(), state.duals.copy()
        if state.mu:
            if reset:
                sides.reset_slacks(self._sides.lower, self._sides.upper, slots, trial.actual.c, y, c)
            z, step = np.zeros(len(y)), (*self._sides.listed, aim.mu, aim.weights, aim.share, alpha, d)
            products = sides.move_duals(*step, y, slots, gaps, duals, u, z)
        iterate = self.run.derive(trial.actual, u, z if z is None else z[: self.barrier.n])
        if not iterate.finite:
            return None
        damping = self.barrier.damping(gaps) if state.mu else gaps
        return State(iterate, y, c, gaps, duals, damping, aim.mu, products, alpha)


class Descent:
    """Armijo's test on the merit function (A9), with an allowance for its rounding."""

    def __init__(self, sub: Subproblem, multipliers: Floats, penalties: Floats, slope: float) -> None:
        self._sub, self._merit, self._slope, self._noise = sub, Merit(multipliers, penalties, 0.0), slope, 0.0
        self._start = self._merit(Point(sub.state.y, sub.iterate.f, sub.state.c))

    def rise(self, trial: Trial) -> float:
        return self._merit(trial) - self._start

    def accepts(self, trial: Trial, alpha: float) -> bool:
        run, value, predicted = self._sub.run, self._merit(trial), alpha * self._slope
        if sufficient(run, self._start + self._noise, value, predicted):
            return True
        if self._noise or not value - self._start < NEAR_MISS * (abs(self._start) + run.units.f):
            return False
        self._noise = self._sub.noise(self._merit.multipliers)  # most iterations never need it
        if -self._slope <= self._noise:  # F cannot judge so short a step, and may cancel more than it shows
            self._noise *= CANCELLATION
        return sufficient(run, self._start + self._noise, value, predicted)


def sizes(units: Units, iterate: Iterate, h: Floats) -> tuple[float, float]:
    """Of F's gradient and of G, in units. If G is tiny, the curvature that would bound the step stands in for it."""
    slope = units.slope(iterate.gradient)
    return slope, max(units.curvature(h), LEAST_SIZE * slope) or 1.0


def unit_weights(
    run: Run, a: Floats, c: Floats, compliance: Floats = _NONE, first: Floats = _NONE
) -> tuple[Floats, Floats]:
    """The weights that give each row's gradient length 1 in units, and those that do so by the variables' compliance.

    A row whose variables are all held by their bounds has to be stiffer than they are. But only up to a share of its
    squared length, or of the `first` that it had.
    """
    rows, plain = run.problem.jacobian_pattern, np.empty(len(c))
    stiff = np.empty(len(c)) if len(compliance) else plain
    _unit_weights(rows.indptr, rows.indices, a, run.units.squares, compliance, first, c, plain, stiff)
    return plain, stiff


@kernel
def _unit_weights(
    indptr: Indices, indices: Indices, a: Floats, squares: Floats, compliance: Floats, first: Floats, c: Floats,
    weights: Floats, stiff: Floats,
) -> None:  # fmt: skip
    for k in range(len(c)):
        plain = yielding = 0.0
        for p in range(indptr[k], indptr[k + 1]):
            j = indices[p]
            plain += a[p] * a[p] * squares[j]
            yielding += a[p] * a[p] * (compliance[j] if len(compliance) else squares[j])
        if not yielding > 1e-200:
            plain = yielding = 1.0
        if len(compliance):
            stiff[k] = 1.0 / max(yielding, LEAST_COMPLIANCE * min(plain, first[k]))
        weights[k] = 1.0 / max(plain, (c[k] / FARTHEST) ** 2)


@kernel
def _weights(size: float, stiffening: Floats, stiff: Floats, plain: Floats, most: float, tolerances: Floats) -> Floats:
    """Where the limits leave no interior, the cap is what restrains a row's multiplier."""
    weights = np.empty(len(plain))
    for k in range(len(plain)):
        cap = max(most / tolerances[k] ** 2, size * plain[k])
        weights[k] = min(size * stiffening[k] * stiff[k], cap)
    return weights
