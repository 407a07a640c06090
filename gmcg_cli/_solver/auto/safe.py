"""The safe mode: an augmented Lagrangian of the barrier problem, minimised in stages.

A stage minimises F + barrier + lambda.c + 1/2 c.W c. Its Hessian is B, so one solve gives a direction of descent,
however degenerate the constraints are. If the stage lowered the violation enough, lambda takes the new multipliers and
mu falls; if not, W grows. Either the violation and mu go to 0, or the iterates approach a least violation.

W starts small. The iterate can then leave the constraints, and with them a poor basin, and no multiplier runs away.
"""

import math
from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along, dot, largest, norm, norm1, weighted_dot
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.subproblem import Aim, Descent, Subproblem, Trial
from gmcg_cli._solver.auto.system import Factor, NewtonSystem
from gmcg_cli._solver.diagnosis import constraint_noise
from gmcg_cli._solver.merit import step_lengths
from gmcg_cli._solver.outcome import Stop

FIRM = 10  # at stiffness 1, the penalty pulls this much harder than F does
SOLVED = 0.1  # a stage ends when a step promises less than this share of the penalty and the products
STAGE_STEPS = 30  # or after so many
FALLING = 0.5  # it is won if it leaves less than this share of the violation
FLAT = 0.9  # and it has found nothing to remove if it leaves more than this
STAGE_FALL = 0.2  # of mu
HOPELESS = 1e16  # a stiffness at which F no longer counts
CRAWLS = 4  # stages in a row that end so and are not won
CORRECTIONS = 2


class SafeSteps:
    def __init__(self, system: NewtonSystem, sub: Subproblem, stiffness: float) -> None:
        self._run, self._system, system.last_shift = system.run, system, 0.0
        self._size, self._stiffness, self._mu = sub.size, stiffness, sub.state.mu
        self._measure_by(sub, sub.state.c)
        if self._mu:  # often G is empty, and says nothing of how far F would pull
            distance = max(self._violation(sub.state.c), 1e-2 * sub.extent)
            self._size = max(self._size, FIRM * norm(sub.iterate.gradient) / distance)
        self._lambda = np.where(sub.barrier.slots, 0.0, sub.iterate.u) if stiffness < 1 else sub.iterate.u
        self._last: Floats | None = None  # c at the end of the last stage
        self._steps = self._crawls = self._flat_stages = self.won = 0

    def step(self, sub: Subproblem) -> State:
        """Raises `Stop` if no W is large enough."""
        state, u = sub.state, sub.iterate.u
        aim, weights = sub.aim(self._mu), self._stiffness * self._size * self._units
        factor = self._system.factor(sub.equations, weights)
        shifted = state.c + (self._lambda - u) / weights  # so that u + v = lambda + W (c + A^T d)
        d, v, r = factor.relaxed(aim.g, shifted)
        slope = dot(d, aim.g) + weighted_dot(shifted, weights, change := r - shifted)
        trial, alpha = self._search(sub, aim, factor, d, change, slope)
        outrun = trial is not None and not self._violation(trial.c) <= self._most  # F falls faster than W can hold
        moved = sub.arrive(aim, trial, along(u, alpha, v), d, alpha) if trial and not outrun else None
        state, self._steps = moved or replace(state, alpha=0.0), self._steps + 1
        enough = SOLVED * (weighted_dot(state.c, weights, state.c) + self._mu * len(state.gaps))
        solved = -slope <= (1e-2 if factor.shift else 1.0) * enough and alpha >= sub.longest(aim, d)
        if 100 * self._stiffness > HOPELESS:  # the verdict is near, and only an x at rest can bear it out
            solved = solved and largest(d[: sub.barrier.n]) <= 1e-3 * sub.extent and alpha == 1
        if solved or not moved or self._steps >= STAGE_STEPS:
            self._next_stage(sub, state, outrun)
        return state

    def _search(
        self, sub: Subproblem, aim: Aim, factor: Factor, d: Floats, change: Floats, slope: float
    ) -> tuple[Trial | None, float]:
        """Armijo's rule. Each trial point that fails is corrected back to where the linearised constraints put it."""
        c, weights, n = sub.state.c, factor.weights, sub.barrier.n
        descent = Descent(sub, self._lambda, weights, slope)
        for alpha in step_lengths(self._run, sub.state.y, d, min(sub.longest(aim, d), sub.sane(d, factor.shift))):
            step = alpha * d
            for corrections in range(CORRECTIONS + 1):
                trial = sub.trial(aim, sub.stepped(1.0, step, (1 + aim.share) / 2))
                if descent.accepts(trial, alpha):
                    return trial, alpha
                error = trial.c - along(c, alpha, change)
                to_blame = math.inf > weighted_dot(error, weights, error) > 0.1 * descent.rise(trial)
                if corrections == CORRECTIONS or not to_blame:
                    break
                if not norm((correction := factor.correction(error))[:n]) < alpha * norm(d[:n]):
                    break
                step += correction
        return None, 0.0

    def _next_stage(self, sub: Subproblem, state: State, outrun: bool) -> None:
        run, iterate, violation = self._run, state.iterate, self._violation(state.c)
        before = math.inf if self._last is None else self._violation(self._last)
        beyond_rounding = np.maximum(np.abs(state.c) - 10 * constraint_noise(run, iterate), 0.0)
        feasible = norm(beyond_rounding) <= 0.1 * run.units.violation
        self._flat_stages = self._flat_stages + 1 if violation > FLAT * before and not feasible else 0
        self._crawls = self._crawls + 1 if self._steps >= STAGE_STEPS and violation > FALLING * before else 0
        if self._crawls == CRAWLS:
            raise Stop("no_progress")
        self._last, self._steps = state.c, 0
        # The violation and mu fall together, which keeps the multipliers bounded where the limits leave no interior.
        if self._mu and not outrun and (feasible or norm1(iterate.u * state.c) <= 10 * self._mu * len(state.gaps)):
            self._mu = max(STAGE_FALL * self._mu, sub.barrier.floor(iterate))
        if not outrun and (feasible or violation < FALLING * before < math.inf):
            self.won += 1
            # If no multipliers exist at c = 0, they grow without end on the way there. Then this c is good enough.
            if not feasible or iterate.dual_error <= run.units.tolerance(iterate):
                self._lambda = iterate.u
        else:
            self._stiffness *= 100 if self._flat_stages > 2 else 10
            if self._stiffness > HOPELESS:
                raise Stop("infeasible" if self._flat_stages > 2 else "no_progress")
        if not self._flat_stages:  # or else every stage is to lower the same measure
            self._measure_by(sub, state.c)

    def _measure_by(self, sub: Subproblem, c: Floats) -> None:
        """A row whose gradient vanishes where it holds must not become ever stiffer."""
        self._units = np.minimum(
            np.minimum(sub.units, (sub.extent / sub.state.c) ** 2), 1e6 / sub.barrier.first_squares
        )
        self._most = max(10 * self._violation(c), sub.extent * math.sqrt(len(c)))

    def _violation(self, c: Floats) -> float:
        return math.sqrt(weighted_dot(c, self._units, c))
