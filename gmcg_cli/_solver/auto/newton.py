"""Newton steps on the merit function (2.5), with a penalty of its own and damping when the full step is poor."""

import math
from dataclasses import replace

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import dot, norm, weighted_dot
from gmcg_cli._solver.auto.scales import STIFFNESS
from gmcg_cli._solver.auto.search import LineSearch
from gmcg_cli._solver.auto.subproblem import Subproblem
from gmcg_cli._solver.auto.system import FORCING, Factor, NewtonSystem, Solution
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import slight_violation
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.merit import Direction, Merit, Move, most_violation

SHORT_STEP = 0.2  # of the longest; below it, damp the direction instead of shortening it
SLACK_PENALTY = 0.01  # of a slack's curvature, or a row with a small multiplier could be violated at no cost
SPARING = 100  # where CG steps are dear, this much more stiffness spares most of them, at the price of two digits
DAMPINGS = 6
MOST_DAMPING = 1e-3  # the first damping's shift is at most this share of G's size
BLOCKED = 0.1  # if the limits allow less of a step than this, the next asks less of the constraints
LEAST_GAIN = 0.1  # a softened step that removes less than this share of c is too soft
HOLD = 0.7  # of delta
HOLD_SLIGHT = 1e-2  # of a slight violation, so that a c in small units is not held far from 0
CUT_SHORT = 0.5
PURE = 0.1  # the share of c that Newton's own step may leave
SLOW = 2  # iterations that fail to halve the error, or full steps that need a shift, before steps are refined


class NewtonSteps:
    def __init__(self, run: Run, system: NewtonSystem, stiffness: float = STIFFNESS) -> None:
        self._run, self._system = run, system
        self._stiffness = stiffness
        self._extra = 1.0  # a barrier learns its own
        self._penalty = 0.0
        self._held: Floats | None = None  # the value that c is kept at, instead of 0
        self._shifted = 0  # full steps in a row that needed a shift
        self._best, self.idle = math.inf, 0  # the error when it last fell by half, and the iterations since
        self._cut_short = False
        self.pure = True  # whether the last step was Newton's own, so that its multipliers can be trusted
        self.definite: Subproblem | None = None  # the last subproblem, if it needed no shift

    @property
    def slow(self) -> bool:
        """The error has not been falling as Newton's method would make it."""
        return self.idle >= SLOW

    def note(self, error: float, afresh: bool = False) -> None:
        self._best, self.idle = (error, 0) if afresh or error < self._best / 2 else (self._best, self.idle + 1)

    def move(self, sub: Subproblem) -> Move | None:
        if self._held is None and self._has_no_multipliers(sub.iterate):
            self._held = sub.iterate.c
        c, shift = self._residual(sub).c, sub.least_shift
        for attempt in range(DAMPINGS + 2):
            factor = self._system.factor(sub.equations, sub.weights(self._stiffness * self._extra), shift)
            sub.aim(factor, c, self._stiffness == STIFFNESS)
            iterate, shift = self._residual(sub), factor.shift
            solution = self._solve(factor, iterate)
            direction = self._direction(iterate, solution, sub, factor.weights)
            search = LineSearch(sub, factor, iterate, direction, self._held)
            if move := search.find(solution.r, SHORT_STEP if attempt < DAMPINGS else 0.0):
                full = move.alpha >= search.longest
                if self._too_soft(c, solution.r, sub.units) or (full and not attempt and search.longest >= BLOCKED):
                    self._stiffness = min(STIFFNESS, 10 * self._stiffness)
                elif search.longest < BLOCKED:
                    self._stiffness = max(1.0, self._stiffness / 10)
                self._shifted = self._shifted + 1 if full and shift else 0
                self.pure = move.alpha == 1 and not shift and norm(solution.r) <= PURE * iterate.c_norm
                self._cut_short = move.alpha <= CUT_SHORT
                self.definite = None if shift else sub
                return sub.accept(move, solution.d)
            # As Levenberg and Marquardt would: ask less of the linearised constraints, and take a shorter step.
            if norm(solution.r) > most_violation(iterate):  # unless it asked too little already
                self._stiffness = min(STIFFNESS, 100 * self._stiffness)
            else:
                self._stiffness = max(1.0, self._stiffness / 100)
            d = solution.d[: len(sub.actual.x)]
            shortening = -direction.slope / (search.tried * dot(d, d) or 1.0)  # cuts d to the last length tried
            shift = max(4 * shift, min(MOST_DAMPING * sub.scales.hessian, shortening))
        return None

    def _has_no_multipliers(self, iterate: Iterate) -> bool:
        """If none exist where c = 0, they grow without limit on the way there. Then this c is good enough."""
        run = self._run
        if not (self.slow or (run.has_inequalities and self._cut_short)):  # the second, where there is no interior
            return False
        norm_c = iterate.c_norm
        return norm_c <= HOLD * run.options.delta and norm_c <= HOLD_SLIGHT * slight_violation(run, iterate)

    def _residual(self, sub: Subproblem) -> Iterate:
        if self._held is None:
            return sub.iterate
        c = sub.iterate.c - self._held
        return replace(sub.iterate, c=c, c_norm=norm(c))

    def _too_soft(self, c: Floats, r: Floats, units: Floats) -> bool:
        soft = self._stiffness < STIFFNESS
        return soft and weighted_dot(r, units, r) > (1 - LEAST_GAIN) ** 2 * weighted_dot(c, units, c)

    def _solve(self, factor: Factor, iterate: Iterate) -> Solution:
        if self._stiffness < STIFFNESS:
            return factor.relaxed(iterate.g, iterate.c)
        forcing = min(FORCING, self._run.units.error(iterate))
        solution = factor.exact(iterate.g, iterate.c, forcing)
        if self._run.has_inequalities:  # where steps that a limit cuts short are slow too, and shifts are common
            inexact = self.slow and self.pure and not factor.shift
        else:
            inexact = self._shifted >= SLOW if factor.shift else self.slow
        if inexact:
            return factor.refine(iterate.g, iterate.c, solution, forcing)
        return solution

    def _direction(self, iterate: Iterate, solution: Solution, sub: Subproblem, weights: Floats) -> Direction:
        """Choose the least penalty that makes d descend, or half the last one if that is more."""
        d, v, r = solution
        c, units = iterate.c, sub.units
        curvature = dot(v, c) - dot(v, r) - dot(d, iterate.g)  # d.(G + t I) d, by the first of the equations
        gain = weighted_dot(c, units, c) - weighted_dot(c, units, r)
        self._penalty = max(-3 * curvature / gain, self._penalty / 2) if gain > 0 else 0.0
        slope = -curvature - self._penalty * gain
        if slope < 0:
            penalties, rows, sigma = self._penalty * units, sub.equations.rows, sub.equations.sigma
            if len(rows) and (gain := weighted_dot(c[rows], sigma, c[rows] - r[rows])) >= 0:
                penalties[rows] += SLACK_PENALTY * sigma
                slope -= SLACK_PENALTY * gain
            return Direction(d, v, Merit(iterate.u + v, penalties, 0.0), slope)
        # The step gains no feasibility. Theorem 4 still holds for the penalties that B was made with.
        slope = -curvature - weighted_dot(r - c, weights, r - c)
        return Direction(d, v, Merit(iterate.u + v - weights * r, weights, 0.0), min(slope, 0.0))
