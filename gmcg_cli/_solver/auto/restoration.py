"""The search for a least violation, (A12) in docs/auto.md. Only it can call a problem infeasible.

It takes the safe mode's steps, with no multipliers and a penalty so large that F does not count.
"""

from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.vectors import along, weighted_dot
from gmcg_cli._solver.auto.barrier import Barrier, State
from gmcg_cli._solver.auto.certificate import REACH, rules_out, same_slopes
from gmcg_cli._solver.auto.penalty import PenaltyStep, penalty_step, with_firm_sums
from gmcg_cli._solver.auto.subproblem import Subproblem
from gmcg_cli._solver.auto.system import FIRST_SHIFT, GROWTH, SHIFT_FALL, Factor, NewtonSystem

DOMINANCE = 1e20  # of the penalty over F's unit
FIRST_PRODUCTS, LEAST_PRODUCTS = 0.1, 1e-15  # of the penalty
FASTEST_FALL = 0.02  # of mu in one step
LEAST_SHIFT = 1e-3  # of the gradient in units, as Levenberg and Marquardt's: it holds what no row or bound does
SETTLED = 1e-4  # of the penalty: what the next step may still promise at a least violation
SHORT_STEP = 1e-2  # units: and how long it may be, unless the rows are linear
POLISHING, SHORT_REACH = 8, 10  # after so many settled steps, (A13) within so many units will do for a local verdict
ROUNDING = 1e-13  # units: and so will a step this short
PATIENCE = 30  # steps that do not lower the penalty
LOWER = 0.9  # to this share
TRAVELS, TRAVEL_COUNTS = 0.3, 0.25  # a step of so many units may be crossing a plateau, and counts for less


class Restoration:
    def __init__(self, system: NewtonSystem, barrier: Barrier, state: State) -> None:
        run = self._run = system.run
        self._system, system.last_shift = system, 0.0
        violation = max(run.units.residual(state.c), run.options.delta)
        self._weights = with_firm_sums(run.problem, DOMINANCE * run.units.f / (violation * run.units.rows) ** 2)
        self._least = self._penalty(state)
        self._mu = FIRST_PRODUCTS * self._least / len(state.gaps) if state.mu else 0.0
        self._idle, self._settled = 0.0, 0
        self.y = np.zeros(0)  # the weights of (A13)
        self.is_least = False  # whether the last step found a least violation that is above zero
        u = self._weights * state.c
        if state.mu:
            self.first = barrier.state(state.iterate, state.y, u, self._mu)
        else:
            self.first = replace(state, iterate=run.with_multipliers(state.iterate, u))

    @property
    def has_stalled(self) -> bool:
        return self._idle >= PATIENCE

    def step(self, sub: Subproblem) -> State:
        state, penalty, aim = sub.state, self._penalty(sub.state), sub.aim(self._mu)
        step = penalty_step(sub, self._factor(sub, penalty), aim, np.zeros(len(state.c)))
        moved = None
        if step.trial:
            moved = sub.arrive(aim, step.trial, along(sub.iterate.u, step.alpha, step.v), step.d, step.alpha)
        is_travelling = step.alpha * self._run.units.longest(step.d) > TRAVELS
        if not moved or max(-step.slope, state.products) <= SETTLED * penalty:
            self._settled = self._settled + (not is_travelling) if moved else POLISHING
            self.is_least = self._is_least(sub, step)
        if not moved:
            self._idle = PATIENCE
            return replace(state, alpha=0.0)
        left = self._penalty(moved)
        if left < LOWER * self._least:
            self._least, self._idle = left, 0
        else:
            self._idle += TRAVEL_COUNTS if is_travelling else 1
        if self._mu:  # the longer the step, the more it falls
            wanted = max(1 - step.alpha, FASTEST_FALL) * moved.products / len(moved.gaps)
            self._mu = max(min(wanted, self._mu), LEAST_PRODUCTS * left / len(moved.gaps))
        return moved

    def _is_least(self, sub: Subproblem, step: PenaltyStep) -> bool:
        """On a plateau the penalty hardly falls either, but the steps are long. Then only linear rows count."""
        run, iterate = self._run, sub.iterate
        y, is_linear = iterate.u + step.v, same_slopes(run, iterate, self.first.iterate)
        if run.units.longest(step.d) > SHORT_STEP:
            y *= is_linear
        self.y = y
        if self._settled >= POLISHING and run.units.longest(step.d) <= ROUNDING:  # as beside a large offset
            return True
        return rules_out(run, iterate, y, is_linear, REACH if self._settled < POLISHING else SHORT_REACH)

    def _factor(self, sub: Subproblem, penalty: float) -> Factor:
        system, units, equations = self._system, self._run.units, sub.equations._replace(size=penalty)
        last, least = system.last_shift, LEAST_SHIFT * units.slope(sub.iterate.g) + penalty / DOMINANCE
        if factor := system.attempt(equations, self._weights, least):
            system.last_shift = last
            return factor
        shift = last / SHIFT_FALL or FIRST_SHIFT * (units.curvature(sub.h) or penalty)
        return system.factor(equations, self._weights, shift, GROWTH)

    def _penalty(self, state: State) -> float:
        return weighted_dot(state.c, self._weights, state.c)
