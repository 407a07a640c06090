"""How far a fast step goes: Armijo's rule on the merit function (A9) of docs/auto.md, within the limits of (A10)."""

import math

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along, dot, weighted_dot
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.subproblem import Aim, Descent, Subproblem, Trial
from gmcg_cli._solver.auto.system import Factor, Solution
from gmcg_cli._solver.merit import step_lengths

PENALTY_MARGIN = 3  # times the least penalty that makes d descend
BEND_BELOW = 0.5  # the straight step's length
SHORTEST_BENT = 1e-6
BENT_TO_BOUNDARY = 0.9
GAIN = 0.3  # a step that removes this share of the violation that it should is taken, though F rises
GAIN_ABOVE = 1e-6  # unless the violation is below this many units
GAIN_RISE = 100  # or F grows to this many times its size
MOST_GROWTH = 1.2  # of the violation in one step, once it is above
FREE_VIOLATION = 0.5  # units
LONG_STEP, LONG_AMONG_LIMITS = 1, 5  # units: beyond these, the rows have to stay near their linearisation
MISFIT = 0.3  # to within this share of the violation
LEAST_MISFIT = 0.1  # or so many units


class LineSearch:
    def __init__(self, sub: Subproblem, factor: Factor, aim: Aim, solution: Solution, penalty: float) -> None:
        """Choose a penalty that makes d descend, or half the last one if that is more."""
        self._sub, self._factor, self._aim, self._solution, self._units = sub, factor, aim, solution, sub.run.units
        (d, v, r), c = solution, sub.state.c
        self.longest = sub.longest(aim, d)
        self._violation, self._residual = self._distance(c), self._units.residual(c)
        self._curvature = dot(v, c) - dot(v, r) - dot(d, aim.g)  # d.(G + t D) d, by the first of the equations (A5)
        squared = self._violation * self._violation
        removed = squared - weighted_dot(r, sub.row_weights, r)
        self.removal = removed / (squared or 1.0)  # the share of the squared violation that the step should remove
        self.penalty = max(-PENALTY_MARGIN * self._curvature / removed, penalty / 2) if removed > 0 else 0.0
        self._slope = -self._curvature - self.penalty * removed
        self._descent: Descent | None = None

    def find(self) -> State | None:
        """Backtrack, with one second-order correction of the longest step."""
        sub, d = self._sub, self._solution.d
        cap = sub.step_cap(d, self._factor.shift)
        if self.longest < min(cap, BEND_BELOW) and (state := self._bent(cap)):
            return state
        for alpha in step_lengths(sub.run, sub.state.y, d, min(self.longest, cap)):
            trial = sub.trial(self._aim, sub.stepped(alpha, d, self._aim.share))
            if state := self._taken(trial, alpha):
                return state
            corrected = self._corrected(trial, alpha) if alpha == self.longest else None
            if corrected and (state := self._taken(corrected, alpha)):
                return state
        return None

    def _corrected(self, trial: Trial, alpha: float) -> Trial | None:
        """Back to where the linearised constraints put it, if that is a shorter way than the step itself."""
        sub, (d, _, r), c, units = self._sub, self._solution, self._sub.state.c, self._units
        expected = units.residual(r) if alpha == 1 else 0.0
        if not expected < units.residual(trial.c) < math.inf:
            return None
        correction = self._factor.correction(trial.c - along(c, alpha, r - c))
        if not units.length(correction) < alpha * units.length(d):
            return None
        return sub.trial(self._aim, sub.stepped(1.0, along(correction, alpha, d), (1 + self._aim.share) / 2))

    def _bent(self, cap: float) -> State | None:
        """Among thousands of limits a few are always in the way. Stop only their variables.

        A bent step has to remove more of c than the straight one could. With no c to remove, it has to descend.
        """
        sub, state, alpha = self._sub, self._sub.state, 2.0
        while (alpha := alpha / 2) > 2 * max(self.longest, SHORTEST_BENT):
            y = sub.stepped(alpha, self._solution.d, BENT_TO_BOUNDARY)
            linear = self._factor.linearised(state.c, y - state.y)
            if alpha > cap or self._distance(linear) > (1 - alpha / 2) * self._violation:
                continue
            trial = sub.trial(self._aim, y)
            if not (self._distance(trial.c) <= (1 - self.longest) * self._violation and math.isfinite(trial.f)):
                continue
            if self._residual <= sub.run.options.delta:
                is_acceptable = self._is_acceptable(trial, self.longest)
            else:
                is_acceptable = self._units.residual(trial.c) <= 2 * self._residual
            if is_acceptable:
                return self._arrive(trial, alpha)
        return None

    def _taken(self, trial: Trial, alpha: float) -> State | None:
        return self._arrive(trial, alpha) if self._is_acceptable(trial, alpha) else None

    def _is_acceptable(self, trial: Trial, alpha: float) -> bool:
        improves = self._gains(trial, alpha) or self._descends(trial, alpha)
        return improves and self._keeps_near_rows(trial) and self._fits_linearisation(trial)

    def _gains(self, trial: Trial, alpha: float) -> bool:
        if self._violation <= GAIN_ABOVE or not abs(trial.f) <= GAIN_RISE * (abs(self._sub.iterate.f) + self._units.f):
            return False
        return self._distance(trial.c) <= (1 - GAIN * alpha) * self._violation

    def _descends(self, trial: Trial, alpha: float) -> bool:
        if self._descent is None:
            sub, (_, v, r), weights = self._sub, self._solution, self._factor.weights
            multipliers, change = sub.iterate.u + v, r - sub.state.c
            if self._slope < 0:
                self._descent = Descent(sub, multipliers, self.penalty * sub.row_weights, self._slope)
            else:  # the step gains no feasibility, but the paper's Theorem 4 holds for the penalties that B has
                slope = min(-self._curvature - weighted_dot(change, weights, change), 0.0)
                self._descent = Descent(sub, multipliers - weights * r, weights, slope)
        return self._descent.accepts(trial, alpha)

    def _keeps_near_rows(self, trial: Trial) -> bool:
        """Large multipliers can make the merit function welcome a point that is wildly infeasible."""
        most = MOST_GROWTH * max(self._residual, FREE_VIOLATION)
        # A row that is within its limits may be far from its slack.
        return self._units.residual(trial.c) <= most or self._units.violation(trial.actual.c) <= most

    def _fits_linearisation(self, trial: Trial) -> bool:
        """Or else a long step has improved by chance, and has probably left the basin."""
        step = trial.x - self._sub.state.y
        if not len(trial.c) or self._units.longest(step) <= (LONG_AMONG_LIMITS if self._sub.state.mu else LONG_STEP):
            return True
        misfit = self._distance(trial.c - self._factor.linearised(self._sub.state.c, step))
        return misfit <= max(MISFIT * self._violation, LEAST_MISFIT)

    def _distance(self, c: Floats) -> float:
        """From the rows, in units of x."""
        return math.sqrt(weighted_dot(c, self._sub.row_weights, c))

    def _arrive(self, trial: Trial, alpha: float) -> State | None:
        sub, (d, v, _) = self._sub, self._solution
        return sub.arrive(self._aim, trial, along(sub.iterate.u, alpha, v), d, alpha, reset=True)
