"""Groups of columns that can be differenced with one evaluation."""

import numpy as np

from gmcg_cli._linalg.jit import Flags, Indices, kernel
from gmcg_cli._linalg.pattern import Pattern, compress


def column_groups(pattern: Pattern, ignore: Flags | None = None) -> Indices:
    """Curtis, Powell and Reid's groups, of columns that share no row but those marked in `ignore`. Greedy, in order."""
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


def symmetric_groups(full: Pattern) -> Indices:
    """Groups for a symmetric matrix, in which an entry need show in only one of its two columns.

    The columns are taken from the longest to the shortest, and each entry is read in the earlier of its two. So a dense
    row costs one group. This is a star colouring, as in Powell and Toint's direct method (1979).
    """
    n = full.width
    if full.size == n * n:
        return np.arange(n, dtype=np.uint32)
    rank = np.empty(n, np.uint32)
    rank[np.argsort(-full.lengths().astype(np.int64), kind="stable")] = np.arange(n)
    rows, columns = rank[full.rows()], rank[full.indices]
    ranked, read = compress(rows, columns, n, n)[0], compress(rows[columns <= rows], columns[columns <= rows], n, n)[0]
    return _greedy(read.indptr, read.indices, ranked.indptr, ranked.indices, np.zeros(n, np.bool_))[rank]
