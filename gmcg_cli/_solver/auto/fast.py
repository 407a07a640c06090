"""The fast mode: Newton's steps on the barrier problem, with Mehrotra's rule for mu. Nothing here promises progress."""

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel
from gmcg_cli._linalg.vectors import dot, largest, norm, norm1
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.search import LineSearch
from gmcg_cli._solver.auto.sides import predicted
from gmcg_cli._solver.auto.subproblem import STIFFNESS, Aim, Subproblem
from gmcg_cli._solver.auto.system import FORCING, Factor, NewtonSystem, Solution

# The choice of mu.
FASTEST_FALL = 1e-3  # in one iteration
FASTEST_SHIFTED_FALL = 0.3  # a shifted step is short, and makes the limits look easy; a large shift stops the fall
FASTEST_RISE = 100
KEEP_PACE = 0.4  # mu stays above this share of what the violation is worth, for each row and side
CORRECT_ABOVE = 0.3  # the predictor's step length, from which its second-order term is believed
# The weights. Too small, and a solve leaves rows unsatisfied; too large, and rounding in B hides small curvatures.
HARD = 1e4  # every row is this much stiffer before B is shifted, since a soft W can make it look indefinite
FIRST_FLOOR = 100.0  # and this much at first, when nothing has been learnt; either falls tenfold a step
HARDEST = 1e6  # the most by which a row's weight is raised
LEFT_OVER = 1e-3  # a row that a solve leaves with more than this share of the largest violation is made stiffer
RELIEF = 0.3  # and all get softer if each is left with a hundredth of that
BLOCKED = 0.1  # if the limits allow less of a step than this, the next asks less of the constraints
DRIFT = 0.3  # of the tolerance: the shift that keeps x from drifting may leave this much in the gradient


class FastSteps:
    def __init__(self, system: NewtonSystem) -> None:
        self._run, self._system = system.run, system
        self._learnt, self._floor, self._softness = np.ones(system.jacobian.height), FIRST_FLOOR, 1.0  # factors of W
        self._penalty = 0.0
        self._closed, self._length = 0, np.inf  # iterations for which the products have been small; the last step
        self.blocked = False  # whether the limits cut the last step short
        self.pure = True  # whether it was Newton's own, so that its multipliers can be trusted
        self.definite: Subproblem | None = None  # its subproblem, if that needed no shift

    @property
    def stiffening(self) -> Floats:
        """Each row's weight, over the one that its length suggests."""
        return np.maximum(self._learnt, self._floor) if self._floor else self._learnt

    def step(self, sub: Subproblem) -> State | None:
        """None if no step is acceptable."""
        self.definite = None  # it would keep a whole iterate in memory
        factor = self._factor(sub)
        aim = _predicted_aim(sub, factor)
        solution = self._solve(sub, factor, aim.g)
        search = LineSearch(sub, factor, aim, solution, self._penalty)
        if (state := search.find()) is None:
            return None
        self._penalty = search.penalty
        self._length = norm(solution.d[: sub.barrier.n]) if self._closed else np.inf
        self.blocked, self.definite = search.longest < BLOCKED, None if factor.shift else sub
        self.pure = state.alpha == 1 and not factor.shift and self._softness == 1
        # As Levenberg and Marquardt would, trade c for F after a short step. But a step has to remove some of c.
        if (self._softness < 1 and search.gain < 0.2) or (state.alpha >= search.longest and not self.blocked):
            self._softness = min(10 * self._softness, 1.0)
        elif self.blocked and sub.slope:
            self._softness = max(self._softness / 10, 1 / STIFFNESS)
        return state

    def _factor(self, sub: Subproblem) -> Factor:
        """A stiffer W comes before a shift, which hides the curvature along the constraints too."""
        shift, system, equations = self._against_drift(sub), self._system, sub.equations
        while self._softness < 1:
            weights = sub.weights(self._softness * STIFFNESS, self.stiffening)
            if factor := system.attempt(equations, weights, shift, most=sub.size):
                return factor
            self._softness = min(100 * self._softness, 1.0)
        factor = None
        if self._floor < HARD and len(self._learnt):
            factor = system.attempt(equations, sub.weights(STIFFNESS, self.stiffening), shift)
            self._floor = self._floor if factor else HARD
        factor = factor or system.factor(equations, sub.weights(STIFFNESS, self.stiffening), shift)
        if factor.shift == shift:
            self._floor = self._floor / 10 if self._floor > 10 else 0.0
        return factor

    def _against_drift(self, sub: Subproblem) -> float:
        """Solutions are often not unique. Once the products are small enough, a slight shift keeps x where it is."""
        iterate, tolerance = sub.iterate, self._run.units.tolerance(sub.iterate)
        closed = 0 < iterate.complementarity <= tolerance and sub.barrier.has_closed(sub.state)
        self._closed = self._closed + 1 if closed else 0
        if self._closed > 2 and not iterate.passes(self._run.options.delta):
            return min(DRIFT * tolerance / (self._length or np.inf), sub.size)
        return 0.0

    def _solve(self, sub: Subproblem, factor: Factor, g: Floats) -> Solution:
        c, units = sub.state.c, self._run.units
        solution = factor.relaxed(g, c)
        if self._softness < 1 or not len(c):
            return solution
        hardest = _learn(self._learnt, solution.r, LEFT_OVER * max(largest(c), 0.1 * units.violation))
        return factor.exact(c, solution, min(FORCING, units.error(sub.iterate)), persist=hardest)


def _predicted_aim(sub: Subproblem, factor: Factor) -> Aim:
    """One solve with no barrier shows how far mu can fall, and corrects each side's weight."""
    state, iterate, barrier, sides = sub.state, sub.iterate, sub.barrier, sub.barrier.sides
    if not (count := sides.count):
        return sub.aim(0.0)
    d, v, _ = factor.relaxed(sub.plain_g, state.c)
    alpha, products = predicted(sides.place, sides.sign, d, state.gaps, state.duals, second := np.empty(count))
    mean, pace = state.products / count, 0.0
    fall = max(min(products / state.products, 1.0) ** 3, FASTEST_FALL)
    if shift := factor.shift:
        large = shift / (shift + 0.1 * sub.size) if iterate.g_norm * sub.extent > mean else 0.0  # or x is at a saddle
        fall = max(fall, FASTEST_SHIFTED_FALL + (1 - FASTEST_SHIFTED_FALL) * large)
    if sub.slope:  # with too small a mu the iterates hug the limits and crawl, so it keeps pace with F's other errors
        pace = KEEP_PACE * norm1((iterate.u + v) * state.c) / (count + len(v) - len(barrier.rows))
        if shift:
            pace = max(pace, min(abs(dot(iterate.g, d)) / count, 10 * mean))
    mu = max(fall * mean, min(pace, FASTEST_RISE * mean), barrier.floor(iterate))
    if shift or alpha <= CORRECT_ABOVE:
        return sub.aim(mu)
    return sub.aim(mu, second, FASTEST_RISE * max(mu, mean))


@kernel
def _learn(learnt: Floats, r: Floats, allowed: float) -> bool:
    """Returns whether a row can be made no stiffer."""
    relief, most = RELIEF, 0.0
    for k in range(len(r)):
        if abs(r[k]) >= 1e-2 * allowed:
            relief = 1.0
    for k in range(len(r)):
        change = min(max(abs(r[k]) / allowed, 1.0), 100.0) * relief
        learnt[k] = min(max(change * learnt[k], 1.0), HARDEST)
        most = max(most, learnt[k])
    return most == HARDEST
