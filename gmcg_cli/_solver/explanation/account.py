"""A failed run's outcome, with the chief culprit in its message and the whole account beside it."""

from dataclasses import replace

import numpy as np

from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.outcome import Outcome


def explained(problem: Problem, outcome: Outcome, delta: float) -> Outcome:
    """`delta` is the run's tolerance."""
    if outcome.status in ("converged", "stopped"):
        return outcome
    c = problem.constraints(outcome.x)
    excess = np.nan_to_num(np.maximum(problem.constraint_lower - c, c - problem.constraint_upper), nan=np.inf)
    message = outcome.message
    if excess.max(initial=0.0) > delta:
        message += f" The worst constraint is {problem.constraint_name(int(excess.argmax()))}."
    return replace(outcome, message=message, account=f"{outcome.status}: {message}")
