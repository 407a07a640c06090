"""When a run ends as a success: the test, the common test beside it, and the check of the curvature."""

from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._linalg.vectors import dot, largest, norm
from gmcg_cli._solver.auto.saddles import Check
from gmcg_cli._solver.auto.success import LEEWAY, Newton, Success
from gmcg_cli._solver.auto.system import Factor
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import at_rounding_level, constraint_noise
from gmcg_cli._solver.iterate import Iterate, violations
from gmcg_cli._solver.outcome import Stop

FAST = 0.1  # of the last step: with a next one this short, the convergence is faster than linear
IDLE = 2  # iterations that neither change F nor halve the common test's error: a user's call then does without it


class Judge:
    """A run that has passed the test goes on toward the common one, while that comes nearer.

    In a record with a stated delta, the common test alone decides.
    """

    def __init__(self, run: Run, success: Success) -> None:
        self._run, self._success = run, success
        self._common_alone = run.options.absolute and not run.own_units
        self._error, self._f, self._idle = np.inf, np.inf, 0
        self._before = self._x = run.latest.x  # of the last two iterates
        self.granted: Iterate | None = None  # the last iterate that passed the test, but not what else was asked

    def note(self, iterate: Iterate) -> None:
        is_idle = iterate.error >= self._error / 2 and abs(iterate.f - self._f) <= self._run.options.delta * abs(
            iterate.f
        )
        self._idle, self._f = self._idle + 1 if is_idle else 0, iterate.f
        self._error, self._before, self._x = iterate.error, self._x, iterate.x
        self._success.note(iterate)

    @property
    def is_idle(self) -> bool:
        return self._idle >= IDLE

    def is_candidate(self, iterate: Iterate, hessian: Callable[[], Floats], at_rest: bool = False) -> bool:
        """Whether it passes all that takes no factor."""
        run, success, leeway = self._run, self._success, self._leeway(at_rest)
        passes = iterate.passes(run.options.delta)
        if self._common_alone and passes:
            return True
        is_aim_met = passes and success.duality_gap(iterate) <= leeway * success.gap_aimed(iterate)
        if not (is_aim_met or at_rest or (self.is_idle and self._is_enough(iterate))):
            return False
        is_estimate = run.options.hessian == "limited-memory"  # which can make the fall look like nothing
        if is_estimate and not (passes or at_rounding_level(run, iterate, hessian())):
            return False
        return success.rows_hold(iterate, leeway) and success.first_order_holds(iterate, hessian(), leeway)

    def decide(self, iterate: Iterate, check: Check, at_rest: bool = False) -> None:
        """Raises `Stop` if a candidate with no way down from it is a success."""
        run, success = self._run, self._success
        if not (self._common_alone and iterate.passes(run.options.delta)):
            if not success.falls_no_further(iterate, self._newton(iterate, check.factor), self._leeway(at_rest)):
                return
            if not at_rest and self._gains_digits(iterate, check.factor):
                return
            self.granted = iterate
            if not self._is_enough(iterate):
                return
            run.tolerable_errors = success.tolerable_errors
        run.latest, run.second_order = iterate, check.passed
        raise Stop("converged")

    def _leeway(self, at_rest: bool) -> float:
        """The run settles for the test itself at its start, whose units are read afresh, and at its end."""
        return LEEWAY if at_rest or self._run.work.nit in (0, self._run.options.max_iter) else 1.0

    def _gains_digits(self, iterate: Iterate, factor: Factor) -> bool:
        """Whether the rows still leave x wrong by more than delta, and are converging so fast that a step mends it."""
        run, problem = self._run, self._run.problem
        if not iterate.c_norm or run.work.nit >= run.options.max_iter:
            return False
        c = iterate.c * (problem.constraint_lower == problem.constraint_upper)
        length = run.units.longest(factor.correction(c))
        return run.options.delta < length < FAST * run.units.longest(self._x - self._before)

    def _is_enough(self, iterate: Iterate) -> bool:
        """For the caller, if it passes the test. A record needs the common test, and so does a stated delta."""
        run, delta = self._run, self._run.options.delta
        if not run.own_units:
            return iterate.passes(delta)
        if not run.options.absolute:
            return True
        rounding = min(10, delta / EPS) * constraint_noise(run, iterate)  # a delta below it asks for exactness
        beyond_rounding = np.maximum(violations(run.problem, iterate.c) - rounding, 0.0)
        return iterate.dual_error <= delta * iterate.scale and norm(beyond_rounding) <= delta

    def _newton(self, iterate: Iterate, factor: Factor) -> Newton:
        """There are two bounds on the fall. The second leaves out the products of the limits that are not active."""
        slacks, no_c = factor.equations.slots > 0, np.zeros(len(iterate.u))
        g = np.concatenate((iterate.g, no_c[slacks]))
        d = factor.relaxed(g, no_c).d
        fall = -dot(g, d) / 2 + self._success.duality_gap(iterate)
        if iterate.z is not None and factor.has_barrier and fall > self._success.gap_allowed(iterate):
            g = np.concatenate((iterate.g - iterate.z, -iterate.u[slacks]))
            d = factor.relaxed(g, no_c).d
            fall = min(fall, -2 * dot(g, d))
        units = self._run.units
        is_shifts = factor.shift * units.length(d) ** 2 > -dot(g, d) / 2  # the shift, not G, has made the step so short
        return Newton(fall, units.longest(d), -dot(g, d) / units.longest(d) if is_shifts and largest(d) else 0.0)
