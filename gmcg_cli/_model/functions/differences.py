"""A sparse Hessian by differences of a gradient, one evaluation for each group of columns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmcg_cli._linalg.colouring import column_groups, symmetric_groups
from gmcg_cli._linalg.jit import EPS, Floats, Indices
from gmcg_cli._linalg.pattern import Pattern, compress
from gmcg_cli._model.functions.box import EVERYWHERE, Box

VectorFunction = Callable[[Floats], Floats]


def members(groups: Any, columns: Indices) -> list[tuple[Any, Any]]:
    """For each group, its variables, and the entries that lie in its columns."""
    lists = []
    for labels in (groups, groups[columns]):
        order = np.argsort(labels, kind="stable")
        lists.append(np.split(order, np.searchsorted(labels[order], np.arange(1, groups.max() + 1))))
    return list(zip(*lists, strict=True))


def in_full(triangle: Pattern) -> Pattern:
    n, rows, columns = triangle.height, triangle.rows(), triangle.indices
    return compress(np.concatenate([rows, columns]), np.concatenate([columns, rows]), n, n)[0]


def plain_groups(full: Pattern) -> Indices:
    """The paper's groups. But a dense row would give every column its own, so its entries are read in its column."""
    dense = full.lengths() > max(100.0, 10 * np.sqrt(full.height))
    groups = column_groups(full, dense)
    groups[dense] = groups[~dense].max(initial=0) + 1 + np.arange(dense.sum())
    return np.unique(groups, return_inverse=True)[1].astype(np.uint32)


def usual_steps(x: Floats, precision: float = EPS, least: Floats | float = 1.0) -> Floats:
    return precision**0.5 * np.maximum(np.abs(x), least)


class HessianDifferences:
    """Forward differences of a gradient. An entry that shows in both of its columns gets the mean of the two."""

    def __init__(self, pattern: Pattern, grouping: Pattern | None = None) -> None:
        """The groups are the plain ones of `grouping`, which contains the pattern. With none, they use symmetry."""
        groups = symmetric_groups(in_full(pattern)) if grouping is None else plain_groups(in_full(grouping))
        rows, columns = pattern.rows(), pattern.indices
        is_mirror = np.concatenate([np.zeros(pattern.size, np.bool_), rows == columns])
        rows, columns = np.concatenate([rows, columns]), np.concatenate([columns, rows])
        # An entry shows if no other in its row is in the same group.
        cells, cell = compress(rows, groups[columns], pattern.height, int(groups.max()) + 1)
        seen = np.flatnonzero(cells.gather(cell, 1.0 * ~is_mirror)[cell] == 1)
        self._rows, self._columns, self._entries = rows[seen], columns[seen], seen % pattern.size
        self._sightings = np.bincount(self._entries)
        self.labels, self._groups = groups, members(groups, self._columns)

    def sightings(self) -> Any:
        """The rows and the columns in which the entries are read."""
        return self._rows, self._columns

    def estimate(
        self, gradient: VectorFunction, x: Floats, g: Floats, steps: Floats | None = None, box: Box = EVERYWHERE
    ) -> Floats:
        """No point leaves the box. A variable that has no room in it gets no differences."""
        ends = box.clip(x + box.inward(x, usual_steps(x) if steps is None else steps))
        changes = np.empty(len(self._rows))
        for variables, entries in self._groups:
            for backward in (False, True):  # if forward leaves the function's domain
                if backward:
                    ends[variables] = box.clip(x + box.inward(x, x - ends))[variables]
                moved = x.copy()
                moved[variables] = ends[variables]
                changes[entries] = (gradient(moved) - g)[self._rows[entries]]
                if np.isfinite(changes[entries]).all():
                    break
        taken = np.where(ends == x, np.inf, ends - x)
        return np.bincount(self._entries, changes / taken[self._columns]) / self._sightings
