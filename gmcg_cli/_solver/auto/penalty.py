"""One step of descent on (A11): F + barrier + lambda.c + 1/2 c.W c. Its Hessian is B, so it takes one solve."""

import math
from typing import NamedTuple

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along, dot, weighted_dot
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.auto.subproblem import Aim, Descent, Subproblem, Trial
from gmcg_cli._solver.auto.system import Factor
from gmcg_cli._solver.merit import step_lengths

CORRECTIONS = 2
FIRM_SUMS = 1e6
TO_BLAME = 0.1  # the share of a trial's rise that the rows' curvature has to explain, for a correction to be tried


def with_firm_sums(problem: Problem, weights: Floats) -> Floats:
    """The rows that define long sums are not the model's, so the penalty leaves the giving way to the others."""
    weights[len(weights) - problem.sums :] *= FIRM_SUMS
    return weights


class PenaltyStep(NamedTuple):
    d: Floats
    v: Floats  # u + v = lambda + W (c + A^T d)
    slope: float
    trial: Trial | None  # None if no length is acceptable
    alpha: float


def penalty_step(sub: Subproblem, factor: Factor, aim: Aim, multipliers: Floats) -> PenaltyStep:
    """`multipliers` is lambda, and W is the factor's."""
    weights = factor.weights
    shifted = sub.state.c + (multipliers - sub.iterate.u) / weights
    d, v, r = factor.relaxed(aim.g, shifted)
    change = r - shifted  # A^T d
    slope = dot(d, aim.g) + weighted_dot(shifted, weights, change)
    return PenaltyStep(d, v, slope, *_search(sub, factor, aim, Descent(sub, multipliers, weights, slope), d, change))


def _search(
    sub: Subproblem, factor: Factor, aim: Aim, descent: Descent, d: Floats, change: Floats
) -> tuple[Trial | None, float]:
    """Armijo's rule. Each trial point that fails is corrected back to where the linearised constraints put it."""
    units, longest = sub.run.units, min(sub.longest(aim, d), sub.step_cap(d, factor.shift))
    for alpha in step_lengths(sub.run, sub.state.y, d, longest):
        step = alpha * d
        for corrections in range(CORRECTIONS + 1):
            trial = sub.trial(aim, sub.stepped(1.0, step, (1 + aim.share) / 2))
            if descent.accepts(trial, alpha):
                return trial, alpha
            error = trial.c - along(sub.state.c, alpha, change)
            is_to_blame = math.inf > weighted_dot(error, factor.weights, error) > TO_BLAME * descent.rise(trial)
            if corrections == CORRECTIONS or not is_to_blame:
                break
            correction = factor.correction(error)
            if not units.length(correction) < alpha * units.length(d):
                break
            step += correction
    return None, 0.0
