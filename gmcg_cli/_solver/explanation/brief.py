"""The account of a model whose Jacobian is too dense to look into, as that of a long running sum is."""

import numpy as np

from gmcg_cli._model.problem import Problem, first_few
from gmcg_cli._solver.explanation.finding import Finding, table
from gmcg_cli._solver.explanation.scene import greatest
from gmcg_cli._solver.iterate import violations
from gmcg_cli._solver.outcome import Outcome

_SHOWN = 4


def brief(problem: Problem, outcome: Outcome, delta: float) -> Finding | None:
    c = problem.constraints(outcome.x)
    if (undefined := ~np.isfinite(c)).any():
        return Finding(f"These are NaN or infinite: {first_few(undefined, problem.constraint_name)}.")
    if not np.isfinite(outcome.objective):
        return Finding("The objective is NaN or infinite.")
    excess = violations(problem, c)
    if not (count := int(np.count_nonzero(excess > delta))):
        return None
    worst = [(problem.constraint_name(int(k)), f"{excess[k]:.3g}") for k in greatest(excess, min(count, _SHOWN))]
    culprit = f"The largest violation is {worst[0][1]}, for {worst[0][0]}."
    return Finding(culprit, table("The most violated constraints:", worst, count))
