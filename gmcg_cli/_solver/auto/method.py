"""`auto`: fast steps for as long as they make progress, and safe ones when they do not.

A run is a chain of phases, as in the outline of docs/auto.md. Each goes on from the course's state, and returns the
phase that comes next. Only `Stop` ends the chain.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import largest, norm, sum_of_products
from gmcg_cli._model.problem import moved_back
from gmcg_cli._solver.auto import starts
from gmcg_cli._solver.auto.barrier import Barrier, State, absorbed
from gmcg_cli._solver.auto.certificate import is_linear_conflict, suspects_conflict
from gmcg_cli._solver.auto.course import Course
from gmcg_cli._solver.auto.curvature import Curvature
from gmcg_cli._solver.auto.fast import FastSteps
from gmcg_cli._solver.auto.first_units import TINY, read_units
from gmcg_cli._solver.auto.guard import Progress, has_run_away
from gmcg_cli._solver.auto.restoration import Restoration
from gmcg_cli._solver.auto.saddles import Check
from gmcg_cli._solver.auto.safe import SafeSteps
from gmcg_cli._solver.auto.subproblem import STIFFNESS, Subproblem
from gmcg_cli._solver.auto.warm import WarmSteps
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.loop import Method
from gmcg_cli._solver.outcome import Stop

PATIENCE, BARRIER_PATIENCE = 12, 30  # fast steps without progress; they double with each round
SAFE_PATIENCE = 300
STAGES = 3  # that the safe mode has to win before the fast one is tried again; they about double too
ATTEMPTS = 4
FIRST_STIFFNESS = 0.1  # of the safe mode; each attempt starts ten times stiffer, and so strays less
NEAR = 1e-3  # from an iterate with this error in units, the safe mode keeps the multipliers and starts stiffer
ROOM = 1e-2  # the error that the barrier is entered with, where a point needs room to leave its limits
MISLEADING = 10  # multipliers that leave this many times F's gradient in the Lagrangian's are worse than none
ALL_BUT_LINEAR = 10  # F's slope, over its curvature
RUNAWAY_MU = 1e8  # times the size of F: the violation's price has been rising without end
SUSPICIONS = 2  # fast steps in a row whose multipliers point to a conflict
PROJECTIONS = 10

Phase = Callable[[], Any]  # it returns the next


@dataclass
class Attempt:
    """A run from one start."""

    number: int = 0
    rounds: int = 0  # of fast and safe steps
    has_restored: bool = False


class Auto(Method):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._course, self._attempt = Course(run), Attempt()
        self._system, self._record = self._course.system, self._course.record

    def optimise(self) -> NoReturn:
        phase: Phase = self._begin
        try:
            while True:
                phase = phase()
        except Stop as stop:
            raise self._record.ending(stop) from None
        finally:
            self._system.release()

    # The phases.

    def _begin(self) -> Phase:
        run, course, start = self.run, self._course, self.run.latest
        is_warm = largest(start.u) > 0 or (start.z is not None and largest(start.z) > 0)
        given = start.x if is_warm or start.z is None else moved_back(start.x, run.problem.lower, run.problem.upper)
        if not run.units.are_read:
            read_units(run, start, given, course.curvature, is_warm)
            source = run.problem.source
            run.thrifty_start = start.x if source.is_draft or source.is_hessian_costly else None
        course.judge.note(start)
        start = absorbed(run, start, touching=run.options.delta)
        error = starts.relative_error(run, start)
        is_at_rest = is_warm and largest(start.x) < TINY * largest(run.units.x)
        if start.z is not None and (is_warm or error < ROOM) and not self._take_warm_steps(start):
            error = max(error, ROOM)
        if is_at_rest and run.cold_start is not None:  # as a control loop at 0 is: its rounding errors tell no sizes
            return self._start_cold
        course.barrier = Barrier(run, course.success, start)
        course.state = course.barrier.enter(start, error, given)
        course.first = starts.Origin.of(run, course.state.iterate)
        course.test()
        return self._fast

    def _fast(self) -> Phase:
        run, course = self.run, self._course
        if course.draft_has_failed:
            return self._start_thoroughly
        steps = course.fast = FastSteps(self._system)
        sub = self._informed()
        progress = Progress(run, course.first, sub.iterate)
        patience = 2**self._attempt.rounds * (BARRIER_PATIENCE if sub.state.mu else PATIENCE)
        may_centre, suspicions = not self._record.fell_back, 0
        while not (progress.has_stalled(patience if run.problem.m else np.inf) or self._mu_has_run_away(sub)):
            if (state := steps.step(sub)) is None:
                break
            is_suspect = self._may_restore() and suspects_conflict(run, sub.state, state, steps.v)
            suspicions = suspicions + 1 if is_suspect else 0
            if may_centre and steps.blocked and steps.definite:
                may_centre = False
                if centred := self._centred(sub, state):
                    state, progress = centred, Progress(run, course.first, centred.iterate)
                    steps = course.fast = FastSteps(self._system)
            elif not (state.mu or steps.was_newtons) and self._multipliers_mislead(state.iterate):
                state = starts.with_least_squares(self._system, Subproblem(course.barrier, state, (sub.h, None)))
            del sub  # before the next is made, for the sake of memory
            if course.visit(state, progress):
                return self._fast
            if suspicions == SUSPICIONS:
                return self._start_thoroughly if run.thrifty_start is not None else self._restore
            sub = course.subproblem(course.state)
        if self._rest(sub, progress):
            return self._fast
        return self._start_thoroughly if run.thrifty_start is not None else self._fall_back(progress.good)

    def _safe(self, error: float) -> Phase:
        run, course, attempt = self.run, self._course, self._attempt
        sub = self._informed()
        # A chain of m rows, as of a differential equation, is m^2 times softer than one of its links.
        chain = run.problem.m**2 if sub.state.mu and not attempt.number else 1
        stiffness = FIRST_STIFFNESS * 10**attempt.number * max(1 / max(error, NEAR**2), chain)
        steps = SafeSteps(self._system, sub, min(stiffness, STIFFNESS))
        progress = Progress(run, course.first, sub.iterate)
        patience = SAFE_PATIENCE if attempt.number < ATTEMPTS - 1 and run.problem.m else np.inf
        while steps.won < (STAGES + 1) * 2**attempt.rounds - 1:
            if steps.is_flat and self._may_restore():
                return self._restore
            if steps.has_given_up or progress.has_stalled(patience):
                if self._rest(sub, progress):
                    return self._fast
                return self._restore if self._may_restore() else self._start_again
            if course.visit(steps.step(sub), progress):
                return self._fast
            sub = course.subproblem(course.state)
        attempt.rounds += 1
        return self._fast

    def _restore(self) -> Phase:
        run, course = self.run, self._course
        course.fast, self._attempt.has_restored, self._record.fell_back = None, True, True
        start = starts.without_multipliers(run, course.state.iterate)
        barrier = Barrier(run, course.success, start, pins=False)  # a row that pins a variable may have to give
        steps = Restoration(self._system, barrier, barrier.enter(start, ROOM))
        state = steps.first
        while not course.success.rows_hold(state.iterate):
            if steps.is_least:
                return self._found_infeasible(state.iterate, steps.y)
            if steps.has_stalled:
                return self._start_again
            run.check_limits()
            state = steps.step(Subproblem(barrier, state, course.curvature.if_known(state.iterate)))
            run.units.renew(state.iterate, lambda: np.zeros(self._system.hessian.size))  # G is not F's here
            course.count(state.iterate, state.alpha)
        course.state = course.barrier.enter(starts.without_multipliers(run, state.iterate), ROOM)
        course.test()
        return self._fast

    def _start_again(self) -> Phase:
        """A local method can come to rest at a least violation, or a kink. Then it tries from other starts."""
        run, course, best = self.run, self._course, self._record.best
        if run.cold_start is not None:
            return self._start_cold
        number = self._attempt.number + 1
        if number == ATTEMPTS or best.passes(run.options.delta) or not run.problem.m:
            if course.only_rounding_is_left(best):
                run.latest = best
                raise Stop("precision_limit")
            raise Stop("no_progress")
        self._attempt, course.fast = Attempt(number), None
        course.state = course.barrier.enter(starts.scattered(run, course.first, number))
        course.test()
        return self._fall_back(course.state.iterate) if number % 2 else self._fast  # they differ in their first mode

    def _start_cold(self) -> Phase:
        """Forget a warm start that has led nowhere, and run as if there had been none."""
        run, course = self.run, self._course
        start = starts.cold(run)
        if not start.finite:
            return self._start_again
        run.latest, run.units.are_read, run.saddle = start, False, None
        course.curvature, course.fast = Curvature(run), None
        self._attempt, self._record.fell_back = Attempt(), False
        self._system.forget()
        return self._begin

    def _start_thoroughly(self) -> Phase:
        """Cheap derivatives have led nowhere. Run from the start with accurate ones."""
        run, source = self.run, self.run.problem.source
        source.end_draft(is_trusted=False)
        source.is_hessian_costly = run.has_drafted = self._course.draft_has_failed = False
        if run.cold_start is None:
            run.cold_start = run.thrifty_start
        run.thrifty_start = None
        return self._start_cold

    # What leads from one phase to the next.

    def _take_warm_steps(self, iterate: Iterate) -> bool:
        """Returns only if they do not end the run, and then says whether they found no negative curvature."""
        run, course = self.run, self._course
        steps, hessian = WarmSteps(self._system, iterate), course.curvature(iterate)
        while True:
            if course.judge.is_candidate(iterate, lambda last=hessian[0]: last):  # type: ignore[misc]
                if (factor := steps.definite_factor(iterate, hessian)) is None:
                    return False
                course.judge.decide(iterate, Check(course.curvature.is_known or None, factor))
            if not course.curvature.is_known:
                return True
            run.check_limits()
            hessian = course.curvature(iterate)
            if (moved := steps.step(iterate, hessian)) is None:
                return not steps.is_indefinite
            iterate = moved
            run.units.renew(iterate, lambda last=hessian[0]: last)  # type: ignore[misc]
            course.count(iterate, 1.0)

    def _fall_back(self, good: Iterate) -> Phase:
        """Go back to a good iterate for the safe steps, with its multipliers if it is near a solution."""
        run, course, record = self.run, self._course, self._record
        has_had_its_turn = self._attempt.rounds > 0 or 2 * run.work.nit > run.options.max_iter
        if run.cold_start is not None and has_had_its_turn:
            return self._start_cold
        iterate = good if record.fell_back else min(good, record.best, key=partial(starts.relative_error, run))
        error = starts.relative_error(run, iterate)
        if error >= NEAR:
            error, iterate = 1.0, starts.without_multipliers(run, good)
        elif has_run_away(run, iterate):
            error, iterate = NEAR, starts.without_multipliers(run, iterate)
        course.state, course.fast, record.fell_back = course.barrier.enter(iterate, error), None, True
        return partial(self._safe, error)

    def _found_infeasible(self, least: Iterate, y: Floats) -> Phase:
        """No other start can help rows that are linear."""
        run = self.run
        self._record.note_infeasible(starts.with_unit_multipliers(run, least))
        elsewhere = starts.scattered(run, starts.Origin.of(run, least), 2)
        if is_linear_conflict(run, least, y, elsewhere):
            raise Stop("infeasible")
        return self._start_again

    def _rest(self, sub: Subproblem, progress: Progress) -> bool:
        """The steps can go no further. As `Course.test`, and it raises `Stop` too if the problem is unbounded."""
        course, iterate = self._course, sub.iterate
        if course.test(at_rest=True):
            return True
        # If F has fallen without end off the constraints, the problem is unbounded only if it stays so on them.
        for _ in range(PROJECTIONS):
            if not (iterate.finite and progress.has_diverged(iterate)):
                break
            state = course.barrier.enter(iterate, 0.0)
            iterate = starts.projected(self._system, Subproblem(course.barrier, state, (sub.h, None)))
        return False

    def _may_restore(self) -> bool:
        return not (self._attempt.has_restored or self._record.was_feasible)

    def _mu_has_run_away(self, sub: Subproblem) -> bool:
        units = self.run.units
        return sub.state.mu > RUNAWAY_MU * max(units.first_f, units.f, sub.slope, abs(sub.iterate.f))

    def _centred(self, before: Subproblem, state: State) -> State | None:
        """Mehrotra's start, if the step has changed no derivative, as in an LP or a QP."""
        after = self._course.subproblem(state)
        is_quadratic = np.array_equal(after.iterate.a, before.iterate.a) and np.array_equal(after.h, before.h)
        return starts.centred(self._system, after) if is_quadratic else None

    def _multipliers_mislead(self, iterate: Iterate) -> bool:
        """If they are left so, they feed on themselves through G."""
        units = self.run.units
        least = self.run.options.delta * units.f
        return norm(iterate.g * units.x) > max(MISLEADING * norm(iterate.gradient * units.x), least)

    def _informed(self) -> Subproblem:
        """If F is all but linear, the curvature that matters is the constraints', which takes multipliers to see."""
        course, units = self._course, self.run.units
        sub, iterate = course.subproblem(course.state), course.state.iterate
        if course.state.mu or not len(iterate.u) or largest(iterate.u):
            return sub
        if ALL_BUT_LINEAR * units.curvature(sub.h) >= sum_of_products(iterate.gradient, units.x) / len(iterate.x):
            return sub
        course.state = starts.with_least_squares(self._system, sub)
        return course.subproblem(course.state)
