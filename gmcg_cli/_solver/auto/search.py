"""How far a fast step goes: Armijo's rule on the merit function (2.5), with a penalty of its own."""

import math

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along, dot, norm, weighted_dot
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.subproblem import Aim, Descent, Subproblem, Trial
from gmcg_cli._solver.auto.system import Factor, Solution
from gmcg_cli._solver.diagnosis import slight_violation
from gmcg_cli._solver.iterate import violations
from gmcg_cli._solver.merit import most_violation, step_lengths

BEND_BELOW = 0.5  # the straight step's length
BENT_TO_BOUNDARY = 0.9
GAIN = 0.3  # a step that removes this share of the violation that it should is taken, though F rises
GAIN_ABOVE = 1e-6  # unless the violation is below this share of the size of x
GAIN_RISE = 100  # or F grows to this many times its size


class LineSearch:
    def __init__(self, sub: Subproblem, factor: Factor, aim: Aim, solution: Solution, penalty: float) -> None:
        """Choose the least penalty that makes d descend, or half the last one if that is more."""
        self._sub, self._factor, self._aim, self._solution = sub, factor, aim, solution
        (d, v, r), c = solution, sub.state.c
        self.longest, self._violation = sub.longest(aim, d), self._size(c)
        curvature = dot(v, c) - dot(v, r) - dot(d, aim.g)  # d.(G + t I) d, by the first of the equations
        gain = (squared := self._violation * self._violation) - weighted_dot(r, sub.units, r)
        self.gain = gain / (squared or 1.0)  # the share of the squared violation that the step should remove
        self.penalty = max(-3 * curvature / gain, penalty / 2) if gain > 0 else 0.0
        self._slope, self._curvature = -curvature - self.penalty * gain, curvature
        self._descent: Descent | None = None

    def find(self) -> State | None:
        """Backtrack, with one second-order correction of the longest step."""
        sub, aim, (d, _, r), c, n = self._sub, self._aim, self._solution, self._sub.state.c, self._sub.barrier.n
        sane = sub.sane(d, self._factor.shift)
        if self.longest < min(sane, BEND_BELOW) and (state := self._bent(sane)):
            return state
        for alpha in step_lengths(sub.run, sub.state.y, d, min(self.longest, sane)):
            trial = sub.trial(aim, sub.stepped(alpha, d, aim.share))
            if self._acceptable(trial, alpha) and (state := self._arrive(trial, alpha)):
                return state
            if alpha == self.longest and (norm(r) if alpha == 1 else 0.0) < norm(trial.c) < math.inf:
                correction = self._factor.correction(trial.c - along(c, alpha, r - c))
                if norm(correction[:n]) < alpha * norm(d[:n]):
                    trial = sub.trial(aim, sub.stepped(1.0, along(correction, alpha, d), (1 + aim.share) / 2))
                    if self._acceptable(trial, alpha) and (state := self._arrive(trial, alpha)):
                        return state
        return None

    def _bent(self, sane: float) -> State | None:
        """Among thousands of limits a few are always in the way. Stop only their variables.

        A bent step has to remove more of c than the straight one could. With no c to remove, it has to descend.
        """
        sub, state, alpha, norm_c = self._sub, self._sub.state, 2.0, norm(self._sub.state.c)
        while (alpha := alpha / 2) > 2 * max(self.longest, 1e-6):
            y = sub.stepped(alpha, self._solution.d, BENT_TO_BOUNDARY)
            linear = self._factor.linearised(state.c, y - state.y)
            if alpha <= sane and self._size(linear) <= (1 - alpha / 2) * self._violation:
                trial = sub.trial(self._aim, y)
                if self._size(trial.c) <= (1 - self.longest) * self._violation and math.isfinite(trial.f):
                    feasible = norm_c <= sub.run.options.delta
                    if self._acceptable(trial, self.longest) if feasible else norm(trial.c) <= 2 * norm_c:
                        return self._arrive(trial, alpha)
        return None

    def _size(self, c: Floats) -> float:
        return math.sqrt(weighted_dot(c, self._sub.units, c))

    def _acceptable(self, trial: Trial, alpha: float) -> bool:
        sub, before = self._sub, self._violation
        gains = before > GAIN_ABOVE * sub.extent and self._size(trial.c) <= (1 - GAIN * alpha) * before
        if not (
            (gains and abs(trial.f) <= GAIN_RISE * (abs(sub.iterate.f) + sub.run.units.first * sub.extent))
            or self._descends(trial, alpha)
        ):
            return False
        if norm(trial.c) <= (most := most_violation(norm(sub.state.c))):
            return True
        violation = norm(violations(sub.run.problem, trial.actual.c))  # a row in its limits may be far from its slack
        return violation <= most or violation <= slight_violation(sub.run, sub.iterate)

    def _descends(self, trial: Trial, alpha: float) -> bool:
        if self._descent is None:
            sub, (_, v, r), weights = self._sub, self._solution, self._factor.weights
            multipliers, change = sub.iterate.u + v, r - sub.state.c
            if self._slope < 0:
                self._descent = Descent(sub, multipliers, self.penalty * sub.units, self._slope)
            else:  # the step gains no feasibility, but Theorem 4 still holds for the penalties that B was made with
                slope = min(-self._curvature - weighted_dot(change, weights, change), 0.0)
                self._descent = Descent(sub, multipliers - weights * r, weights, slope)
        return self._descent.accepts(trial, alpha)

    def _arrive(self, trial: Trial, alpha: float) -> State | None:
        sub, (d, v, _) = self._sub, self._solution
        return sub.arrive(self._aim, trial, along(sub.iterate.u, alpha, v), d, alpha, reset=True)
