"""Sparse symmetric indefinite L D L^T with 1x1 and 2x2 pivots (Bunch and Parlett, 1971).

Pivots are chosen during the elimination. Sparsity proposes: a row of least degree is tried alone, then with its
neighbour of least degree among the acceptable ones. Stability disposes: a pivot is acceptable if it puts no entry above
1 / `_THRESHOLD` into L. A row with no acceptable pivot waits until an elimination changes it. The largest entry of the
remaining matrix always belongs to an acceptable pivot, which is Bunch and Parlett's own choice, so only a singular
matrix leaves rows waiting at the end.

A dense row would be read through at every pivot. So a row may be marked as late. Until all the others are gone or
waiting, it is no pivot, and lists only its entries in late columns: the other rows hold the rest.
"""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats, Indices, Integers, inline, kernel
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._memory import require_memory

_THRESHOLD = 0.01
_WIDE = 16  # from this size on, a front is searched for more pivots
_MOST_WAITING = 1000  # rows for the late ones: more are as good as singular, and would fill the factor
_DONE, _SINGULAR, _FULL = 0, 1, 2
_PARTIAL, _WHOLE, _GONE = 0, 1, 2  # how much of a row is in the front


class BunchParlett:
    def __init__(self, pattern: Pattern, late: Flags | None = None) -> None:
        n = pattern.height
        self._late = np.zeros(n, np.bool_) if late is None else late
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
                *(self._pattern.indptr, self._pattern.indices, values, self._late.copy(), *self._scratch),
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
        require_memory(56 * size, "the Bunch-Parlett factor")
        self._indices, self._l = np.empty(size, np.uint32), np.empty(size)
        self._scratch = np.empty(3 * size, np.uint32), np.empty(3 * size), np.empty(size)


# Rows wait in a queue for each degree: rings through `after` and `before`, in which node n + degree is the anchor.
# A changed row goes to the back. Taking it first would let one row grow by absorbing its neighbours one after another.


@inline
def _enqueue(i: Any, anchor: Any, after: Any, before: Any) -> None:
    last = before[anchor]
    after[last], before[i], after[i], before[anchor] = i, last, anchor, i


@inline
def _dequeue(i: Any, after: Any, before: Any) -> None:
    after[before[i]], before[after[i]] = after[i], before[i]
    after[i] = before[i] = i


@inline
def _largest_but(skip: Any, first: Any, length: Any, columns: Any, values: Any) -> float:
    largest = 0.0
    for p in range(first, first + length):
        if columns[p] != skip:
            largest = max(largest, abs(values[p]))
    return largest


@inline
def _stable_pair(first: float, link: float, second: float, rest_first: float, rest_second: float) -> bool:
    """The test of the pivot [[first, link], [link, second]], given the largest other entries of its two rows."""
    growth = max(abs(second) * rest_first + abs(link) * rest_second, abs(link) * rest_first + abs(first) * rest_second)
    return link != 0.0 and abs(first * second - link * link) > _THRESHOLD * max(growth, link * link)


@kernel
def _partner(
    i: int, diagonal: Floats, late: Flags, start: Integers, length: Integers, columns: Indices, values: Floats
) -> int:
    """i if it is a stable pivot alone, else its stable partner of least degree, else -1."""
    if abs(diagonal[i]) > _THRESHOLD * _largest_but(-1, start[i], length[i], columns, values):
        return i
    best, least = -1, len(diagonal) + 1
    for p in range(start[i], start[i] + length[i]):
        j = columns[p]
        if length[j] < least and not late[j]:
            rest_i = _largest_but(j, start[i], length[i], columns, values)
            rest_j = _largest_but(i, start[j], length[j], columns, values)
            if _stable_pair(diagonal[i], values[p], diagonal[j], rest_i, rest_j):
                best, least = j, length[j]
    return best


@inline
def _at(f: Any, g: Any, size: Any) -> Any:
    """A front is dense, and holds its upper triangle by rows."""
    return np.uint64(min(f, g) * size + max(f, g))


