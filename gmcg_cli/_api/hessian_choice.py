"""How `minimize` chooses between a differenced Hessian and a limited-memory one, and falls back on the other."""

from dataclasses import replace
from time import perf_counter

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._memory import TooLarge, available_bytes
from gmcg_cli._model.functions.discovery import BYTES_PER_ENTRY
from gmcg_cli._model.functions.problem import CallbackProblem
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.methods import LIMITED_MEMORY
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Outcome, Progress
from gmcg_cli._solver.solve import solve

_FEW_ITERATIONS = 50  # a lower limit was probably set with Newton's steps in mind
_FINAL = ("converged", "stopped", "time_limit", "invalid_start")


def solve_choosing(problem: CallbackProblem, method: str, settings: Options, observer: Observer) -> Outcome:
    """The outcome is not yet explained."""
    run = _Stages(problem, method, settings, observer)
    if settings.hessian is not None or method not in LIMITED_MEMORY:
        return run.on(limited=settings.hessian == "limited-memory")
    if entries := problem.dense_entries():
        if BYTES_PER_ENTRY * entries > available_bytes():
            return run.on(limited=True)
        if settings.max_iter >= _FEW_ITERATIONS:
            first = run.on(limited=True, share=0.5)
            if first.status in _FINAL:
                return first
            lost = first.status in ("infeasible", "unbounded")
            run.start = (None, None, None) if lost else (first.x, first.u, first.z)
    try:
        return run.on(limited=False)
    except (MemoryError, TooLarge):
        pass  # the exception holds on to the memory
    return run.on(limited=True)


class _Stages:
    """Runs that go on from one another, within one limit on the iterations and one on the time."""

    def __init__(self, problem: CallbackProblem, method: str, settings: Options, observer: Observer) -> None:
        self._problem, self._method, self._settings, self._observer = problem, method, settings, observer
        self.start: tuple[Floats | None, Floats | None, Floats | None] = None, None, None
        self._nit = self._ncg = 0
        self._began = perf_counter()

    def on(self, limited: bool, share: float = 1.0) -> Outcome:
        """`share` is of the iterations that are left."""
        nit, ncg, seconds = self._nit, self._ncg, self._settings.time_limit

        def observe(now: Progress) -> None:
            self._nit, self._ncg = nit + now.nit, ncg + now.ncg
            if now.nit:
                self.start = now.x, now.u, now.z
            self._observer(now._replace(nit=self._nit, ncg=self._ncg))

        self._problem.reset_hessian(used=not limited)
        left = self._settings.max_iter - nit
        settings = replace(
            self._settings,
            # The problem does any differencing itself, because only it can notice that its pattern is incomplete.
            hessian="limited-memory" if limited else "exact",
            max_iter=min(int(share * left), left),
            time_limit=seconds and max(seconds - (perf_counter() - self._began), 1e-9),
        )
        outcome = solve(self._problem, self._method, settings, observe, *self.start, own_units=True, explain=False)
        self._nit, self._ncg = nit + outcome.work.nit, ncg + outcome.work.ncg
        return replace(outcome, work=replace(outcome.work, nit=self._nit, ncg=self._ncg))
