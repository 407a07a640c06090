"""What watches the steps: one measure of progress, the best iterate of the run, and the signs that it should end."""

import math
from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import largest
from gmcg_cli._solver.auto.curvature import Hessian
from gmcg_cli._solver.auto.starts import Origin
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import at_rounding_level, constraint_noise, has_moved
from gmcg_cli._solver.iterate import Iterate, violations
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.units import EXCUSED

FALL = 0.1  # of F's size
STILL = 25  # iterations in which x hardly moves
NEARLY = 1e3  # times delta: such an iterate is nearly solved
DIVERGED = 1e15  # times the first size of F or x
HUGE = 1e8  # times F's gradient: multipliers that pull this hard have probably run away


class Progress:
    """Of one phase. An iterate makes progress if it halves the least violation so far, or the error, or lowers F much.

    The error's record starts afresh with either of the others. `good` is the iterate to go back to.
    """

    def __init__(self, run: Run, first: Origin, start: Iterate) -> None:
        """`first` is where the run began, and `start` where the phase does."""
        self._run, self._first, self._last, self.good = run, first, start, start
        self._violation, self._error, self._f, self._fall = start.c_norm, math.inf, start.f, 1e3
        self.idle = self._still = 0
        self._settled = False

    def note(self, iterate: Iterate) -> None:
        run, good, last, self._last = self._run, self.good, self._last, iterate
        error, violation = run.units.error(iterate), max(iterate.c_norm, run.options.delta)
        as_feasible = violation <= max(good.c_norm, run.options.delta)
        if violation < self._violation / 2:
            self._violation = violation
        elif not (error < self._error / 2 or (as_feasible and iterate.f < self._f - FALL * abs(self._f))):
            self.idle += 1
            if (fall := self._fallen(iterate)) > 2 * self._fall:  # let it run, to see whether F has a floor
                self.idle, self._fall = 0, fall
            wait = 12 if iterate.passes(run.options.delta) else 3  # the stricter tests may take a few more
            self._settled = self.idle >= wait and abs(iterate.f - last.f) <= 1e-6 * (run.units.first + abs(iterate.f))
            self._still = self._still + 1 if self._settled and not has_moved(last.x, iterate.x) else 0
            if as_feasible and iterate.f < good.f:
                self.good = iterate
            return
        self.good, self._error, self._f = iterate, error, iterate.f
        self.idle, self._still, self._settled = 0, 0, False

    def has_stalled(self, h: Floats, patience: float, stuck: bool = False) -> bool:
        """Whether the phase should give up. Raises `Stop` if no other could do better."""
        run, iterate = self._run, self._last
        if self.has_diverged(iterate, stuck=False):
            return True
        if (self._settled or stuck) and _only_rounding_is_left(run, iterate, h):
            if iterate.z is None or not has_run_away(iterate):
                raise Stop("precision_limit")
            return True
        return stuck or self.idle >= patience or self._still >= STILL

    def has_diverged(self, iterate: Iterate, stuck: bool = True) -> bool:
        """Raises `Stop` if it has done so within the constraints, as far as rounding can tell."""
        run, fall = self._run, self._fallen(iterate)
        if fall < 1e6:
            return False
        growth = largest(iterate.x) / (1 + largest(self._first.x))
        if max(fall, growth) < DIVERGED and not (stuck and min(fall, growth) > 1e-5 * DIVERGED):
            return False
        allowed = np.maximum(run.options.delta, 1e3 * constraint_noise(run, iterate))
        if (violations(run.problem, iterate.c) <= allowed).all():
            run.latest = iterate
            raise Stop("unbounded")
        return True

    def _fallen(self, iterate: Iterate) -> float:
        return (self._first.f - iterate.f) / (max(self._run.units.first, 1.0) + abs(self._first.f))


def _only_rounding_is_left(run: Run, iterate: Iterate, h: Floats) -> bool:
    """Multipliers that have run away bring rounding errors that would excuse anything."""
    slight = iterate.g_norm <= max(EXCUSED * max(run.units.first, largest(iterate.gradient)), run.options.delta)
    return (slight or largest(iterate.u) == 0) and at_rounding_level(run, iterate, h)


def has_run_away(iterate: Iterate) -> bool:
    return largest(iterate.u) * largest(iterate.a) > HUGE * max(largest(iterate.gradient), 1.0)


class Record:
    """The best iterate of the whole run, which a failure returns."""

    def __init__(self, run: Run) -> None:
        self._run, self._delta = run, run.options.delta
        self.restart(run.latest)
        self._infeasible: Iterate | None = None  # the least violation at which an attempt has come to rest
        self.fell_back = False

    def restart(self, iterate: Iterate) -> None:
        self.best, self._rank = iterate, self._ranked(iterate)

    def note(self, iterate: Iterate) -> None:
        if (rank := self._ranked(iterate)) < self._rank:
            self.best, self._rank = iterate, rank

    def note_infeasible(self, iterate: Iterate) -> None:
        if self._infeasible is None or iterate.c_norm < self._infeasible.c_norm:
            self._infeasible = iterate

    def ending(self, stop: Stop, hessian: Callable[[Iterate], Hessian]) -> Stop:
        """Chooses the iterate that the run returns. It is not infeasible if it has ever been feasible."""
        run, status, best, grade, rested = self._run, stop.args[0], self.best, self._rank[0], self._infeasible
        if status in ("converged", "unbounded", "stopped", "precision_limit"):
            return stop
        if rested and (grade == 2 or rested.c_norm <= 10 * best.c_norm) and status != "time_limit":
            run.latest, run.second_order = rested, None
            return Stop("infeasible")
        if status in ("infeasible", "no_progress"):
            run.latest, run.second_order = best, None
            return Stop("precision_limit" if _only_rounding_is_left(run, best, hessian(best)[0]) else "no_progress")
        if self.fell_back or (grade == 0 and best.error < run.latest.error / 100):  # or the last is the one to resume
            run.latest, run.second_order = best, None
        return stop

    def _ranked(self, iterate: Iterate) -> tuple[int, float]:
        """Lower is better: the nearly solved by their error, the feasible by F, and the rest by their violation."""
        if (error := iterate.error) <= NEARLY * self._delta:
            return 0, error
        return (1, iterate.f) if iterate.c_norm <= self._delta else (2, iterate.c_norm)