@inline
def _largest_in_front(f: Any, skip: Any, size: Any, dense: Any) -> float:
    largest = 0.0
    for g in range(size):
        if g != f and g != skip:
            largest = max(largest, abs(dense[_at(f, g, size)]))
    return largest


@kernel
def _partner_in_front(f: int, size: int, state: Integers, dense: Floats) -> int:
    """As `_partner`, among the rows that lie wholly in the front. The largest link is the only one tried."""
    if abs(dense[_at(f, f, size)]) > _THRESHOLD * _largest_in_front(f, f, size, dense):
        return f
    best, link = f, 0.0
    for g in range(size):
        if g != f and state[g] == _WHOLE and abs(dense[_at(f, g, size)]) > link:
            best, link = g, abs(dense[_at(f, g, size)])
    rest_f, rest_best = _largest_in_front(f, best, size, dense), _largest_in_front(best, f, size, dense)
    return best if _stable_pair(dense[_at(f, f, size)], link, dense[_at(best, best, size)], rest_f, rest_best) else -1


@kernel
def _complete(
    late: Flags, gone: Indices, top: int, start: Integers, length: Integers, room: Integers,
    columns: Indices, values: Floats,
) -> int:  # fmt: skip
    """Give the late rows their other entries, and end their lateness. A row that is gone is left with no room.

    Returns the pool's new end, or -1 if it is full.
    """
    for i in gone:
        room[i] = length[i] = 0
    for k in range(len(late)):
        if late[k]:
            room[k] = len(late) - len(gone) + 1
            if top + room[k] > len(values):
                return -1
            for p in range(length[k]):
                columns[top + p], values[top + p] = columns[start[k] + p], values[start[k] + p]
            start[k] = top
            top += room[k]
    for i in range(len(late)):
        for p in range(start[i], start[i] + (0 if late[i] else length[i])):
            j = columns[p]
            if late[j]:
                columns[start[j] + length[j]], values[start[j] + length[j]] = i, values[p]
                length[j] += 1
    late[:] = False
    return top


