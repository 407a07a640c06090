"""A failed run's outcome, with the chief culprit in its message and the whole account beside it."""

from dataclasses import replace

import numpy as np

from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.explanation.finding import Finding, paragraph
from gmcg_cli._solver.outcome import MESSAGES, Outcome


def explained(problem: Problem, outcome: Outcome, delta: float) -> Outcome:
    """`delta` is the run's tolerance. The evaluations made here are not the run's, and are not counted."""
    status, message = outcome.status, outcome.message
    if status in ("converged", "stopped"):
        return outcome
    try:
        with np.errstate(all="ignore"):
            finding = _inquire(problem, outcome, delta)
    except Exception as error:  # a user's function may raise at a point of ours, which must not cost the result
        finding = Finding("", paragraph(f"The search for a cause ended with {type(error).__name__}: {error}"))
    culprit, lines, overrules, from_any_start = finding or Finding("")
    if from_any_start:
        message = message.replace(", or try another start.", ".")
    if overrules and status != "iteration_limit":
        status, message = "no_progress", "No step improves on this point." if message == MESSAGES[status] else message
    account = [*paragraph(f"{status}: {message}"), *[""] * bool(culprit), *paragraph(culprit), *lines]
    return replace(outcome, status=status, message=f"{message} {culprit}".strip(), account="\n".join(account))


def _inquire(problem: Problem, outcome: Outcome, delta: float) -> Finding | None:
    """A run that succeeds does not wait for these imports."""
    from gmcg_cli._solver.explanation import brief, infeasible, scene, stall, unbounded, undefined

    if not problem.jacobian_fits():
        return brief.brief(problem, outcome, delta)
    inquiries = {
        "infeasible": infeasible.infeasible,
        "unbounded": unbounded.unbounded,
        "invalid_start": undefined.undefined,
    }
    return inquiries.get(outcome.status, stall.stall)(scene.Scene(problem, outcome, delta))
