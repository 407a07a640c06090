"""What watches the steps: one measure of progress, the best iterate of the run, and the signs that it should end."""

import math

import numpy as np

from gmcg_cli._linalg.vectors import largest_product, largest_ratio
from gmcg_cli._solver.auto.starts import Origin
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import constraint_noise
from gmcg_cli._solver.iterate import Iterate, violations
from gmcg_cli._solver.outcome import Stop

FALL = 0.1  # of |F|
SETTLED = 1e-6  # of F's size: a change in one step that is hardly any
SETTLING, SETTLING_IF_PASSED = 3, 12  # idle iterations; after the common test, the stricter one may take a few more
UNMOVED = 1e-13  # units
STILL = 25  # iterations in which x moves no more than that
NEARLY = 10  # times delta: such an iterate is nearly solved
FAR_BETTER = 100  # times smaller an error than the last iterate has
HUGE = 1e8  # times F's unit: multipliers that pull this hard have probably run away
# These are falls of F, and the last two growths of x too, as multiples of their first sizes. Those count as at least
# 1, since a start beside a maximum at 0 has sizes that mean nothing.
DEEP, VERY_DEEP = 1e3, 1e6  # from the first, a fall that doubles is progress; below the second nothing has diverged
DIVERGED = 1e15  # either of the two
DIVERGED_IF_STUCK = 1e10  # both
UNBOUNDED_NOISE = 1e3  # times its rounding: what a row may be violated by, that far out


class Progress:
    """Of one phase. An iterate makes progress if it halves the least violation so far, or the error, or lowers F much.

    The error's record starts afresh with either of the others. `good` is the iterate to go back to.
    """

    def __init__(self, run: Run, first: Origin, start: Iterate) -> None:
        """`first` is where the run began, and `start` where the phase does."""
        self._run, self._first, self._last, self.good = run, first, start, start
        self._least_c, self._error, self._f, self._depth = start.c, math.inf, start.f, DEEP
        self.idle = self._still = 0
        self.is_settled = False  # whether F has stopped changing, with no progress of another kind

    def note(self, iterate: Iterate) -> None:
        units, delta, last, self._last = self._run.units, self._run.options.delta, self._last, iterate
        violation = units.violation(iterate.c)  # the earlier ones are measured again, since the units change
        error = max(violation, units.dual_error(iterate))
        is_as_feasible = violation <= max(units.violation(self.good.c), delta)
        halves_violation = max(violation, delta) < units.violation(self._least_c) / 2
        lowers_f = is_as_feasible and iterate.f < self._f - FALL * abs(self._f)
        if halves_violation:
            self._least_c = iterate.c
        if halves_violation or lowers_f or error < self._error / 2:
            self.good, self._error, self._f = iterate, error, iterate.f
            self.idle, self._still, self.is_settled = 0, 0, False
            return
        if is_as_feasible and iterate.f < self.good.f:
            self.good = iterate
        self._note_idle(last, iterate)

    def _note_idle(self, last: Iterate, iterate: Iterate) -> None:
        units = self._run.units
        self.idle += 1
        if (depth := self._fallen(iterate)) > 2 * self._depth:  # let it run, to see whether F has a floor
            self.idle, self._depth = 0, depth
        wait = SETTLING_IF_PASSED if iterate.passes(self._run.options.delta) else SETTLING
        self.is_settled = self.idle >= wait and abs(iterate.f - last.f) <= SETTLED * (units.f + abs(iterate.f))
        is_still = self.is_settled and units.longest(iterate.x - last.x) <= UNMOVED
        self._still = self._still + 1 if is_still else 0

    def has_stalled(self, patience: float) -> bool:
        """Whether the phase should give up. Raises `Stop` if the problem is unbounded."""
        return self.has_diverged(self._last, is_stuck=False) or self.idle >= patience or self._still >= STILL

    def has_diverged(self, iterate: Iterate, is_stuck: bool = True) -> bool:
        """Raises `Stop` if it has done so within the constraints, as far as rounding can tell."""
        run, fall = self._run, self._fallen(iterate)
        if fall < VERY_DEEP:
            return False
        growth = largest_ratio(iterate.x, np.maximum(self._first.units, 1.0))
        if max(fall, growth) < DIVERGED and not (is_stuck and min(fall, growth) > DIVERGED_IF_STUCK):
            return False
        tolerances = run.units.tolerances(run.options.delta)
        allowed = np.maximum(tolerances, UNBOUNDED_NOISE * constraint_noise(run, iterate))
        if (violations(run.problem, iterate.c) <= allowed).all():
            run.latest = iterate
            raise Stop("unbounded")
        return True

    def _fallen(self, iterate: Iterate) -> float:
        return (self._first.f - iterate.f) / (max(self._run.units.first_f, 1.0) + abs(self._first.f))


def has_run_away(run: Run, iterate: Iterate) -> bool:
    """Of the multipliers."""
    return largest_product(iterate.u, run.units.rows) > HUGE * max(run.units.f, run.units.first_f)


class Record:
    """The best iterate of the whole run, which a failure returns."""

    def __init__(self, run: Run) -> None:
        self._run, self._delta = run, run.options.delta
        self.best = run.latest
        self.least_violation: Iterate | None = None  # at which an attempt has come to rest
        self.was_feasible = False
        self.fell_back = False  # whether the fast steps have ever given up

    def note(self, iterate: Iterate, is_feasible: bool) -> None:
        self.was_feasible |= is_feasible
        if self._rank(iterate) < self._rank(self.best):
            self.best = iterate

    def note_infeasible(self, iterate: Iterate) -> None:
        if self.least_violation is None or iterate.c_norm < self.least_violation.c_norm:
            self.least_violation = iterate

    def ending(self, stop: Stop) -> Stop:
        """Chooses the iterate that a failed run returns. It is not infeasible if it has ever been feasible."""
        run, status = self._run, stop.args[0]
        if status in ("converged", "unbounded", "stopped", "precision_limit") or not run.units.are_read:
            return stop
        if self.least_violation and not self.was_feasible and status != "time_limit":
            run.latest, run.second_order = self.least_violation, None
            return Stop("infeasible")
        is_far_better = self._rank(self.best)[0] == 0 and self.best.error < run.latest.error / FAR_BETTER
        if status in ("infeasible", "no_progress"):
            run.latest, run.second_order = self.best, None
            return Stop("no_progress")
        if self.fell_back or is_far_better:  # or else the last is the one to resume from
            run.latest, run.second_order = self.best, None
        return stop

    def _rank(self, iterate: Iterate) -> tuple[int, float]:
        """Lower is better: the nearly solved by their error, the feasible by F, and the rest by their violation."""
        units = self._run.units
        violation = units.violation(iterate.c)
        if violation > NEARLY * self._delta:
            return 2, violation
        if iterate.passes(self._delta) or units.dual_error(iterate) <= NEARLY * self._delta:
            return 0, iterate.error
        return 1, iterate.f