@kernel
def _eliminate(
    a_ptr: Indices, a_idx: Indices, a: Floats, late: Flags, columns: Indices, values: Floats, dense: Floats,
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
                j = int(a_idx[p])
                columns[start[i] + length[i]], values[start[i] + length[i]] = j, a[p]
                columns[start[j] + length[j]], values[start[j] + length[j]] = i, a[p]
                length[i] += late[j] or not late[i]
                length[j] += late[i] or not late[j]
    after, before = np.arange(2 * n), np.arange(2 * n)
    for i in range(n):
        _enqueue(i, n + length[i], after, before)

    front, place = np.empty(n, np.int64), np.full(n, -1, np.int64)
    state, met = np.empty(n, np.int64), np.full(n, -1, np.int64)
    c1, c2 = np.empty(n), np.empty(n)
    done = degree = negative = pairs = visit = 0
    while done < n:
        while degree < n and after[n + degree] >= n:
            degree += 1
        if degree == n:
            if not late.any() or n - done > _MOST_WAITING + 2 * late.sum():
                return _SINGULAR, negative, pairs
            top = _complete(late, order[:done], top, start, length, room, columns, values)
            if top < 0:
                return _FULL, negative, pairs
            for i in range(n):
                if room[i]:
                    _enqueue(i, n + length[i], after, before)
            degree = 0
            continue
        i = after[n + degree]
        _dequeue(i, after, before)
        j = -1 if late[i] else _partner(i, diagonal, late, start, length, columns, values)
        if j < 0:
            continue

        # The front: the pivot's rows and those they touch. It takes over the entries of rows that lie wholly in it.
        width = size = 1 if i == j else 2
        front[0], front[width - 1], place[i], place[j] = i, j, 0, width - 1
        for f in range(width):
            for p in range(start[front[f]], start[front[f]] + length[front[f]]):
                if place[columns[p]] < 0:
                    place[columns[p]], front[size] = size, columns[p]
                    size += 1
        if size * size > len(dense):
            return _FULL, negative, pairs
        for p in range(size * size):
            dense[p] = 0.0
        for f in range(size):
            k = front[f]
            dense[_at(f, f, size)] = diagonal[k]
            whole = f < width or (size >= _WIDE and length[k] < size and not late[k])
            for p in range(start[k], start[k] + length[k] * whole):
                whole = whole and place[columns[p]] >= 0
            for p in range(start[k], start[k] + length[k] * whole):
                dense[_at(f, place[columns[p]], size)] = values[p]
            state[f] = _WHOLE if whole else _PARTIAL

        # Eliminate the pivot, then every other whole row that is stable: those cause no more fill.
        for f in range(size):
            g = width - 1 if f == 0 else _partner_in_front(f, size, state, dense) if state[f] == _WHOLE else -1
            if g < 0:
                continue
            if indptr[done] + 2 * size > len(l):
                return _FULL, negative, pairs
            first, link, second = dense[_at(f, f, size)], dense[_at(f, g, size)], dense[_at(g, g, size)]
            if f == g:
                e11, e12, e22 = 1.0 / first, 0.0, 0.0
                negative += first < 0.0
            else:
                determinant = first * second - link * link
                e11, e12, e22 = second / determinant, -link / determinant, first / determinant
                negative += 1 if determinant < 0.0 else 2 * (first < 0.0)
                pairs += 1
            state[f] = state[g] = _GONE
            for h in range(size):
                live = state[h] != _GONE
                c1[h], c2[h] = (dense[_at(h, f, size)], dense[_at(h, g, size)]) if live else (0.0, 0.0)
                dense[_at(h, f, size)] = dense[_at(h, g, size)] = 0.0
            for side in range(1 + (f != g)):
                order[done], inverse[done], coupling[done] = (front[g], e22, 0.0) if side else (front[f], e11, e12)
                q = indptr[done]
                for h in range(size):
                    indices[q], l[q] = front[h], e12 * c1[h] + e22 * c2[h] if side else e11 * c1[h] + e12 * c2[h]
                    q += l[q] != 0.0
                done += 1
                indptr[done] = q
            for h in range(size):
                l1, l2, row = e11 * c1[h] + e12 * c2[h], e12 * c1[h] + e22 * c2[h], np.uint64(h * size)
                if l1 != 0.0 or l2 != 0.0:
                    for p in range(np.uint64(h), np.uint64(size)):
                        dense[row + p] -= l1 * c1[p] + l2 * c2[p]

        # Hand what is left of the front back to its rows.
        for f in range(size):
            k = front[f]
            _dequeue(k, after, before)
            if state[f] == _GONE:
                continue
            visit += 1
            diagonal[k], met[f] = dense[_at(f, f, size)], visit
            q = start[k]
            for p in range(start[k], start[k] + length[k] * (state[f] == _PARTIAL)):
                g = place[columns[p]]
                if g < 0 or state[g] == _PARTIAL:
                    columns[q], values[q] = columns[p], values[p]
                    if g >= 0:
                        values[q] += dense[_at(f, g, size)]
                        met[g] = visit
                    q += 1
            for g in range(size if late[k] else 0):
                if not late[front[g]]:
                    met[g] = visit
            kept = q - start[k]
            needed = kept + 1
            for g in range(size):
                needed += met[g] != visit and state[g] != _GONE
            if needed > room[k]:
                room[k] = 2 * needed
                if top + room[k] > len(values):
                    return _FULL, negative, pairs
                for p in range(kept):
                    columns[top + p], values[top + p] = columns[start[k] + p], values[start[k] + p]
                start[k], q = top, top + kept
                top += room[k]
            for g in range(size):
                if met[g] != visit:
                    columns[q], values[q] = front[g], dense[_at(f, g, size)]
                    q += values[q] != 0.0
            length[k] = q - start[k]
            _enqueue(k, n + length[k], after, before)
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
