"""The fast mode: Newton's steps on the barrier problem. Nothing here promises progress.

What lasts from step to step is how stiff W is, (A7) in docs/auto.md. Too soft, and a solve leaves rows unsatisfied.
Too stiff, and the rounding in B hides small curvatures.
"""

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.centring import predicted_aim
from gmcg_cli._solver.auto.search import LineSearch
from gmcg_cli._solver.auto.subproblem import STIFFNESS, Subproblem
from gmcg_cli._solver.auto.system import FORCING, Factor, NewtonSystem, Solution

# A factor for all rows.
FIRST_FLOOR = 100.0  # when nothing has been learnt
HARD_FLOOR = 1e4  # before B is shifted, since a soft W can make it look indefinite
CHANGE = 10  # of the floor and of the softness, in one step
# A factor for each row.
LEFT_OVER = 1e-3  # a row that a solve leaves with more than this share of the largest violation is made stiffer
LEAST_VIOLATION = 0.1  # of the rows' tolerances: the largest violation counts as at least this
FASTEST_LEARNING = 100.0
HARDEST = 1e6
SPARE, RELIEF = 1e-2, 0.3  # if each row is left with less than the first of what it may be, all soften by the second
# The softness.
BLOCKED = 0.1  # if the limits allow less of a step than this, the next asks less of the constraints
LEAST_REMOVAL = 0.2  # unless it would then remove less than this share of the squared violation

DRIFT = 0.3  # of the tolerance: the shift that keeps x from drifting may leave this much in the gradient
DRIFT_AFTER = 2  # iterations with the products small enough


class FastSteps:
    def __init__(self, system: NewtonSystem) -> None:
        self._run, self._system = system.run, system
        self._learnt, self._floor, self._softness = np.ones(system.jacobian.height), FIRST_FLOOR, 1.0
        self._penalty = 0.0  # of the merit function
        self._closed = 0  # iterations for which the products have been small enough
        self._length = np.inf  # of the last such step
        # Of the last step:
        self.v = np.zeros(0)  # its change in the multipliers, before the line search
        self.blocked = False  # whether the limits cut it short
        self.was_newtons = True  # whether it was Newton's own, so that its multipliers can be trusted
        self.definite: tuple[Subproblem, Factor] | None = None  # what it was made from, if that needed no shift

    @property
    def stiffening(self) -> Floats:
        """Each row's weight, over the one that its length suggests."""
        return np.maximum(self._learnt, self._floor) if self._floor else self._learnt

    def step(self, sub: Subproblem) -> State | None:
        """None if no step is acceptable."""
        self.definite = None  # it would keep a whole iterate in memory
        factor = self._factor(sub)
        aim = predicted_aim(sub, factor)
        solution = self._solve(sub, factor, aim.g)
        search = LineSearch(sub, factor, aim, solution, self._penalty)
        if (state := search.find()) is None:
            return None
        self._penalty, self.v = search.penalty, solution.v
        self._length = self._run.units.length(solution.d) if self._closed else np.inf
        self.blocked = search.longest < BLOCKED
        self.was_newtons = state.alpha == 1 and not factor.shift and self._softness == 1
        self.definite = None if factor.shift else (sub, factor)
        self._adjust_softness(sub, search, state.alpha)
        return state

    def _adjust_softness(self, sub: Subproblem, search: LineSearch, alpha: float) -> None:
        """As Levenberg and Marquardt would, trade c for F after a short step. But a step has to remove some of c."""
        is_too_soft = self._softness < 1 and search.removal < LEAST_REMOVAL
        went_freely = alpha >= search.longest and not self.blocked
        if is_too_soft or went_freely:
            self._softness = min(CHANGE * self._softness, 1.0)
        elif self.blocked and sub.slope:
            self._softness = max(self._softness / CHANGE, 1 / STIFFNESS)

    def _factor(self, sub: Subproblem) -> Factor:
        """A stiffer W comes before a shift, which hides the curvature along the constraints too."""
        shift, system, equations = self._against_drift(sub), self._system, sub.equations
        while self._softness < 1:
            weights = sub.weights(self._softness * STIFFNESS, self.stiffening)
            if factor := system.attempt(equations, weights, shift, most=sub.size):
                return factor
            self._softness = min(CHANGE**2 * self._softness, 1.0)
        factor = None
        if self._floor < HARD_FLOOR and len(self._learnt):
            factor = system.attempt(equations, sub.weights(STIFFNESS, self.stiffening), shift)
            self._floor = self._floor if factor else HARD_FLOOR
        factor = factor or system.factor(equations, sub.weights(STIFFNESS, self.stiffening), shift)
        if factor.shift == shift:
            self._floor = self._floor / CHANGE if self._floor > CHANGE else 0.0
        return factor

    def _against_drift(self, sub: Subproblem) -> float:
        """Solutions are often not unique. Once the products are small enough, a slight shift keeps x where it is."""
        iterate, delta = sub.iterate, self._run.options.delta
        self._closed = self._closed + 1 if iterate.complementarity and sub.barrier.has_closed(sub.state) else 0
        if self._closed <= DRIFT_AFTER or iterate.passes(delta):
            return 0.0
        tolerance = delta * min(self._run.units.f, iterate.scale)
        return min(DRIFT * tolerance / (self._length or np.inf), sub.size)

    def _solve(self, sub: Subproblem, factor: Factor, g: Floats) -> Solution:
        c = sub.state.c
        solution = factor.relaxed(g, c)
        if self._softness < 1 or not len(c):
            return solution
        is_hardest = _learn(self._learnt, c, solution.r, sub.barrier.success.row_tolerances())
        if sums := self._run.problem.sums:  # a running sum is a long chain, whose softest modes rounding would hide
            self._learnt[-sums:], is_hardest = 1.0, True
        return factor.exact(c, solution, min(FORCING, self._run.units.error(sub.iterate)), persist=is_hardest)


@kernel
def _learn(learnt: Floats, c: Floats, r: Floats, tolerances: Floats) -> bool:
    """Stiffen the rows that a solve has left with too much of c as r. Returns whether one can be made no stiffer."""
    violation, left = LEAST_VIOLATION, 0.0
    for k in range(len(r)):
        violation, left = max(violation, abs(c[k]) / tolerances[k]), max(left, abs(r[k]) / tolerances[k])
    allowed, most = LEFT_OVER * violation, 0.0
    relief = RELIEF if left < SPARE * allowed else 1.0
    for k in range(len(r)):
        change = min(max(abs(r[k]) / tolerances[k] / allowed, 1.0), FASTEST_LEARNING) * relief
        learnt[k] = min(max(change * learnt[k], 1.0), HARDEST)
        most = max(most, learnt[k])
    return most == HARDEST
