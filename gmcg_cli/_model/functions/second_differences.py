"""Every row's Hessian from a function's values alone, in n (n + 3) / 2 calls."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import VectorFunction

_CLEAR = 8  # times the noise: a difference of four values that is smaller counts as 0


def second_differences(
    function: VectorFunction,
    x: Floats,
    values: Floats,
    noise: Floats,
    steps: Floats,
    box: Box,
    checkpoint: Callable[[], None],
) -> tuple[Floats, Floats]:
    """Each row's slopes and Hessian. A variable moves both ways, or twice inward, and then with each other one."""
    n = len(x)
    first = box.clip(x + box.inward(x, 2 * steps) / 2)
    opposite = 2 * x - first
    second = np.where(box.clip(opposite) == opposite, opposite, box.clip(2 * first - x))
    a, b = first - x, second - x
    movable = np.flatnonzero((a != 0) & (b != 0) & (a != b)).tolist()

    def change(ends: Floats, *variables: int) -> Floats:
        checkpoint()
        moved = x.copy()
        moved[list(variables)] = ends[list(variables)]
        return function(moved) - values

    def cleared(difference: Floats) -> Floats:
        return np.where(np.abs(difference) <= _CLEAR * noise, 0.0, difference)

    slopes, hessians = np.zeros((len(values), n)), np.zeros((len(values), n, n))
    alone = {j: change(first, j) for j in movable}
    for j in movable:
        hessians[:, j, j] = 2 * cleared(change(second, j) - alone[j] * b[j] / a[j]) / (b[j] * (b[j] - a[j]))
        slopes[:, j] = alone[j] / a[j] - hessians[:, j, j] * a[j] / 2
    for i, j in combinations(movable, 2):
        hessians[:, i, j] = hessians[:, j, i] = cleared(change(first, i, j) - alone[i] - alone[j]) / (a[i] * a[j])
    return slopes, hessians
