"""Why a run that has not converged should end: rounding, infeasibility, an unbounded objective, or no progress."""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._linalg.vectors import largest, norm
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.run import Iterate, Run

_HUGE = 1e15  # times the start's objective, or its largest variable
_PATIENCE = 3  # iterations without a better error, before it is compared with the rounding error
_STILL = 10  # iterations in which x hardly moves


class Watchdog:
    """Ends a run that goes on accepting steps and getting nowhere."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._best = np.inf
        self._idle = self._still = 0
        self._first: Iterate | None = None
        self._last: Iterate | None = None

    def inspect(self, iterate: Iterate, h: Floats) -> None:
        first = self._first = self._first or iterate
        last, self._last = self._last or iterate, iterate
        error = max(iterate.c_norm, iterate.g_norm)
        self._idle = 0 if error < self._best / 2 else self._idle + 1
        self._best = min(self._best, error)
        if iterate.f < first.f - 1e6 * (1 + abs(first.f)) and _unbounded(self._run, first, iterate):
            raise Stop("unbounded")
        if self._idle < _PATIENCE:
            return
        if error < 1e3 * self._best and abs(iterate.f - last.f) <= 1e-6 * (1 + abs(iterate.f)):
            if at_rounding_level(self._run, iterate, h):
                raise Stop("precision_limit")
            moved = largest(iterate.x - last.x) > 1e-13 * (1 + largest(iterate.x))
            self._still = 0 if moved else self._still + 1
            if self._still >= _STILL:
                raise Stop(why_stuck(self._run, iterate, h))


def why_stuck(run: Run, iterate: Iterate, h: Floats) -> str:
    return "precision_limit" if at_rounding_level(run, iterate, h) else "no_progress"


def constraint_noise(run: Run, iterate: Iterate) -> Floats:
    """How far each constraint moves when every variable changes in its last digit."""
    return EPS * run.problem.jacobian_pattern.times(np.abs(iterate.a), np.abs(iterate.x))


def at_rounding_level(run: Run, iterate: Iterate, h: Floats) -> bool:
    """Is each norm within delta, or within what a change in the last digits of x and u does to it?"""
    problem, delta = run.problem, run.options.delta
    if iterate.c_norm > max(delta, 4 * norm(constraint_noise(run, iterate))):
        return False
    terms = problem.hessian_pattern.symmetric_times(np.abs(h), np.abs(iterate.x)) + np.abs(iterate.gradient)
    terms = problem.jacobian_pattern.transposed_times(np.abs(iterate.a), np.abs(iterate.u), plus=terms)
    noise = 4 * EPS * norm(terms) + problem.gradient_noise(iterate.x, iterate.f)
    return iterate.g_norm <= max(delta, noise)


def _unbounded(run: Run, first: Iterate, iterate: Iterate) -> bool:
    """The objective has fallen enormously, at a point that is feasible for its size."""
    far = iterate.f < -_HUGE * (1 + abs(first.f)) or largest(iterate.x) > _HUGE * (1 + largest(first.x))
    return far and iterate.c_norm <= max(run.options.delta, 1e-4 / EPS * norm(constraint_noise(run, iterate)))
