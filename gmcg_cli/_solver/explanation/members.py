"""The constraints, bounds and fixed values of a conflict, with the numbers that the user typed for them."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._model.problem import array_of
from gmcg_cli._solver.explanation.conflict import Conflict
from gmcg_cli._solver.explanation.scene import Scene

_ROUNDING = 1e-8  # of the size of a row's terms; the slopes by fixed values are differences
_ONE_SIDED = 2.0  # the miss of a row whose terms have nothing to balance them, as after a slip of sign
_CANCELLED = 1e-4  # of the pulls on a fixed value: if less is left of their sum, it takes no part


class Members(NamedTuple):
    """All the limits of one kind. Those in the conflict have a weight, which is positive for an upper limit."""

    kind: Literal["constraint", "bound", "fixed"]
    weights: Floats
    numbers: Floats  # as on the right-hand side; 0 where none can be told
    is_equality: Flags
    misses: Floats  # the orders of ten by which the start is on the wrong side; 0 where it tells nothing
    name: Callable[[int], str]
    array: Callable[[int], str]


class Reading:
    """A conflict, set beside the model's start. A start is the user's own idea of the sizes of things."""

    def __init__(self, scene: Scene, conflict: Conflict) -> None:
        self.scene, self.conflict = scene, conflict
        self.limits = np.where((conflict.y > 0) | np.isinf(scene.low), scene.high, scene.low)

    @cached_property
    def constants(self) -> Floats:
        """The right-hand side of each linearised row, with the fixed values on the left."""
        scene = self.scene
        constants = self.limits - scene.c + scene.jacobian @ scene.x + scene.fixed.slopes @ scene.fixed.values
        return np.where(np.abs(constants) > _ROUNDING * scene.term_sizes, constants, 0.0)

    @cached_property
    def rows(self) -> Members:
        scene, problem = self.scene, self.scene.problem
        numbers = np.where(scene.linear, self.constants, self.limits)
        is_equality = scene.low == scene.high
        names = problem.constraint_name, problem.constraint_array
        return Members("constraint", self.conflict.y, numbers, is_equality, self._row_misses(), *names)

    @cached_property
    def bounds(self) -> Members:
        scene, problem, z = self.scene, self.scene.problem, self.conflict.z
        numbers = np.where(z > 0, scene.upper, scene.lower)
        is_wrong_side = ~scene.free | (z * (problem.x0 - numbers) > 0)
        misses = _orders_apart(problem.x0, numbers) * is_wrong_side
        return Members("bound", z, numbers, ~scene.free, misses, problem.variable_name, problem.variable_array)

    @cached_property
    def fixed(self) -> Members:
        """A wrong value would show in every row that has it, so it misses by the least of their misses."""
        (names, values, slopes), y = self.scene.fixed, self.conflict.y
        weights = -(slopes.T @ y)
        weights[np.abs(weights) <= _CANCELLED * (abs(slopes).T @ np.abs(y))] = 0.0
        misses = np.zeros(len(names))
        for j in np.flatnonzero(weights):
            misses[j] = self.rows.misses[slopes.indices[slopes.indptr[j] : slopes.indptr[j + 1]]].min()
        is_equality = np.ones(len(names), np.bool_)
        return Members("fixed", weights, values, is_equality, misses, names.__getitem__, lambda j: array_of(names[j]))

    def _row_misses(self) -> Floats:
        """At the start, a violated row's positive terms are compared with its negative ones."""
        scene, fixed = self.scene, self.scene.fixed
        excess = scene.c_at_start - np.clip(scene.c_at_start, scene.low, scene.high)
        slopes = sparse.hstack([scene.jacobian_at_start, fixed.slopes], format="csr")
        terms = slopes.multiply(np.append(scene.start, fixed.values)[None]).tocsr()
        positive, negative = terms.maximum(0).sum(axis=1), -terms.minimum(0).sum(axis=1)
        right = np.where(scene.linear, positive - negative - excess, self.limits)  # the constant on the right-hand side
        lesser_side = np.where(excess > 0, negative + np.maximum(right, 0), positive + np.maximum(-right, 0))
        misses = _orders_apart(lesser_side + np.abs(excess), lesser_side)
        is_one_sided = (lesser_side <= _ROUNDING * np.abs(excess)) & (np.diff(slopes.indptr) > 1) & (excess != 0)
        misses[is_one_sided] = _ONE_SIDED
        has_unstarted = abs(scene.jacobian) @ (scene.problem.x0 == 0) > 0
        return np.where(has_unstarted, 0.0, misses)


def _orders_apart(first: Floats, second: Floats) -> Floats:
    """0 where either is 0 or not finite."""
    return np.nan_to_num(np.abs(np.log10(np.abs(first / second))), posinf=0.0)
