"""Better places to go on from than the one at hand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import largest, largest_product, smallest
from gmcg_cli._solver.auto.barrier import FIRST_MU, State
from gmcg_cli._solver.auto.subproblem import TO_BOUNDARY, Subproblem
from gmcg_cli._solver.auto.system import Equations, Factor, NewtonSystem
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate

PROJECTING = 1e10  # the stiffness of W in a projection
# Mehrotra's start.
OVERSHOOT = 1.5  # times the worst violation of a limit: how far inside them all it moves
LEAST_MARGIN, WIDEST_GAP = 0.1, 1e8  # units
LEAST_SLOPE = 1e-2  # of F's: along the constraints it counts as at least this
# Scattered starts.
SCATTER = 0.1  # units, in the first new attempt; it grows tenfold with each
WHOLE_BOX = 1e4  # times that: later attempts range over the whole of bounds that are no further apart
MOST_ROOM = 0.9  # of the way to a bound


class Origin(NamedTuple):
    """What a run keeps of where it began."""

    x: Floats
    f: float
    slope: float  # of F
    units: Floats  # of x

    @classmethod
    def of(cls, run: Run, iterate: Iterate) -> "Origin":
        return cls(iterate.x, iterate.f, largest(iterate.gradient), run.units.x)


def relative_error(run: Run, iterate: Iterate) -> float:
    """How far the iterate is from a solution, from 0 to 1."""
    units = run.units
    dual_error = max(units.slope(iterate.g), iterate.complementarity / FIRST_MU) / units.f
    return min(max(units.violation(iterate.c), dual_error), 1.0)


def without_multipliers(run: Run, iterate: Iterate) -> Iterate:
    return run.with_multipliers(iterate, np.zeros(len(iterate.u)))


def with_unit_multipliers(run: Run, iterate: Iterate) -> Iterate:
    """Those of a least violation have a direction, and no size."""
    factor = run.units.f / (largest_product(iterate.u, run.units.rows) or run.units.f)
    return run.with_multipliers(iterate, factor * iterate.u, None if iterate.z is None else factor * iterate.z)


def with_least_squares(system: NewtonSystem, sub: Subproblem) -> State:
    """The smallest u that nearly minimises the Lagrangian's gradient, for a problem with no limits."""
    iterate = sub.iterate
    u = _projection(system, sub).relaxed(iterate.gradient, np.zeros(len(iterate.u))).v
    return replace(sub.state, iterate=sub.run.with_multipliers(iterate, u))


def centred(system: NewtonSystem, sub: Subproblem) -> State:
    """Mehrotra's start for a linear or quadratic program: on the constraints, then well inside the limits."""
    run, barrier, sides, state = sub.run, sub.barrier, sub.barrier.sides, sub.state
    factor = _projection(system, sub)
    y, scale = state.y + factor.correction(state.c), np.sqrt(factor.equations.sigma)
    gaps = sides.sign * (y[sides.place] - sides.limit) * scale[sides.place]  # in units
    margin = max(-OVERSHOOT * gaps.min(), np.minimum(np.abs(gaps), WIDEST_GAP).mean() / 2, LEAST_MARGIN)
    room = np.minimum(margin / scale, (sides.upper - sides.lower) / 2)
    y = np.clip(y, sides.lower + room, sides.upper - room)
    moved = run.derive(barrier.point(sub.iterate, y), sub.iterate.u)
    if not moved.finite:
        return state
    d, u, _ = factor.relaxed(np.concatenate((moved.gradient, np.zeros(len(barrier.rows)))), np.zeros(len(state.c)))
    slope = max(largest(d * scale), LEAST_SLOPE * max(run.units.slope(moved.gradient), run.units.f))
    mu = FIRST_MU * margin * slope
    barrier.damp_beyond(sides.gaps(y))
    return barrier.state(moved, y, u, mu)


def projected(system: NewtonSystem, sub: Subproblem) -> Iterate:
    """One Gauss-Newton step toward the constraints, in which each variable moves by its size or its room."""
    run, state, n, h = sub.run, sub.state, sub.barrier.n, np.zeros(system.hessian.size)
    sigma = sub.barrier.sides.total(state.gaps**-2) + sub.barrier.units_of_y() ** -2
    h[system.hessian.diagonal] = sigma[:n]
    weights = PROJECTING / (system.jacobian.times(sub.iterate.a**2, 1 / sigma[:n]) + 1e-100)
    size = smallest(sigma[:n] * run.units.squares)
    factor = system.factor(Equations(h, sub.iterate.a, size, sub.barrier.slots, sigma), weights)
    y = sub.stepped(1.0, factor.correction(state.c), TO_BOUNDARY)
    return run.derive(sub.barrier.point(sub.iterate, y), sub.iterate.u)


def scattered(run: Run, start: Origin, attempt: int) -> Iterate:
    """Off the start, which may lie on a symmetry or where gradients vanish, as x = 0 often does. Always the same."""
    problem, x, u = run.problem, start.x, np.zeros(run.problem.m)
    random = np.random.default_rng(attempt).uniform(-1, 1, len(x))
    reach, width = SCATTER * 10 ** (attempt - 1) * start.units, problem.upper - problem.lower
    if attempt > 1:
        reach = np.where(width < WHOLE_BOX * reach, width, reach)
    for share in (random, np.abs(random)):  # a root or a power may need the second
        room = np.where(share > 0, problem.upper - x, x - problem.lower)
        if (moved := run.derive(run.point(x + share * np.minimum(reach, MOST_ROOM * room)), u)).finite:
            return moved
    return run.derive(run.point(x), u)


def cold(run: Run) -> Iterate:
    """The problem's own start, which is there to be had once."""
    assert run.cold_start is not None
    x, run.cold_start = run.cold_start, None
    return run.derive(run.point(x), np.zeros(run.problem.m))


def _projection(system: NewtonSystem, sub: Subproblem) -> Factor:
    """The Newton equations with G = I in units, and each slack measured along its row's gradient."""
    barrier, h = sub.barrier, np.zeros(system.hessian.size)
    h[system.hessian.diagonal] = 1 / sub.run.units.squares
    sigma: Floats = np.concatenate((1 / sub.run.units.squares, sub.row_weights[barrier.rows]))
    return system.factor(Equations(h, sub.iterate.a, 1.0, barrier.slots, sigma), PROJECTING * sub.row_weights)
