"""`auto`: fast steps for as long as they make progress, safe ones when they do not, and a check at the end."""

from dataclasses import replace
from itertools import count
from typing import NoReturn

import numpy as np

from gmcg_cli._linalg.vectors import largest, norm, norm1
from gmcg_cli._solver.auto import starts
from gmcg_cli._solver.auto.barrier import Barrier, State, absorbed
from gmcg_cli._solver.auto.curvature import Curvature
from gmcg_cli._solver.auto.fast import FastSteps
from gmcg_cli._solver.auto.guard import Progress, Record, has_run_away
from gmcg_cli._solver.auto.saddles import Check, check_curvature, still_definite
from gmcg_cli._solver.auto.safe import SafeSteps
from gmcg_cli._solver.auto.subproblem import STIFFNESS, Subproblem
from gmcg_cli._solver.auto.system import NewtonSystem
from gmcg_cli._solver.auto.warm import WarmSteps
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.loop import Method
from gmcg_cli._solver.outcome import Stop

PATIENCE, BARRIER_PATIENCE = 12, 30  # fast steps without progress; they double with each round
SAFE_PATIENCE = 300
STAGES = 3  # that the safe mode has to win before the fast one is tried again; they double too
ATTEMPTS = 4
FIRST_STIFFNESS = 0.1  # of the safe mode; each attempt starts ten times stiffer, and so strays less
NEAR = 1e-3  # from an iterate with this relative error, the safe mode keeps the multipliers and starts stiffer
RUNAWAY = 10  # multipliers that leave this many times F's gradient in the Lagrangian's are worse than none
RUNAWAY_MU = 1e8  # times the size of F: the violation's price has been rising without end
PROJECTIONS = 10


class _GoOn(Exception):
    """The test was passed, but there is more to do from the state that is the argument."""


