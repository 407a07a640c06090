"""The optimality conditions, linearised at one solution.

A derivative is `outputs` K^-1 `inputs`, with K their matrix. That takes a solve for each input, or for each output if
those are fewer.
"""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._memory import require_memory
from gmcg_cli._model.compiled.freed import Freed
from gmcg_cli._model.compiled.slopes import Linearised
from gmcg_cli._solver.sensitivity.active_set import ActiveSet


class Response:
    """A step has an entry for each of the model's variables, and then for each of theta's."""

    def __init__(self, active: ActiveSet, freed: Freed) -> None:
        self.active, self.freed, self.n = active, freed, active.model.n
        self.point = point = np.append(active.x[: self.n], freed.theta)
        self.u = active.y[active.own[self.n :]]
        self.outputs, self._limits = freed.outputs.jacobian(point, freed.p), freed.limits.jacobian(point, freed.p)
        self._terms = freed.problem and Linearised(freed.problem, point, self.u, 1.0)

    def by_parameters(self, chosen: Integers) -> Floats:
        """A row for each output, and a column for each of these entries of theta."""
        height, width = self.freed.outputs.height, len(self.freed.theta)
        require_memory(16 * height * len(chosen), "this derivative")
        found = np.empty((height, len(chosen)))
        if len(chosen) <= height:
            for column, j in enumerate(chosen):
                change = _unit(width, j)
                found[:, column] = self.outputs.times(self.step(self.active.solve(self.right_side(change)), change))
        else:
            for i in range(height):
                slopes = self.outputs.transposed_times(_unit(height, i))
                found[i] = (slopes[self.n :] + self._transposed(self.active.solve(self.pull(slopes))))[chosen]
        return found

    def covariance(self) -> Floats:
        height = self.freed.outputs.height
        require_memory(24 * height**2, "this inverse Hessian")
        found = np.empty((height, height))
        for i in range(height):
            b = self.pull(self.outputs.transposed_times(_unit(height, i)))
            found[i] = self.outputs.times(self.active.solve(b)[: self.n])
        return (found + found.T) / 2

    def step(self, solution: Floats, change: Floats) -> Floats:
        return np.append(solution[: self.n], change)

    def pull(self, slopes: Floats) -> Floats:
        """The right side for a force on the model's variables. A variable that rests on a steep bound feels none."""
        active = self.active
        b = np.zeros(len(active.x) + len(active.y))
        b[: self.n] = np.where(active.steep.holds[: self.n], 0.0, slopes[: self.n])
        return b

    def right_side(self, change: Floats) -> Floats:
        """For a change in theta."""
        step, active = self._in_theta(change), self.active
        b = self.pull(-self._terms.hessian_times(step) if self._terms else np.zeros(self.n))
        b[len(active.x) :] = np.where(active.held, self.moves(change), 0.0)
        return b

    def moves(self, change: Floats) -> Floats:
        """What each limited quantity has to change by, through x, if it is to stay at its limit."""
        active, (low, high) = self.active, self.limit_changes(change)
        moves = np.where(active.upper, high, low)
        if self._terms:
            moves[active.own[self.n :]] -= self._terms.jacobian.times(self._in_theta(change))
        return np.where(active.touching, moves, 0.0)

    def limit_changes(self, change: Floats) -> Floats:
        """Of the lower limits, and of the upper ones."""
        both = np.zeros((2, len(self.active.y)))
        both[:, self.active.own] = self._limits.times(self._in_theta(change)).reshape(2, -1)
        return both

    def _transposed(self, solution: Floats) -> Floats:
        """Of `right_side`."""
        active, n = self.active, self.n
        weights = np.where(active.held, solution[len(active.x) :], 0.0)[active.own]
        upper = active.upper[active.own]
        total = self._limits.transposed_times(np.append(weights * ~upper, weights * upper))
        if self._terms:
            step = self.step(solution, np.zeros(len(self.freed.theta)))
            step[:n] *= ~active.held[:n]  # those that are held take up their pull themselves
            total -= self._terms.hessian_times(step) + self._terms.jacobian.transposed_times(weights[n:])
        return total[n:]

    def _in_theta(self, change: Floats) -> Floats:
        return np.append(np.zeros(self.n), change)


def _unit(length: int, place: int) -> Floats:
    return np.eye(1, length, place)[0]
