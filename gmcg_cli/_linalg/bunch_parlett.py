"""Sparse symmetric indefinite L D L^T with 1x1 and 2x2 pivots (Bunch and Parlett, 1971).

Pivots are chosen during the elimination. Sparsity proposes: a row of least degree is tried alone, then with its
neighbour of least degree among the acceptable ones. Stability disposes: a pivot is acceptable if it puts no entry above
1 / `_THRESHOLD` into L. A row with no acceptable pivot waits until an elimination changes it. The largest entry of the
remaining matrix always belongs to an acceptable pivot, which is Bunch and Parlett's own choice, so only a singular
matrix leaves rows waiting at the end.
"""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, Integers, inline, kernel
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._memory import require_memory

_THRESHOLD = 0.01
_DONE, _SINGULAR, _FULL = 0, 1, 2


class BunchParlett:
    def __init__(self, pattern: Pattern) -> None:
        n = pattern.height
        self._pattern = pattern
        self._order, self._indptr = np.empty(n, np.uint32), np.zeros(n + 1, np.int64)
        self._inverse = np.empty(n)  # the diagonal of D^-1, by pivot
        self._coupling = np.empty(n)  # its off-diagonal entry at the first row of a 2x2 pivot, else 0
        self._reserve(2 * pattern.size + 4 * n)
        self.nonzeros = self.negative = self.pairs = 0

    def factor(self, values: Floats) -> bool:
        """False if the matrix is singular. Sets the count of negative eigenvalues, of 2x2 pivots and of nonzeros."""
        while True:
            outcome, self.negative, self.pairs = _eliminate(
                *(self._pattern.indptr, self._pattern.indices, values, self._pool_columns, self._pool_values),
                *(self._order, self._indptr, self._indices, self._l, self._inverse, self._coupling),
            )
            if outcome != _FULL:
                break
            self._reserve(2 * len(self._l))
        if outcome == _DONE:
            self.nonzeros = int(self._indptr[-1]) + len(self._order) + self.pairs
        return outcome == _DONE

    def solve(self, b: Floats) -> Floats:
        """Overwrite b with the solution, and return it."""
        _solve(self._order, self._indptr, self._indices, self._l, self._inverse, self._coupling, b)
        return b

    def _reserve(self, size: int) -> None:
        require_memory(48 * size, "the Bunch-Parlett factor")
        self._indices, self._l = np.empty(size, np.uint32), np.empty(size)
        self._pool_columns, self._pool_values = np.empty(3 * size, np.uint32), np.empty(3 * size)


@inline
def _enlist(i: Any, degree: Any, head: Any, after: Any, before: Any, listed: Any) -> None:
    after[i], before[i], listed[i] = head[degree], -1, degree
    if head[degree] >= 0:
        before[head[degree]] = i
    head[degree] = i


@inline
def _delist(i: Any, head: Any, after: Any, before: Any, listed: Any) -> None:
    if listed[i] >= 0:
        if before[i] >= 0:
            after[before[i]] = after[i]
        else:
            head[listed[i]] = after[i]
        if after[i] >= 0:
            before[after[i]] = before[i]
        listed[i] = -1


@inline
def _largest_but(skip: Any, first: Any, length: Any, columns: Any, values: Any) -> float:
    largest = 0.0
    for p in range(first, first + length):
        if columns[p] != skip:
            largest = max(largest, abs(values[p]))
    return largest


@kernel
def _partner(i: int, diagonal: Floats, start: Integers, length: Integers, columns: Indices, values: Floats) -> int:
    """The position in row i of its best partner for a 2x2 pivot, or -1."""
    best, least = -1, len(diagonal) + 1
    for p in range(start[i], start[i] + length[i]):
        j, link = columns[p], abs(values[p])
        if length[j] >= least or link == 0.0:
            continue
        rest_i = _largest_but(j, start[i], length[i], columns, values)
        rest_j = _largest_but(i, start[j], length[j], columns, values)
        determinant = abs(diagonal[i] * diagonal[j] - link * link)
        growth = max(abs(diagonal[j]) * rest_i + link * rest_j, link * rest_i + abs(diagonal[i]) * rest_j)
        if determinant > _THRESHOLD * max(growth, link * link):
            best, least = p, length[j]
    return best


