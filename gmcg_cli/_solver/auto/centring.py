"""The barrier's weight for a fast step: Mehrotra's predictor and corrector, (A8) in docs/auto.md."""

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import dot, norm1
from gmcg_cli._solver.auto.sides import predicted
from gmcg_cli._solver.auto.subproblem import Aim, Subproblem
from gmcg_cli._solver.auto.system import Factor

FASTEST_FALL = 1e-3  # in one iteration
FASTEST_SHIFTED_FALL = 0.3  # a shifted step is short, and makes the limits look easy
LARGE_SHIFT = 0.1  # of G's size: from about here a shift stops the fall altogether
FASTEST_RISE = 100
SHIFTED_RISE = 10  # for the sake of the gradient alone
VIOLATION_SHARE = 0.4  # mu stays above this share of what the violation is worth, for each row and side
HIGHEST = 100  # times F's unit: the violation raises mu no further, or the barrier would drive x far out
CORRECT_ABOVE = 0.3  # the predictor's step length, from which its second-order term is believed


def predicted_aim(sub: Subproblem, factor: Factor) -> Aim:
    """One solve with no barrier shows how far mu can fall, and corrects each side's weight."""
    state, sides = sub.state, sub.barrier.sides
    if not sides.count:
        return sub.aim(0.0)
    d, v, _ = factor.relaxed(sub.plain_g, state.c)
    corrections = np.empty(sides.count)
    alpha, products = predicted(sides.place, sides.sign, d, state.gaps, state.duals, corrections)
    mean = state.products / sides.count
    fall = max(min(products / state.products, 1.0) ** 3, _fastest_fall(sub, factor.shift, mean))
    mu = max(fall * mean, _other_errors(sub, factor.shift, mean, d, v), sub.barrier.least_mu(sub.iterate))
    if factor.shift or alpha <= CORRECT_ABOVE:
        return sub.aim(mu)
    return sub.aim(mu, corrections, FASTEST_RISE * max(mu, mean))


def _fastest_fall(sub: Subproblem, shift: float, mean: float) -> float:
    if not shift:
        return FASTEST_FALL
    is_stationary = sub.run.units.slope(sub.iterate.g) <= mean  # at a saddle, mu has to fall for the test to be reached
    largeness = 0.0 if is_stationary else shift / (shift + LARGE_SHIFT * sub.size)
    return FASTEST_SHIFTED_FALL + (1 - FASTEST_SHIFTED_FALL) * largeness


def _other_errors(sub: Subproblem, shift: float, mean: float, d: Floats, v: Floats) -> float:
    """What F is wrong by for other reasons, for each side. With mu far below that, the iterates hug the limits."""
    if not sub.slope:
        return 0.0
    iterate, count = sub.iterate, sub.barrier.sides.count
    equalities = len(v) - len(sub.barrier.rows)
    error = VIOLATION_SHARE * norm1((iterate.u + v) * sub.state.c) / (count + equalities)
    if shift:
        error = max(error, min(abs(dot(iterate.g, d)) / count, SHIFTED_RISE * mean))
    return min(error, HIGHEST * sub.run.units.f, FASTEST_RISE * mean)
