"""The safe mode: the augmented Lagrangian (A11) of docs/auto.md, minimised in stages.

If a stage lowered the violation enough, it is won: lambda takes the new multipliers, and mu falls. If not, W grows.
Either the violation and mu go to 0, or the iterates approach a least violation.

W starts small. The iterate can then leave the constraints, and with them a poor basin, and no multiplier runs away.
"""

import math
from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along, norm, norm1, weighted_dot
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.auto.penalty import penalty_step, with_firm_sums
from gmcg_cli._solver.auto.subproblem import Subproblem
from gmcg_cli._solver.auto.system import NewtonSystem
from gmcg_cli._solver.diagnosis import constraint_noise

FIRM = 10  # at stiffness 1, the penalty pulls this much harder than F does
NEAREST = 1e-2  # units: the least distance from the rows at which those pulls are compared
SOLVED = 0.1  # a stage ends when a step promises less than this share of the penalty and the products
SOLVED_IF_SHIFTED = 1e-2  # of that, since a shift shortens the step
STAGE_STEPS = 30  # or after so many steps
FALLING = 0.5  # it is won if it leaves less than this share of the violation
FLAT = 0.9  # and it is flat if it leaves more than this
FLAT_STAGES = 5  # in a row: W then grows faster, or the run seeks a least violation
UNFINISHED_STAGES = 4  # in a row, that run out of steps and are not won: the safe mode gives up
STAGE_FALL = 0.2  # of mu
MU_LEAD = 10  # mu falls only while the violation is worth less than this many times the products
GROWTH = 10  # of W after a stage that is not won, and of the violation within a stage
FEASIBLE = 0.1  # of the rows' tolerances
HOPELESS = 1e16  # a stiffness at which F no longer counts
HEAVIEST = 1e6  # times its first weight: a row whose gradient vanishes where it holds must not become ever stiffer


class SafeSteps:
    def __init__(self, system: NewtonSystem, sub: Subproblem, stiffness: float) -> None:
        self._run, self._system = system.run, system
        system.last_shift = 0.0
        self._size, self._stiffness, self._mu = sub.size, stiffness, sub.state.mu
        self._weigh_rows(sub, sub.state.c)
        if self._mu:  # often G is empty, and says nothing of how far F would pull
            pull = norm(sub.iterate.gradient * self._run.units.x)
            self._size = max(self._size, FIRM * pull / max(self._violation(sub.state.c), NEAREST))
        self._lambda = np.where(sub.barrier.slots, 0.0, sub.iterate.u) if stiffness < 1 else sub.iterate.u
        self._last: Floats | None = None  # c at the end of the last stage
        self._steps = self._unfinished = self._flat = self.won = 0

    @property
    def is_flat(self) -> bool:
        """Whether a larger W has stopped lowering the violation."""
        return self._flat >= FLAT_STAGES

    @property
    def has_given_up(self) -> bool:
        return self._unfinished >= UNFINISHED_STAGES or self._stiffness > HOPELESS

    def step(self, sub: Subproblem) -> State:
        aim, weights = sub.aim(self._mu), self._stiffness * self._size * self._row_weights
        factor = self._system.factor(sub.equations, weights)
        d, v, slope, trial, alpha = penalty_step(sub, factor, aim, self._lambda)
        is_too_weak = trial is not None and not self._violation(trial.c) <= self._most  # F falls faster than W holds
        moved = None
        if trial and not is_too_weak:
            moved = sub.arrive(aim, trial, along(sub.iterate.u, alpha, v), d, alpha)
        state = moved or replace(sub.state, alpha=0.0)
        self._steps += 1
        enough = SOLVED * (weighted_dot(state.c, weights, state.c) + self._mu * len(state.gaps))
        is_solved = -slope <= (SOLVED_IF_SHIFTED if factor.shift else 1.0) * enough and alpha >= sub.longest(aim, d)
        if is_solved or not moved or self._steps >= STAGE_STEPS:
            self._next_stage(sub, state, is_too_weak)
        return state

    def _next_stage(self, sub: Subproblem, state: State, is_too_weak: bool) -> None:
        iterate, violation = state.iterate, self._violation(state.c)
        before = math.inf if self._last is None else self._violation(self._last)
        is_feasible = self._is_feasible(sub, state)
        is_unfinished = self._steps >= STAGE_STEPS and violation > FALLING * before
        self._flat = self._flat + 1 if violation > FLAT * before and not is_feasible else 0
        self._unfinished = self._unfinished + 1 if is_unfinished else 0
        self._last, self._steps = state.c, 0

        # The violation and mu fall together, which keeps the multipliers bounded where the limits leave no interior.
        keeps_up = is_feasible or norm1(iterate.u * state.c) <= MU_LEAD * self._mu * len(state.gaps)
        if self._mu and keeps_up and not is_too_weak:
            self._mu = max(STAGE_FALL * self._mu, sub.barrier.least_mu(iterate))
        if not is_too_weak and (is_feasible or violation < FALLING * before < math.inf):
            self.won += 1
            # If no multipliers exist at c = 0, they grow without end on the way there. Then this c is good enough.
            if not is_feasible or self._run.units.dual_error(iterate) <= self._run.options.delta:
                self._lambda = iterate.u
        else:
            self._stiffness *= GROWTH**2 if self.is_flat else GROWTH
        if not self._flat:  # or else every stage is to lower the same measure
            self._weigh_rows(sub, state.c)

    def _is_feasible(self, sub: Subproblem, state: State) -> bool:
        beyond_rounding = np.maximum(np.abs(state.c) - 10 * constraint_noise(self._run, state.iterate), 0.0)
        return norm(beyond_rounding / sub.barrier.success.row_tolerances()) <= FEASIBLE

    def _weigh_rows(self, sub: Subproblem, c: Floats) -> None:
        """No row counts as more than a unit away."""
        heaviest = np.minimum(sub.state.c**-2, HEAVIEST / sub.barrier.first_squares)
        self._row_weights = with_firm_sums(self._run.problem, np.minimum(sub.row_weights, heaviest))
        self._most = max(GROWTH * self._violation(c), math.sqrt(len(c)))

    def _violation(self, c: Floats) -> float:
        return math.sqrt(weighted_dot(c, self._row_weights, c))
