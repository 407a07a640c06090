"""Sparsity patterns by compressed rows. A matrix is a pattern plus a vector of values.

A symmetric matrix is stored as its upper triangle, and every row begins with its diagonal entry.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmcg_cli._clock import import_untimed
from gmcg_cli._linalg.jit import Floats, Indices, kernel


@dataclass(frozen=True, eq=False)
class Pattern:
    indptr: Indices
    indices: Indices
    width: int

    @cached_property
    def height(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def size(self) -> int:
        return len(self.indices)

    def lengths(self) -> Indices:
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:-1]

    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.height, dtype=np.uint32), self.lengths())

    def transpose(self) -> tuple["Pattern", Indices]:
        """The transposed pattern, its rows sorted, and where each of its entries stands in this one."""
        indptr = np.zeros(self.width + 2, np.uint32)
        indices, source = np.empty(self.size, np.uint32), np.empty(self.size, np.uint32)
        _transpose(self.indptr, self.indices, indptr, indices, source)
        return Pattern(indptr[:-1], indices, self.height), source

    @cached_property
    def diagonal(self) -> Indices:
        """The positions of a symmetric matrix's diagonal."""
        return self.indptr[:-1]

    def gather(self, positions: ArrayLike, entries: Floats) -> Floats:
        """The values of a matrix given as a list of entries, with their positions from `compress`."""
        return np.bincount(positions, entries, self.size + 1)[:-1].astype(np.float64, copy=False)

    def times(self, values: Floats, x: Floats) -> Floats:
        """M x."""
        out = np.empty(self.height)
        _times(self.indptr, self.indices, values, x, out)
        return out

    def transposed_times(self, values: Floats, y: Floats, plus: Floats | None = None) -> Floats:
        """M^T y + plus."""
        out = np.zeros(self.width) if plus is None else plus.copy()
        _add_transposed_times(self.indptr, self.indices, values, y, out)
        return out

    def symmetric_times(self, values: Floats, x: Floats) -> Floats:
        """M x for a symmetric M."""
        out = np.zeros(self.height)
        _symmetric_times(self.indptr, self.indices, values, x, out)
        return out

    def squared_row_norms(self, values: Floats) -> Floats:
        out = np.empty(self.height)
        _squared_row_norms(self.indptr, values, out)
        return out

    def matrix(self, values: Floats, symmetric: bool = False) -> Any:
        """A SciPy CSR array; `symmetric` fills in the lower triangle."""
        sparse = import_untimed("scipy.sparse")
        parts = values.copy(), self.indices.astype(np.int32), self.indptr.astype(np.int32)
        stored = sparse.csr_array(parts, shape=(self.height, self.width))
        return (stored + sparse.triu(stored, 1).T).tocsr() if symmetric else stored


def compress(rows: ArrayLike, columns: ArrayLike, height: int, width: int) -> tuple[Pattern, Indices]:
    """The sorted pattern of a list of entries, and each entry's position in it.

    Repeated entries share a position. One outside the matrix gets the position ``pattern.size``.
    """
    row, column = np.ascontiguousarray(rows, np.uint32), np.ascontiguousarray(columns, np.uint32)
    indptr, positions = np.zeros(height + 1, np.uint32), np.empty(len(row), np.uint32)
    indices = _compress(row, column, width, indptr, positions)
    return Pattern(indptr, indices, width), positions


def compress_symmetric(rows: ArrayLike, columns: ArrayLike, n: int) -> tuple[Pattern, Indices]:
    """As `compress`, with (i, j) and (j, i) as one entry, and the whole diagonal present."""
    row, column = np.asarray(rows, np.uint32), np.asarray(columns, np.uint32)
    low, high = np.empty(n + len(row), np.uint32), np.empty(n + len(row), np.uint32)
    low[:n] = high[:n] = np.arange(n, dtype=np.uint32)
    np.minimum(row, column, out=low[n:])
    np.maximum(row, column, out=high[n:])
    pattern, positions = compress(low, high, n, n)
    return pattern, positions[n:]


def identity(n: int) -> Pattern:
    return Pattern(np.arange(n + 1, dtype=np.uint32), np.arange(n, dtype=np.uint32), n)


@kernel
def _compress(row: Indices, column: Indices, width: int, indptr: Indices, positions: Indices) -> Indices:
    """Visit the entries column by column, so that each row receives its own in order."""
    height = len(indptr) - 1
    start = np.zeros(width + 2, np.uint32)
    for e in range(len(row)):
        if row[e] < height and column[e] < width:
            start[column[e] + 2] += 1
    for j in range(width):
        start[j + 2] += start[j + 1]
    order = np.empty(start[width + 1], np.uint32)
    for e in range(len(row)):
        if row[e] < height and column[e] < width:
            order[start[column[e] + 1]] = e
            start[column[e] + 1] += 1
    last = np.zeros(height, np.uint32)
    for e in order:
        i = row[e]
        if last[i] != column[e] + 1:
            last[i] = column[e] + 1
            indptr[i + 1] += 1
        positions[e] = indptr[i + 1] - 1
    for i in range(height):
        indptr[i + 1] += indptr[i]
    indices = np.empty(indptr[height], np.uint32)
    for e in range(len(row)):
        if row[e] < height and column[e] < width:
            positions[e] += indptr[row[e]]
            indices[positions[e]] = column[e]
        else:
            positions[e] = len(indices)
    return indices


@kernel
def _transpose(indptr: Indices, indices: Indices, start: Indices, rows: Indices, source: Indices) -> None:
    for j in indices:
        start[j + 2] += 1
    for j in range(2, len(start)):
        start[j] += start[j - 1]
    for i in range(len(indptr) - 1):
        for p in range(indptr[i], indptr[i + 1]):
            q = start[indices[p] + 1]
            start[indices[p] + 1] = q + 1
            rows[q] = i
            source[q] = p


@kernel
def _times(indptr: Indices, indices: Indices, values: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(out)):
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += values[p] * x[indices[p]]
        out[i] = total


@kernel
def _add_transposed_times(indptr: Indices, indices: Indices, values: Floats, y: Floats, out: Floats) -> None:
    for i in range(len(y)):
        weight = y[i]
        for p in range(indptr[i], indptr[i + 1]):
            out[indices[p]] += values[p] * weight


@kernel
def _symmetric_times(indptr: Indices, indices: Indices, values: Floats, x: Floats, out: Floats) -> None:
    for i in range(len(out)):
        total = values[indptr[i]] * x[i]
        for p in range(indptr[i] + 1, indptr[i + 1]):
            total += values[p] * x[indices[p]]
            out[indices[p]] += values[p] * x[i]
        out[i] += total


@kernel
def _squared_row_norms(indptr: Indices, values: Floats, out: Floats) -> None:
    for i in range(len(out)):
        total = 0.0
        for p in range(indptr[i], indptr[i + 1]):
            total += values[p] * values[p]
        out[i] = total