class Auto(Method):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._curvature, self._system, self._record = Curvature(run), NewtonSystem(run), Record(run)
        self._steps: FastSteps | None = None  # while they are being taken

    def optimise(self) -> NoReturn:
        try:
            self._attempts()
        except Stop as stop:
            raise self._record.ending(stop, self._curvature) from None
        finally:
            self._system.release()

    def _attempts(self) -> NoReturn:
        """A local method can come to rest at a least violation, or a kink. Then it tries from other starts."""
        run, attempt, states = self.run, 0, [self._begin()]  # in a list, so that the phase alone holds the state
        while True:
            try:
                self._test(states[0])
                if attempt % 2:  # attempts differ in their first mode too
                    states.append(self._safe(states.pop().iterate, 1.0, attempt, STAGES))
                for rounds in count():  # the safe mode keeps the run ever longer, so its theory applies
                    good, error = self._fast(states, 2**rounds)
                    states.append(self._safe(good, error, attempt, (STAGES + 1) * 2**rounds - 1))
            except _GoOn as going:
                states = [going.args[0]]
            except Stop as stop:
                if stop.args[0] == "infeasible":
                    self._record.note_infeasible(run.latest)
                attempt += 1
                hopeless = attempt == ATTEMPTS or self._record.best.passes(run.options.delta) or not run.problem.m
                if hopeless or stop.args[0] not in ("infeasible", "no_progress"):
                    raise
                states = [self._barrier.enter(starts.scattered(run, self._first, attempt))]

    def _begin(self) -> State:
        run, start = self.run, self.run.latest
        run.units.adopt(start, self._curvature(start)[0], self._curvature.is_known)
        if start.z is not None and self._curvature.is_known and (largest(start.u) or largest(start.z)):
            self._warm(start)
        self._barrier = barrier = Barrier(run, start)
        start = absorbed(run, start, touching=run.options.delta)
        state = barrier.enter(start, barrier.relative_error(start))
        self._first = starts.Origin.of(state.iterate)
        solved = state.mu and run.units.stationary(start) and run.units.small_terms_hold(start, run.constraints)
        if solved and (passed := self._check(state).passed) is not False:  # it takes room to see the curvature
            run.second_order, run.latest = passed, start
            raise Stop("converged")
        return state

    def _warm(self, iterate: Iterate) -> None:
        """Returns only if the start was not near a minimum after all."""
        run, steps = self.run, WarmSteps(self._system, iterate)
        while not run.units.stationary(iterate):
            run.check_limits()
            if (moved := steps.step(iterate, self._curvature(iterate))) is None:
                return
            self._count(iterate := moved, 1.0)
        if steps.definite and run.units.small_terms_hold(iterate, run.constraints):
            run.second_order = True
            raise Stop("converged")

    def _fast(self, states: list[State], patience: float) -> tuple[Iterate, float]:
        """Once progress stops, returns the iterate to go back to, and its relative error."""
        run, system, record = self.run, self._system, self._record
        self._steps = steps = FastSteps(system)
        sub, may_centre = self._informed(states.pop()), not record.fell_back
        progress = Progress(run, self._first, sub.iterate)
        patience *= np.inf if not run.problem.m else BARRIER_PATIENCE if sub.state.mu else PATIENCE
        while not progress.has_stalled(sub.h, patience):
            runaway = sub.state.mu > RUNAWAY_MU * max(run.units.first, sub.slope, abs(sub.iterate.f))
            if runaway or (state := steps.step(sub)) is None:
                progress.has_stalled(sub.h, patience, stuck=True)
                break
            iterate = state.iterate
            if may_centre and steps.blocked and steps.definite:
                may_centre, after = False, self._subproblem(state)
                if np.array_equal(iterate.a, sub.iterate.a) and np.array_equal(after.h, sub.h):  # an LP or a QP
                    self._steps, state = (steps := FastSteps(system)), starts.centred(system, after)
                    progress = Progress(run, self._first, state.iterate)
            elif not (state.mu or steps.pure) and self._multipliers_mislead(iterate):
                state = starts.with_least_squares(system, Subproblem(self._barrier, state, (sub.h, None)))
            del sub  # before the next is made, for the sake of memory
            sub = self._visit(state, progress)
        self._seek_feasible_path(sub, progress)
        choices = [progress.good] if record.fell_back else [progress.good, record.best]
        error, good = min(((self._barrier.relative_error(each), each) for each in choices), key=lambda pair: pair[0])
        return (good, error) if error < NEAR else (progress.good, 1.0)

    def _multipliers_mislead(self, iterate: Iterate) -> bool:
        """If they are left so, they feed on themselves through G."""
        return iterate.g_norm > max(RUNAWAY * norm(iterate.gradient), self.run.units.tolerance(iterate))

    def _safe(self, iterate: Iterate, error: float, attempt: int, stages: int) -> State:
        """Returns once it has won so many stages."""
        run, self._steps, self._record.fell_back = self.run, None, True
        if error == 1 or has_run_away(iterate):
            iterate, error = run.with_multipliers(iterate, np.zeros(len(iterate.u))), max(error, 1e-3)
        sub = self._informed(self._barrier.enter(iterate, error))
        # A chain of m rows, as of a differential equation, is m^2 times softer than one of its links.
        chain = run.problem.m**2 if sub.state.mu and not attempt else 1
        stiffness = min(FIRST_STIFFNESS * 10**attempt * max(1 / max(error, 1e-6), chain), STIFFNESS)
        steps, progress = SafeSteps(self._system, sub, stiffness), Progress(run, self._first, sub.iterate)
        while steps.won < stages:
            if progress.has_stalled(sub.h, SAFE_PATIENCE if attempt < ATTEMPTS - 1 and run.problem.m else np.inf):
                self._seek_feasible_path(sub, progress)
                raise Stop("no_progress")
            sub = self._visit(steps.step(sub), progress)
        return sub.state

    def _seek_feasible_path(self, sub: Subproblem, progress: Progress) -> None:
        """If F has fallen without end off the constraints, the problem is unbounded only if it stays so on them."""
        iterate = sub.iterate
        for _ in range(PROJECTIONS):
            if not (iterate.finite and progress.has_diverged(iterate)):
                return
            state = self._barrier.enter(iterate, 0.0)
            iterate = starts.projected(self._system, Subproblem(self._barrier, state, (sub.h, None)))

    def _visit(self, state: State, progress: Progress) -> Subproblem:
        """Count an iteration, and test it."""
        run, iterate = self.run, state.iterate
        if max(iterate.c_norm, iterate.complementarity / iterate.scale) <= run.options.delta < iterate.error:
            state = replace(state, iterate=(iterate := absorbed(run, iterate)))
        progress.note(iterate)
        self._count(iterate, state.alpha)
        self._test(state)
        return self._subproblem(state)

    def _count(self, iterate: Iterate, alpha: float) -> None:
        self._record.note(iterate)
        self.run.work.nit += 1
        self.run.report(iterate, alpha)

    def _test(self, state: State) -> None:
        """Beyond Step 2's test: F's own units, the sum of the products, each row's own terms, and the curvature."""
        run, iterate, units = self.run, state.iterate, self.run.units
        run.second_order = None
        if units.stationary(iterate) and (not units.adapts or self._barrier.has_closed(state)):
            if units.small_terms_hold(iterate, run.constraints):
                run.latest, (run.second_order, escape) = iterate, self._check(state)
                if not (escape and (run.saddle is None or iterate.f < run.saddle.f) and (lower := escape())):
                    raise Stop("converged")
                run.check_limits()
                run.saddle = iterate
                self._record.restart(lower.iterate)
                self._count(lower.iterate, 1.0)
                raise _GoOn(lower)
            if self._barrier.is_too_wide():
                self._barrier = Barrier(run, iterate)
                raise _GoOn(self._barrier.enter(iterate, 0.0))
        run.check_limits()

    def _check(self, state: State) -> Check:
        steps = self._steps
        if not self._curvature.is_known:
            return Check(None)
        if steps and steps.definite and still_definite(steps.definite, state, self._first.x, self._curvature):
            return Check(True)
        sub = Subproblem(self._barrier, state, self._curvature(state.iterate))
        return check_curvature(self._system, sub, steps.stiffening if steps else 1.0)

    def _subproblem(self, state: State) -> Subproblem:
        """With no objective the multipliers mean nothing, and fast steps are Newton's for the equations alone."""
        iterate, first = state.iterate, self._first
        if self._steps and not first.slope and iterate.x is not first.x and not largest(iterate.gradient):
            return Subproblem(self._barrier, state, (np.zeros(self._system.hessian.size), None))
        return Subproblem(self._barrier, state, self._curvature(iterate))

    def _informed(self, state: State) -> Subproblem:
        """If F is all but linear, the curvature that matters is the constraints', which takes multipliers to see."""
        sub, iterate = self._subproblem(state), state.iterate
        unweighted = not state.mu and len(iterate.u) > 0 and largest(iterate.u) == 0
        if unweighted and 10 * norm1(sub.h) * sub.extent < norm1(iterate.gradient):
            return self._subproblem(starts.with_least_squares(self._system, sub))
        return sub
