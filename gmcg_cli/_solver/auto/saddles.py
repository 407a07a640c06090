"""The second-order check, and the way down from a point that fails it.

With a stiff W, B is definite when the reduced Hessian is. If it is not, inverse iteration with the shifted factor finds
the direction along the constraints in which the Lagrangian curves down most.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import dot, largest_product, norm, norm1
from gmcg_cli._solver.auto.barrier import FIRST_MU, State
from gmcg_cli._solver.auto.curvature import Curvature
from gmcg_cli._solver.auto.subproblem import STIFFNESS, Aim, Descent, Subproblem, Trial
from gmcg_cli._solver.auto.system import Factor, NewtonSystem

FLAT = 1e-9  # of G's size: a curvature that the rounding in B hides
SLIGHT = 1e-4  # of G's size: a curvature that the tolerance can cause at a minimum where the true one is 0
INVERSE_ITERATIONS = 30  # each at least doubles the share of the direction that is sought
FIRST_LENGTH = 2.0  # units
LENGTHS = 20  # steps tried, each half the last
PROMISE_KEPT = 0.1  # the share of the quadratic model's fall that a step has to make
NEARBY = 1e-2  # of the way come: after a step this short, the last factor still speaks for the curvature
CLOSED = 100  # times the tolerance: with larger products, the barrier's own curvature could hide a saddle


class Check(NamedTuple):
    passed: bool | None  # None if the curvature is not known
    factor: Factor  # of B at this point, or near it, with the least shift that makes it definite
    escape: Callable[[], State | None] | None = None  # takes the way down


def still_definite(last: Subproblem, state: State, first: Floats, hessian: Curvature) -> bool:
    """Whether a factor that needed no shift answers for this point too, because little has changed since."""
    now, before = state.iterate, last.iterate
    if before.complementarity > CLOSED * last.run.options.delta * last.run.units.f:
        return False
    units = last.run.units
    come = min(units.longest(now.x - first), 1.0)
    felt = max(largest_product(now.u, units.rows), last.size)
    if (
        units.longest(now.x - before.x) <= NEARBY * come
        and largest_product(now.u - before.u, units.rows) <= NEARBY * felt
    ):
        return True
    return not state.mu and _alike(now.a, before.a) and _alike(hessian(now)[0], last.h)


def _alike(now: Floats, before: Floats) -> bool:
    return bool((np.abs(now - before) <= NEARBY * (np.abs(now) + NEARBY * norm1(now) / (len(now) or 1))).all())


def check_curvature(system: NewtonSystem, sub: Subproblem, stiffening: Floats, is_known: bool) -> Check:
    weights, size = sub.weights(STIFFNESS, stiffening), sub.size
    system.last_shift = 0.0
    factor = system.factor(sub.equations, weights, FLAT * size)
    if not is_known:
        return Check(None, factor)
    if factor.shift == FLAT * size:
        return Check(True, factor)
    # The last shift that failed was a hundredth of this one. Close in on the least, which speeds the iteration.
    factor = system.factor(sub.equations, weights, factor.shift / 100, growth=2)
    d = _lowest_direction(system, factor, sub.barrier.n, len(sub.state.y))
    curvature = dot(d, system.hessian_times(factor.equations, d))
    if not curvature < -FLAT * size:
        return Check(True, factor)
    escape = _descend(sub, factor, d, curvature)
    return Check(escape is None and curvature > -SLIGHT * size, factor, escape)


def _lowest_direction(system: NewtonSystem, factor: Factor, n: int, size: int) -> Floats:
    """Its part in x has length 1."""
    d, zeros, previous = np.random.default_rng(0).standard_normal(size), np.zeros(len(factor.weights)), math.inf
    for done in range(INVERSE_ITERATIONS):
        d[n:] = 0.0
        d[:n] /= system.run.units.squares if done else system.run.units.x
        first = factor.relaxed(-d, zeros)
        d = factor.exact(first.r, first, 1e-2).d
        d /= system.run.units.length(d) or 1.0
        curvature = dot(d, system.hessian_times(factor.equations, d))
        if abs(curvature - previous) < 1e-2 * (abs(curvature) if done > INVERSE_ITERATIONS / 2 else -curvature):
            break
        previous = curvature
    return d


def _descend(sub: Subproblem, factor: Factor, d: Floats, curvature: float) -> Callable[[], State | None] | None:
    """Try both ways along d, each corrected back toward the constraints."""
    state, aim, u = sub.state, sub.aim(sub.state.mu), sub.iterate.u
    rise, noise = Descent(sub, u, sub.size * sub.row_weights, 0.0).rise, sub.noise(u)
    for length in FIRST_LENGTH / sub.run.units.longest(d) * 0.5 ** np.arange(LENGTHS):
        promised, trials = -curvature * length**2 / 2, []
        if PROMISE_KEPT * promised <= 10 * noise:
            break
        for step in (length * d, -length * d):
            if sub.longest(aim, step) == 1:
                trials.append(trial := sub.trial(aim, sub.stepped(1.0, step, aim.share)))
                if 0 < norm(trial.c - state.c) < math.inf:
                    corrected = step + factor.correction(trial.c - state.c)
                    trials.append(sub.trial(aim, sub.stepped(1.0, corrected, aim.share)))
        finite = [trial for trial in trials if math.isfinite(rise(trial))]
        best = min(finite, key=partial(_roughly, rise, promised), default=None)
        if best and -rise(best) >= PROMISE_KEPT * promised:
            return partial(_escape, sub, aim, best)
    return None


def _roughly(rise: Callable[[Trial], float], promised: float, trial: Trial) -> float:
    """So that rounding does not choose between two ways that are as good."""
    return round(rise(trial) / promised, 3)


def _escape(sub: Subproblem, aim: Aim, trial: Trial) -> State | None:
    """mu was all but 0, and x has a long way to go again."""
    state = sub.arrive(aim, trial, sub.iterate.u.copy(), trial.x - sub.state.y, 1.0)
    if state is None or not state.mu:
        return state
    mu = max(state.mu, FIRST_MU * (sub.iterate.f - state.iterate.f) / len(state.gaps))
    return sub.barrier.state(state.iterate, state.y, state.iterate.u, mu, state.duals)
