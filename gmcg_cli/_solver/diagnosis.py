"""Why a run that has not converged should end: rounding, an unbounded objective, or no progress."""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._linalg.vectors import largest, norm
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, violations
from gmcg_cli._solver.outcome import Stop

_PATIENCE = 3  # iterations without a better error, before it is compared with the rounding error
_AMONG_LIMITS = 1e-6  # of a slight violation: rows far inside their limits add to the terms that it is judged by
_STILL = 25  # iterations in which x hardly moves


class Watchdog:
    """Ends a run that goes on accepting steps and getting nowhere."""

    def __init__(self, run: Run, start: Iterate) -> None:
        self._run, self._last = run, start
        self._first_f, self._first_size = start.f, 1 + largest(start.x)
        self._best = np.inf
        self._idle = self._still = 0

    def inspect(self, iterate: Iterate, h: Floats) -> None:
        run, last, self._last = self._run, self._last, iterate
        error = max(iterate.c_norm, iterate.dual_error)
        self._idle = 0 if error < self._best / 2 else self._idle + 1
        self._best = min(self._best, error)
        if (fall := self._fall(iterate)) > 1e6:
            far = max(fall, self._growth(iterate)) > 1e15
            share = _AMONG_LIMITS if run.has_inequalities else 1.0
            feasible = iterate.c_norm <= max(run.options.delta, share * slight_violation(run, iterate))
            if (far and feasible) or min(fall, self._growth(iterate)) > 1e20:
                raise Stop("unbounded")
        settled = self._idle >= _PATIENCE and abs(iterate.f - last.f) <= 1e-6 * (1.0 + abs(iterate.f))
        self._still = self._still + 1 if settled and not has_moved(last.x, iterate.x) else 0
        if self._still >= _STILL or (settled and error < 1e3 * self._best and at_rounding_level(run, iterate, h)):
            raise Stop(self.why_stuck(iterate, h))

    def why_stuck(self, iterate: Iterate, h: Floats) -> str:
        if at_rounding_level(self._run, iterate, h):
            return "precision_limit"
        return "unbounded" if min(self._fall(iterate), self._growth(iterate)) > 1e9 else "no_progress"

    def _fall(self, iterate: Iterate) -> float:
        return (self._first_f - iterate.f) / (1.0 + abs(self._first_f))

    def _growth(self, iterate: Iterate) -> float:
        return largest(iterate.x) / self._first_size


def constraint_noise(run: Run, iterate: Iterate) -> Floats:
    """How far each constraint moves when every variable changes in its last digit."""
    return EPS * run.problem.jacobian_pattern.times(np.abs(iterate.a), np.abs(iterate.x))


def slight_violation(run: Run, iterate: Iterate) -> float:
    """A norm of c that is small beside the terms that c is made of."""
    return 1e-4 / EPS * norm(constraint_noise(run, iterate))


def has_moved(before: Floats, after: Floats) -> bool:
    return bool((np.abs(after - before) > 1e-13 * (1 + np.abs(after))).any())


def at_rounding_level(run: Run, iterate: Iterate, h: Floats) -> bool:
    """Is each norm within delta, or within what a change in the last digits of x and u does to it?"""
    problem, delta = run.problem, run.options.delta
    if iterate.c_norm > max(delta, 4 * norm(rounding := constraint_noise(run, iterate))):
        return False
    if (violations(problem, iterate.c) > delta + 100 * rounding).any():  # a large row does not excuse the others
        return False
    terms = problem.hessian_pattern.symmetric_times(np.abs(h), np.abs(iterate.x)) + np.abs(iterate.gradient)
    terms = problem.jacobian_pattern.transposed_times(np.abs(iterate.a), np.abs(iterate.u), plus=terms)
    unseen = problem.gradient_noise(iterate.x, iterate.f)
    noise = 4 * EPS * norm(terms) + unseen
    tolerance = delta * iterate.scale
    if run.has_inequalities and (np.abs(iterate.g) > np.maximum(1e-6 * terms, tolerance) + unseen).any():
        return False  # beside a limit one entry's terms can be so large that their rounding would excuse any other
    in_products = 4 * EPS * largest(terms * iterate.x) if iterate.complementarity else 0.0
    return iterate.g_norm <= max(tolerance, noise) and iterate.complementarity <= max(tolerance, in_products)