@kernel
def _eliminate(
    a_ptr: Indices, a_idx: Indices, a: Floats, columns: Indices, values: Floats,
    order: Indices, indptr: Integers, indices: Indices, l: Floats, inverse: Floats, coupling: Floats,
) -> tuple[int, int, int]:  # fmt: skip
    n = len(order)
    # The remaining matrix: its diagonal, and both triangles as rows that move to the pool's end when they outgrow it.
    diagonal = np.empty(n)
    start, length, room = np.empty(n, np.int64), np.zeros(n, np.int64), np.full(n, 2, np.int64)
    for i in range(n):
        for p in range(a_ptr[i] + 1, a_ptr[i + 1]):
            room[i] += 1
            room[a_idx[p]] += 1
    top = 0
    for i in range(n):
        start[i] = top
        top += room[i]
    for i in range(n):
        diagonal[i] = a[a_ptr[i]]
        for p in range(a_ptr[i] + 1, a_ptr[i + 1]):
            if a[p] != 0.0:
                j = np.int64(a_idx[p])
                columns[start[i] + length[i]], values[start[i] + length[i]] = j, a[p]
                columns[start[j] + length[j]], values[start[j] + length[j]] = i, a[p]
                length[i] += 1
                length[j] += 1
    head, after, before = np.full(n + 1, -1, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    listed = np.empty(n, np.int64)
    for i in range(n - 1, -1, -1):
        _enlist(i, length[i], head, after, before, listed)

    # The front: the rows that the pivot touches, their entries in its two columns, and their multipliers.
    front, place, met = np.empty(n, np.uint32), np.full(n, -1, np.int64), np.full(n, -1, np.int64)
    c1, c2, l1, l2 = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    done = degree = negative = pairs = visit = 0
    while done < n:
        while degree < n and head[degree] < 0:
            degree += 1
        if degree == n:
            return _SINGULAR, negative, pairs
        i = j = head[degree]
        _delist(i, head, after, before, listed)
        if abs(diagonal[i]) > _THRESHOLD * _largest_but(n, start[i], length[i], columns, values):
            e11, e12, e22 = 1.0 / diagonal[i], 0.0, 0.0
            negative += diagonal[i] < 0.0
        else:
            p = _partner(i, diagonal, start, length, columns, values)
            if p < 0:
                continue
            j = np.int64(columns[p])
            _delist(j, head, after, before, listed)
            determinant = diagonal[i] * diagonal[j] - values[p] * values[p]
            e11, e12, e22 = diagonal[j] / determinant, -values[p] / determinant, diagonal[i] / determinant
            negative += 1 if determinant < 0.0 else 2 * (diagonal[i] < 0.0)
            pairs += 1

        size = 0
        width = 1 if i == j else 2
        for side in range(width):
            row = j if side else i
            for p in range(start[row], start[row] + length[row]):
                k = columns[p]
                if k != i and k != j:
                    if place[k] < 0:
                        place[k], front[size], c1[size], c2[size] = size, k, 0.0, 0.0
                        size += 1
                    if side:
                        c2[place[k]] = values[p]
                    else:
                        c1[place[k]] = values[p]
        if indptr[done] + width * size > len(l):
            return _FULL, negative, pairs
        for f in range(size):
            l1[f], l2[f] = e11 * c1[f] + e12 * c2[f], e12 * c1[f] + e22 * c2[f]
        for side in range(width):
            order[done], inverse[done], coupling[done] = (j, e22, 0.0) if side else (i, e11, e12)
            q = indptr[done]
            for f in range(size):
                indices[q], l[q] = front[f], l2[f] if side else l1[f]
                q += l[q] != 0.0
            done += 1
            indptr[done] = q

        for f in range(size):
            k = front[f]
            visit += 1
            diagonal[k] -= l1[f] * c1[f] + l2[f] * c2[f]
            q, shared = start[k], 0
            for p in range(start[k], start[k] + length[k]):
                column, value = columns[p], values[p]
                if column != i and column != j:
                    g = place[column]
                    if g >= 0:
                        low, high = min(f, g), max(f, g)  # the same product in both triangles keeps them equal
                        value -= l1[low] * c1[high] + l2[low] * c2[high]
                        met[g] = visit
                        shared += 1
                    columns[q], values[q] = column, value
                    q += 1
            kept = q - start[k]
            if kept + size - 1 - shared > room[k]:
                room[k] = 2 * (kept + size - 1 - shared)
                if top + room[k] > len(values):
                    return _FULL, negative, pairs
                for p in range(kept):
                    columns[top + p], values[top + p] = columns[start[k] + p], values[start[k] + p]
                start[k], q = top, top + kept
                top += room[k]
            for g in range(size):
                if g != f and met[g] != visit:
                    low, high = min(f, g), max(f, g)
                    columns[q], values[q] = front[g], -(l1[low] * c1[high] + l2[low] * c2[high])
                    q += values[q] != 0.0
            length[k] = q - start[k]
            _delist(k, head, after, before, listed)
            _enlist(k, length[k], head, after, before, listed)
            degree = min(degree, length[k])
        for f in range(size):
            place[front[f]] = -1
    return _DONE, negative, pairs


@kernel
def _solve(
    order: Indices, indptr: Integers, indices: Indices, l: Floats, inverse: Floats, coupling: Floats, x: Floats
) -> None:
    n = len(order)
    for k in range(n):
        for p in range(indptr[k], indptr[k + 1]):
            x[indices[p]] -= l[p] * x[order[k]]
    carried = 0.0
    for k in range(n):
        value = x[order[k]]
        x[order[k]] = inverse[k] * value + carried
        carried = coupling[k] * value
        if coupling[k] != 0.0:
            x[order[k]] += coupling[k] * x[order[k + 1]]
    for k in range(n - 1, -1, -1):
        for p in range(indptr[k], indptr[k + 1]):
            x[order[k]] -= l[p] * x[indices[p]]
