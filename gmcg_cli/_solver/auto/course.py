"""Where a run stands, and what each new iterate goes through: new units, the count, the record and the test."""

from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.vectors import largest
from gmcg_cli._solver.auto.barrier import Barrier, State, absorbed
from gmcg_cli._solver.auto.curvature import Curvature, thrift_is_overdue
from gmcg_cli._solver.auto.fast import FastSteps
from gmcg_cli._solver.auto.guard import Progress, Record, has_run_away
from gmcg_cli._solver.auto.judge import Judge
from gmcg_cli._solver.auto.saddles import CLOSED, Check, check_curvature, still_definite
from gmcg_cli._solver.auto.starts import Origin
from gmcg_cli._solver.auto.subproblem import Subproblem
from gmcg_cli._solver.auto.success import Success
from gmcg_cli._solver.auto.system import NewtonSystem
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import at_rounding_level
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.outcome import Stop

SHORT_STEP = 1e-3  # of a full one: a line search that ends below this has been misled by a draft


class Course:
    """`visit` and `test` raise `Stop` at a success or a limit. They return True if they have replaced `state`."""

    barrier: Barrier
    state: State
    first: Origin

    def __init__(self, run: Run) -> None:
        self.run, self.success, self.curvature, self.record = run, Success(run), Curvature(run), Record(run)
        self.system, self.judge = NewtonSystem(run, self.success), Judge(run, self.success)
        self.fast: FastSteps | None = None  # while such steps are being taken
        self.draft_has_failed = False  # the run is then to begin again without one

    def subproblem(self, state: State) -> Subproblem:
        """With no objective the multipliers mean nothing, and fast steps are Newton's for the equations alone."""
        iterate, first = state.iterate, self.first
        has_no_objective = not first.slope and iterate.x is not first.x and not largest(iterate.gradient)
        if self.fast and has_no_objective:
            return Subproblem(self.barrier, state, (np.zeros(self.system.hessian.size), None))
        return Subproblem(self.barrier, state, self.curvature(iterate))

    def visit(self, state: State, progress: Progress) -> bool:
        iterate, delta = state.iterate, self.run.options.delta
        only_gradient_is_left = max(iterate.c_norm, iterate.complementarity / iterate.scale) <= delta < iterate.error
        if only_gradient_is_left:
            iterate = absorbed(self.run, iterate)
            state = replace(state, iterate=iterate)
        self.state = state
        self.renew_units(iterate)
        progress.note(iterate)
        self.count(iterate, state.alpha)
        return self.test(at_rest=progress.is_settled and self._is_at_rounding_level(iterate))

    def renew_units(self, iterate: Iterate) -> None:
        self.run.units.renew(iterate, lambda: self.curvature(iterate)[0])

    def count(self, iterate: Iterate, alpha: float) -> None:
        self.record.note(iterate, self.success.rows_hold(iterate))
        self.judge.note(iterate)
        self.run.work.nit += 1
        self.run.report(iterate, alpha)

    def test(self, at_rest: bool = False) -> bool:
        """`at_rest` says that the steps can go no further."""
        run, iterate = self.run, self.state.iterate
        run.second_order = None
        is_candidate = self.judge.is_candidate(iterate, lambda: self.curvature(iterate)[0], at_rest)
        if run.problem.source.is_draft and (is_candidate or at_rest or self._has_outgrown_draft()):
            self.end_draft()
            return True
        # Short of the common test, a success would rest on a Hessian whose differences the draft has chosen.
        is_doubtful = (is_candidate or at_rest) and not iterate.passes(run.options.delta)
        if run.has_drafted and (is_doubtful or (thrift_is_overdue(run) and not is_candidate)):
            self.draft_has_failed = True
            return True
        if is_candidate:
            check = self._check_curvature()
            is_new = run.saddle is None or iterate.f < run.saddle.f
            if check.escape and is_new and (lower := check.escape()):
                self._leave_saddle(lower)
                return True
            self.judge.decide(iterate, check, at_rest)
        if at_rest and self.only_rounding_is_left(iterate):
            run.latest = iterate
            raise Stop("precision_limit")
        run.check_limits()
        if not self.barrier.is_too_wide(self.state):
            return False
        self.barrier = Barrier(run, self.success, iterate)
        self.state = self.barrier.enter(iterate, 0.0)
        return True

    def end_draft(self) -> None:
        """Go on from the same state with accurate derivatives, and test it."""
        run, old = self.run, self.state.iterate
        run.problem.source.end_draft()
        run.has_drafted = True
        iterate = run.derive(old, old.u, old.z)
        if not iterate.finite:
            raise Stop("no_progress")
        self.record.best = run.latest = iterate
        self.state = replace(self.state, iterate=iterate)
        if self.fast:
            self.fast.definite = None
        self.test()

    def _has_outgrown_draft(self) -> bool:
        return 0 < self.state.alpha < SHORT_STEP or self.judge.is_idle or thrift_is_overdue(self.run)

    def only_rounding_is_left(self, iterate: Iterate) -> bool:
        """The test is passed and the common one out of reach, or the gradient is down to its differences' noise."""
        is_noisy = self.run.problem.gradient_noise(iterate.x, iterate.f) > 0
        return (is_noisy or self.judge.granted is iterate) and self._is_at_rounding_level(iterate)

    def _is_at_rounding_level(self, iterate: Iterate) -> bool:
        """Multipliers that have run away bring rounding errors that would excuse anything."""
        return not has_run_away(self.run, iterate) and at_rounding_level(self.run, iterate, self.curvature(iterate)[0])

    def _check_curvature(self) -> Check:
        fast, state, is_known = self.fast, self.state, self.curvature.is_known
        if fast and fast.definite and is_known:
            last, factor = fast.definite
            is_current = factor is self.system.latest and last.iterate is not self.curvature.last_estimated
            if is_current and still_definite(last, state, self.first.x, self.curvature):
                return Check(True, factor)
        if state.mu > CLOSED * self.run.options.delta * self.run.units.f:  # as at the start: it would hide a saddle
            state = self.barrier.enter(state.iterate, 0.0)
        sub = Subproblem(self.barrier, state, self.curvature(state.iterate))
        return check_curvature(self.system, sub, fast.stiffening if fast else np.ones(len(state.c)), is_known)

    def _leave_saddle(self, lower: State) -> None:
        run, saddle = self.run, self.state.iterate
        run.latest, run.second_order = saddle, False
        run.check_limits()
        run.saddle, self.record.best = saddle, lower.iterate
        self.state, self.fast = lower, None
        self.renew_units(lower.iterate)
        self.count(lower.iterate, 1.0)
        self.test()
