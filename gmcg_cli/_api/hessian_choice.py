"""How `minimize` comes by a Hessian that it was not given, and what it falls back on."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gmcg_cli._clock import wall_time
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._memory import TooLarge, available_bytes
from gmcg_cli._model.functions.discovery import BYTES_PER_ENTRY
from gmcg_cli._model.functions.lanczos import curves_down
from gmcg_cli._model.functions.problem import CallbackProblem
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.methods import LIMITED_MEMORY
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Outcome, Progress
from gmcg_cli._solver.solve import solve

_DENSE = 200  # entries in a column. Differences take at least as many gradients as a column has entries.
_SMALL = 30  # variables: so few that a draft is worth it whatever the Hessian's pattern
_FEW_ITERATIONS = 50  # a lower limit was probably set with Newton's steps in mind
_ENOUGH_ITERATIONS = 200  # to try cheap steps first, and Newton's if they fail
_FINAL = ("converged", "stopped", "time_limit", "invalid_start")


def solve_choosing(problem: CallbackProblem, method: str, settings: Options, observer: Observer) -> Outcome:
    """The outcome is not yet explained."""
    run = _Stages(problem, method, settings, observer)
    if settings.hessian is not None or method not in LIMITED_MEMORY:
        return run.on(limited=settings.hessian == "limited-memory")
    is_cold = problem.u0 is None and problem.z0 is None
    saves = method == "auto" and is_cold and settings.max_iter >= _ENOUGH_ITERATIONS
    can_draft, entries = saves and problem.can_draft(), problem.dense_entries(_DENSE)
    if BYTES_PER_ENTRY * entries > available_bytes():
        return run.on(limited=True)
    if entries and settings.max_iter >= _FEW_ITERATIONS:
        # In n / 2 iterations it has made as many calls as a draft begins with.
        first = run.on(limited=True, most=min(settings.max_iter, problem.n if can_draft else settings.max_iter) // 2)
        is_saddle = first.status == "converged" and method == "auto" and curves_down(problem, first.x, first.u, first.z)
        if first.status in _FINAL and not is_saddle:
            return first
        lost = first.status in ("infeasible", "unbounded")
        run.start = (None, None, None) if lost else (first.x, first.u, first.z)
    by_draft = can_draft and bool(entries or problem.n <= _SMALL or _is_half_full(problem))
    try:
        return run.on(limited=False, prepare=partial(problem.save_calls, by_draft) if saves else None)
    except (MemoryError, TooLarge):
        pass  # the exception holds on to the memory
    return run.on(limited=True)


def _is_half_full(problem: CallbackProblem) -> bool:
    return problem.n <= _DENSE and problem.dense_entries(problem.n // 2) > 0


class _Stages:
    """Runs that go on from one another, within one limit on the iterations and one on the time."""

    def __init__(self, problem: CallbackProblem, method: str, settings: Options, observer: Observer) -> None:
        self._problem, self._method, self._settings, self._observer = problem, method, settings, observer
        self.start: tuple[Floats | None, Floats | None, Floats | None] = None, None, None
        self._nit = self._ncg = 0
        self._began = wall_time()

    def on(self, limited: bool, most: int | None = None, prepare: Callable[[], None] | None = None) -> Outcome:
        """For at `most` so many iterations. `prepare` is called once the problem's Hessian has been reset."""
        nit, ncg, seconds = self._nit, self._ncg, self._settings.time_limit

        def observe(now: Progress) -> None:
            self._nit, self._ncg = nit + now.nit, ncg + now.ncg
            if now.nit:
                self.start = now.x, now.u, now.z
            self._observer(now._replace(nit=self._nit, ncg=self._ncg))

        self._problem.reset_hessian(used=not limited)
        if prepare:
            prepare()
        settings = replace(
            self._settings,
            # The problem does any differencing itself, because only it can notice that its pattern is incomplete.
            hessian="limited-memory" if limited else "exact",
            max_iter=self._settings.max_iter - nit if most is None else most,
            time_limit=seconds and max(seconds - (wall_time() - self._began), 1e-9),
        )
        outcome = solve(self._problem, self._method, settings, observe, *self.start, own_units=True, explain=False)
        self._nit, self._ncg = nit + outcome.work.nit, ncg + outcome.work.ncg
        return replace(outcome, work=replace(outcome.work, nit=self._nit, ncg=self._ncg))
