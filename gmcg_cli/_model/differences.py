"""Sparse derivatives by finite differences, one evaluation for each group of columns."""

from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.colouring import column_groups
from gmcg_cli._linalg.jit import EPS, Floats, Indices
from gmcg_cli._linalg.pattern import Pattern, compress

VectorFunction = Callable[[Floats], Floats]
FORWARD_STEP = EPS**0.5


def _members(groups: Indices, count: int) -> list[np.ndarray]:
    """For each group, the places in `groups` that name it."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(1, count)))


class HessianDifferences:
    """Forward differences of a gradient. An entry off the diagonal is seen twice, and gets the mean of the two."""

    def __init__(self, pattern: Pattern, grouping: Pattern) -> None:
        n = pattern.height
        rows, columns = grouping.rows(), grouping.indices
        full, _ = compress(np.concatenate([rows, columns]), np.concatenate([columns, rows]), n, n)
        # A dense row would give every column a group of its own. By symmetry its column has the same entries.
        dense = full.lengths() > max(100.0, 10 * np.sqrt(n))
        groups = column_groups(full, dense)
        groups[dense] = groups[~dense].max(initial=0) + 1 + np.arange(dense.sum())
        _, groups = np.unique(groups, return_inverse=True)

        rows, columns = pattern.rows(), pattern.indices
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        seen = np.flatnonzero(~dense[rows] | dense[columns])
        self._rows, self._columns, self._entries = rows[seen], columns[seen], seen % pattern.size
        self._sightings = np.bincount(self._entries)
        count = groups.max() + 1
        self._groups = list(zip(_members(groups, count), _members(groups[self._columns], count), strict=True))

    def estimate(self, gradient: VectorFunction, x: Floats, g: Floats, step: float = FORWARD_STEP) -> Floats:
        steps = (x + step * np.maximum(np.abs(x), 1.0)) - x
        changes = np.empty(len(self._rows))
        for variables, entries in self._groups:
            for sign in (1.0, -1.0):  # backward, if forward leaves the function's domain
                moved = x.copy()
                moved[variables] += sign * steps[variables]
                changes[entries] = sign * (gradient(moved) - g)[self._rows[entries]]
                if np.isfinite(changes[entries]).all():
                    break
        return np.bincount(self._entries, changes / steps[self._columns]) / self._sightings
