"""Better places to go on from than the one at hand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import largest, smallest
from gmcg_cli._solver.auto.barrier import FIRST_MU, State
from gmcg_cli._solver.auto.subproblem import Subproblem
from gmcg_cli._solver.auto.system import Equations, Factor, NewtonSystem
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate

SCATTER = 0.1  # of each variable's size, in the first new attempt; it grows tenfold with each


class Origin(NamedTuple):
    """What a run keeps of where it began."""

    x: Floats
    f: float
    slope: float  # of F

    @classmethod
    def of(cls, iterate: Iterate) -> "Origin":
        return cls(iterate.x, iterate.f, largest(iterate.gradient))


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
    gaps = sides.sign * (y[sides.place] - sides.limit) * scale[sides.place]
    margin = max(-1.5 * gaps.min(), np.minimum(np.abs(gaps), 1e8).mean() / 2, 0.1 * run.units.length)
    room = np.minimum(margin / scale, (sides.upper - sides.lower) / 2)
    y = np.clip(y, sides.lower + room, sides.upper - room)
    if not (moved := run.derive(barrier.point(y), sub.iterate.u)).finite:
        return state
    d, u, _ = factor.relaxed(np.concatenate((moved.gradient, np.zeros(len(barrier.rows)))), np.zeros(len(state.c)))
    mu = FIRST_MU * margin * max(largest(d * scale), 1e-2 * max(largest(moved.gradient), run.units.first))
    return barrier.state(moved, y, u, mu)


def projected(system: NewtonSystem, sub: Subproblem) -> Iterate:
    """One Gauss-Newton step toward the constraints, in which each variable moves by its size or its room."""
    run, state, n, h = sub.run, sub.state, sub.barrier.n, np.zeros(system.hessian.size)
    sigma = sub.barrier.sides.total(state.gaps**-2) + (1 + np.abs(state.y)) ** -2
    h[system.hessian.diagonal] = sigma[:n]
    weights = 1e10 / (system.jacobian.times(sub.iterate.a**2, 1 / sigma[:n]) + 1e-100)
    factor = system.factor(Equations(h, sub.iterate.a, smallest(sigma), sub.barrier.slots, sigma), weights)
    y = sub.stepped(1.0, factor.correction(state.c), 0.99)
    return run.derive(sub.barrier.point(y), sub.iterate.u)


def scattered(run: Run, start: Origin, attempt: int) -> Iterate:
    """Off the start, which may lie on a symmetry or where gradients vanish, as x = 0 often does. Always the same."""
    problem, x, u = run.problem, start.x, np.zeros(run.problem.m)
    random = np.random.default_rng(attempt).uniform(-1, 1, len(x))
    reach, width = (
        SCATTER * 10 ** (attempt - 1) * np.maximum(np.abs(x), run.units.length),
        problem.upper - problem.lower,
    )
    if attempt > 1:
        reach = np.where(width < 1e4 * reach, width, reach)
    for share in (random, np.abs(random)):  # a root or a power may need the second
        room = np.where(share > 0, problem.upper - x, x - problem.lower)
        if (moved := run.derive(run.point(x + share * np.minimum(reach, 0.9 * room)), u)).finite:
            return moved
    return run.derive(run.point(x), u)


def _projection(system: NewtonSystem, sub: Subproblem) -> Factor:
    """The Newton equations with G = I, and each slack measured along its row's gradient."""
    barrier, h = sub.barrier, np.zeros(system.hessian.size)
    h[system.hessian.diagonal] = 1.0
    sigma: Floats = np.concatenate((np.ones(barrier.n), sub.units[barrier.rows]))
    return system.factor(Equations(h, sub.iterate.a, 1.0, barrier.slots, sigma), 1e10 * sub.units)
