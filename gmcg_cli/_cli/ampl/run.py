"""One solve for a modelling tool: its scaling, its log, and the answer in AMPL's signs."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gmcg_cli import __version__
from gmcg_cli._cli.ampl.settings import Settings
from gmcg_cli._cli.log import iteration_log
from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.problem import Problem
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.outcome import Interrupted, Outcome, Progress
from gmcg_cli._solver.solve import solve

Writer = Callable[[str], None]
_SHORT = ("precision_limit", "no_progress", "iteration_limit")
_WIDTH = 79


@dataclass(frozen=True)
class Answer:
    """A multiplier is the rate at which the optimum, in the model's sign, grows with its limit."""

    problem: Problem
    outcome: Outcome

    @property
    def objective(self) -> float:
        return self.problem.sign * self.outcome.objective + 0.0

    @property
    def summary(self) -> str:
        ending = f"{self.outcome.status} after {self.outcome.work.nit} iterations"
        return f"gmcg {__version__}, {ending}, objective {self.objective:.10g}"

    @property
    def message(self) -> str:
        return "\n".join([self.summary, *textwrap.wrap(self.outcome.message, _WIDTH, break_long_words=False)])

    @property
    def duals(self) -> Floats:
        return -self.problem.sign * self.outcome.u + 0.0

    @property
    def reduced_costs(self) -> Floats:
        return -self.problem.sign * self.outcome.z + 0.0

    def bound_multipliers(self) -> Iterator[tuple[str, Integers, Floats]]:
        """For each side: Ipopt's suffix, the variables that have such a bound, and their multipliers."""
        problem, z = self.problem, self.outcome.z
        for name, limits, part in (
            ("ipopt_zL_out", problem.lower, np.minimum),
            ("ipopt_zU_out", problem.upper, np.maximum),
        ):
            if len(bounded := np.flatnonzero(np.isfinite(limits))):
                yield name, bounded, -problem.sign * part(z[bounded], 0.0) + 0.0


def run(problem: Problem, scales: Callable[[], Scales], settings: Settings, screen: Writer | None) -> Answer:
    """`scales` reads the model's suffix. Ctrl-C ends the run with the status "stopped"."""
    given = settings.given
    if not given.get("warm_start_init_point", True):
        problem.u0 = problem.z0 = None
    if (factor := given.get("obj_scaling_factor", 1.0)) < 0:
        problem = Scaled(problem, Scales(objective=-1.0))
    chosen = scales().checked(problem) if given.get("nlp_scaling_method") == "user-scaling" else Scales()
    chosen = chosen._replace(objective=abs(factor) * chosen.objective)
    scaled = Scaled(problem, chosen) if any(np.any(part != 1) for part in chosen) else None

    with _file(settings) as file:
        levels = (screen, given.get("outlev", 1)), (file, given.get("file_print_level", 1))
        writers = [writer for writer, level in levels if writer and level]

        def write(text: str) -> None:
            for writer in writers:
                writer(text)

        write(f"gmcg {__version__}, method {settings.method}, n = {problem.n:,}, m = {problem.m:,}")
        if settings.idle:
            write(textwrap.fill(f"These options of Ipopt's have no effect: {', '.join(settings.idle)}", _WIDTH))
        log = _log(problem, write, given.get("print_frequency_iter", 1), chosen.objective) if writers else None
        outcome = _solve(scaled or problem, settings, log)
        if scaled:
            x, u, z, gradient = scaled.restore(outcome.x, outcome.u, outcome.z, outcome.gradient)
            outcome = replace(outcome, x=x, u=u, z=z, gradient=gradient, objective=outcome.objective / chosen.objective)
        if outcome.status != "stopped":
            outcome = explained(problem, outcome, settings.options.delta)
        answer = Answer(problem, outcome)
        write(answer.message if outcome.status == "converged" else f"{answer.summary}\n{outcome.explain()}")
        if file:
            file(_as_ipopt_ends(answer))
    return answer


def _solve(problem: Problem, settings: Settings, log: Observer | None) -> Outcome:
    attempt = partial(solve, problem, settings.method, own_units=True, explain=False)
    try:
        outcome = attempt(settings.options, log)
    except Interrupted as interruption:
        return interruption.outcome
    for enough in settings.fallbacks if outcome.status in _SHORT else ():
        options = replace(settings.options, delta=enough.delta, max_iter=0)
        again = attempt(options, None, outcome.x, outcome.u, outcome.z)
        norms = again.constraint_norm, again.gradient_norm, again.complementarity
        if again.status == "converged" and np.less_equal(norms, enough.norms).all():
            message = f"The run ended short of {settings.options.delta:g}, and meets the tolerance {enough.delta:g}."
            return replace(again, message=message, work=outcome.work, cpu=outcome.cpu, wall=outcome.wall)
    return outcome


def _log(problem: Problem, write: Writer, every: int, factor: float) -> Observer:
    log = iteration_log(problem, write, problem.sign)

    def observe(now: Progress) -> None:
        if not now.nit % every:
            log(now._replace(objective=now.objective / factor))

    return observe


@contextmanager
def _file(settings: Settings) -> Iterator[Writer | None]:
    path, mode = settings.given.get("output_file"), "a" if settings.given.get("file_append") else "w"
    try:
        opened = path.open(mode, encoding="utf-8") if path else nullcontext()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    with opened as file:
        yield partial(print, file=file, flush=True) if path else None


def _as_ipopt_ends(answer: Answer) -> str:
    """Pyomo's and IDAES's tools parse these lines: the last iterate in Ipopt's columns, and the count."""
    outcome = answer.outcome
    last = f"{outcome.work.nit} {answer.objective:.7e} {outcome.constraint_norm:.2e} {outcome.gradient_norm:.2e} - - -"
    return f"\n{last}\n\nNumber of Iterations....: {outcome.work.nit}"
