"""Curtis-Powell-Reid groups: columns that share no row can be differenced with one evaluation."""

import numpy as np

from gmcg_cli._linalg.jit import Flags, Indices, kernel
from gmcg_cli._linalg.pattern import Pattern


def column_groups(pattern: Pattern, ignore: Flags | None = None) -> Indices:
    """The group of each column, assigned greedily in order. Rows marked in `ignore` separate no columns."""
    by_column, _ = pattern.transpose()
    ignore = np.zeros(pattern.height, np.bool_) if ignore is None else ignore
    if (pattern.lengths()[~ignore] == pattern.width).any():
        return np.arange(pattern.width, dtype=np.uint32)
    return _greedy(pattern.indptr, pattern.indices, by_column.indptr, by_column.indices, ignore)


@kernel
def _greedy(indptr: Indices, indices: Indices, t_ptr: Indices, t_idx: Indices, ignore: Flags) -> Indices:
    n = len(t_ptr) - 1
    group = np.full(n, n, np.uint32)
    barred = np.full(n + 1, n, np.uint32)
    for j in range(n):
        for t in range(t_ptr[j], t_ptr[j + 1]):
            if not ignore[t_idx[t]]:
                for p in range(indptr[t_idx[t]], indptr[t_idx[t] + 1]):
                    barred[group[indices[p]]] = j
        free = 0
        while barred[free] == j:
            free += 1
        group[j] = free
    return group
