"""One solve under Ipopt's options: its scaling, its log, and its two levels of tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.log import Writer, open_log
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._model.problem import Problem
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Interrupted, Outcome, Progress
from gmcg_cli._solver.solve import solve

_SHORT = ("precision_limit", "no_progress", "iteration_limit")


class Source:
    """A model with exact derivatives, as `run` uses it. One that has to approximate some overrides the last two."""

    def __init__(self, problem: Problem, scales: Callable[[], Scales] = Scales) -> None:
        """`scales` reads the user's factors. It is called only if they are to be applied."""
        self.problem, self.scales = problem, scales

    def scaled(self, scales: Scales) -> Problem:
        return Scaled(self.problem, scales)

    def solve(
        self, problem: Problem, method: str, options: Options, observer: Observer | None, start: Outcome | None = None
    ) -> Outcome:
        """`problem` is this one, scaled or not. The outcome is not yet explained."""
        x, u, z = (start.x, start.u, start.z) if start else (None, None, None)
        return solve(problem, method, options, observer, x, u, z, own_units=True, explain=False)


def run(source: Source, settings: Settings, screen: Writer | None, observer: Observer | None = None) -> Answer:
    """`observer` sees x, F and the multipliers unscaled. Ctrl-C ends the run with the status "stopped"."""
    if not settings.given.get("warm_start_init_point", True):
        source.problem.u0 = source.problem.z0 = None
    scales = applied_scales(source, settings)
    problem = source.problem if scales.objective > 0 else source.scaled(Scales(objective=-1.0))
    sizes = scales._replace(objective=abs(scales.objective))
    units = Scaled(problem, sizes) if any(np.any(part != 1) for part in sizes) else None

    with open_log(problem, settings, screen) as log:
        observers = [each for each in (log.iteration if log.shows_iterations else None, observer) if each]

        def observe(now: Progress) -> None:
            if units:
                z = np.zeros(problem.n) if now.z is None else now.z
                x, u, z, _ = units.restore(now.x, now.u, z, z)
                now = now._replace(x=x, u=u, z=z, objective=now.objective / sizes.objective)
            for each in observers:
                each(now)

        solved = source.scaled(scales) if units else problem
        answer = _solve(source, solved, settings, observe if observers else None)
        outcome = answer.outcome
        if units:
            x, u, z, gradient = units.restore(outcome.x, outcome.u, outcome.z, outcome.gradient)
            outcome = replace(outcome, x=x, u=u, z=z, gradient=gradient, objective=outcome.objective / sizes.objective)
        answer = replace(answer, problem=problem, outcome=explained(problem, outcome, settings.options.delta))
        log.end(answer)
    return answer


def applied_scales(source: Source, settings: Settings) -> Scales:
    """The factors that the options ask for. The objective's is negative if they turn its sense round."""
    by_user = settings.given.get("nlp_scaling_method") == "user-scaling"
    scales = source.scales().checked(source.problem) if by_user else Scales()
    return scales._replace(objective=settings.given.get("obj_scaling_factor", 1.0) * scales.objective)


def _solve(source: Source, problem: Problem, settings: Settings, observer: Observer | None) -> Answer:
    """A run that ends short of its aim is judged again, by each looser tolerance that would be enough."""
    attempt = partial(source.solve, problem, settings.method)
    try:
        outcome = attempt(settings.options, observer)
    except Interrupted as interruption:
        return Answer(problem, interruption.outcome, interrupted=True)
    for enough in settings.fallbacks if outcome.status in _SHORT else ():
        again = attempt(replace(settings.options, delta=enough.delta, max_iter=0), None, outcome)
        norms = again.constraint_norm, again.gradient_norm, again.complementarity
        if again.status == "converged" and np.less_equal(norms, enough.norms).all():
            message = f"The run ended short of {settings.options.delta:g}, and meets the tolerance {enough.delta:g}."
            again = replace(again, message=message, work=outcome.work, cpu=outcome.cpu, wall=outcome.wall)
            return Answer(problem, again, enough.only_acceptable)
    return Answer(problem, outcome)
