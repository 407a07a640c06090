"""Multifrontal Cholesky, for factors with long columns.

A supernode is a run of columns that share one row structure. It is stored as a dense column-major panel, with the
reciprocals of its diagonal. What it subtracts from the rows below is a dense square, which waits on a stack for its
parent. Alternate levels of the tree use alternate stacks, so that no square is ever moved.
"""

from typing import Any

import numpy as np

from gmcg_cli._kernels.source import call_address
from gmcg_cli._linalg.blas import GEMM, GEMV, POTRF, SYRK, TRSM, routines
from gmcg_cli._linalg.jit import Bytes, Floats, Indices, Integers, inline, kernel
from gmcg_cli._linalg.ordering import Analysis

# Multiplications below which a loop beats a call into BLAS.
_SMALL_PRODUCT = 200
_SMALL_PANEL = 4000
_SQUARE = 100  # up to this size, a whole square product is quicker than its triangle
_u: Any = np.uintp  # an unsigned subscript needs no test for a negative one, which would stop vectorising


class SupernodalCholesky:
    """Has the Cholesky factor and the solves of `SparseLDL`. The analysis must be in postorder."""

    def __init__(self, analysis: Analysis) -> None:
        upper, n = analysis.upper, analysis.upper.height
        assert analysis.is_postorder and analysis.order is not None and analysis.sources is not None
        first = _partition(analysis.parent, analysis.counts)
        widths, below = np.diff(first), analysis.counts[first[1:] - 1].astype(np.int64)
        owner = np.repeat(np.arange(len(widths) + 1), np.append(widths, 1))
        parent = owner[analysis.parent[first[1:] - 1]]
        row_ptr, panel_ptr = (np.append(0, np.cumsum(size * (widths + below))) for size in (1, widths))
        rows, places, targets = (np.empty(size, np.uint32) for size in (row_ptr[-1], row_ptr[-1], upper.size))
        _structure(analysis.lower.indptr, analysis.lower.indices, analysis.parent, owner, first, row_ptr, rows)
        child, sibling, square_ptr = np.full(len(first), -1), np.empty_like(parent), np.empty_like(parent)
        stack = np.empty(_stacks(parent, below, child, sibling, square_ptr))
        _places(upper.indptr, upper.indices, first, row_ptr, rows, child, sibling, places, targets)
        # Fortran takes every argument by address: option letters, scale factors and dimensions.
        arguments = np.frombuffer(b"NTLR", np.uint8).copy(), np.array([0.0, 1.0, -1.0]), np.zeros(4, np.uint32)
        self._panels: tuple[Any, ...] = (first, row_ptr, panel_ptr, np.empty(panel_ptr[-1]), *arguments)
        self._fronts = upper.indptr, analysis.sources, targets, places, child, sibling, square_ptr, stack
        self._order, self._rows = analysis.order, rows
        self._x, self._work = np.empty(n), np.empty(int(below.max()))
        self.nonzeros = analysis.size + n

    def cholesky(self, values: Floats, shift: float, tolerance: float) -> int:
        failed = _factor(values, shift, tolerance, self._x[:0], self._rows, *self._fronts, routines(), *self._panels)
        return failed if failed < 0 else int(self._order[failed])

    def propped(self, values: Floats, shift: float, tolerance: float, heights: Floats) -> Floats:
        props, heights = np.empty(len(heights)), heights[self._order]
        _factor(values, shift, tolerance, heights, self._rows, *self._fronts, routines(), *self._panels)
        props[self._order] = heights
        return props

    def solve(self, b: Floats) -> Floats:
        _solve(b, True, True, self._order, self._rows, self._x, self._work, routines(), *self._panels)
        return b

    def forward(self, b: Floats) -> Floats:
        _solve(b, True, False, self._order, self._rows, x := np.empty(len(b)), self._work, routines(), *self._panels)
        return x

    def backward(self, x: Floats) -> Floats:
        _solve(b := np.empty(len(x)), False, True, self._order, self._rows, x, self._work, routines(), *self._panels)
        return b


@kernel
def _partition(parent: Indices, counts: Indices) -> Integers:
    """The first column of each supernode. A few stored zeros are accepted to make panels wider."""
    n = len(parent)
    first = np.zeros(n + 1, np.int64)
    total = zeros = 0
    for j in range(1, n):
        width = j - first[total]
        added = width * (np.int64(counts[j]) + 1 - np.int64(counts[j - 1]))
        share = 0.3 if width < 8 else 0.05
        if parent[j - 1] == j and width < 256 and zeros + added <= share * (width + 1) * (counts[j] + width / 2 + 1):
            zeros += added
        else:
            total += 1
            first[total] = j
            zeros = 0
    first[total + 1] = n
    return first[: total + 2]


@kernel
def _structure(
    b_ptr: Indices, b_idx: Indices, parent: Indices, owner: Integers, first: Integers, row_ptr: Integers, rows: Indices
) -> None:
    free = row_ptr.copy()
    visited = np.full(len(first), -1, np.int64)
    for i in range(len(parent)):
        visited[owner[i]] = i
        rows[free[owner[i]]] = i
        free[owner[i]] += 1
        for p in range(b_ptr[i], b_ptr[i + 1]):
            s = owner[b_idx[p]]
            while visited[s] != i:
                visited[s] = i
                rows[free[s]] = i
                free[s] += 1
                s = owner[parent[first[s + 1] - 1]]


@kernel
def _stacks(parent: Integers, below: Integers, child: Integers, sibling: Integers, square_ptr: Integers) -> int:
    """Link each supernode's children and place its square. The stacks grow inward from the ends of the result."""
    side = np.zeros(len(child), np.int64)
    for s in range(len(parent) - 1, -1, -1):
        side[s], sibling[s], child[parent[s]] = 1 - side[parent[s]], child[parent[s]], s
    used, size = np.zeros(2, np.int64), 0
    for s in range(len(parent)):
        square_ptr[s] = used[side[s]]
        used[side[s]] += below[s] ** 2
        size = max(size, used[0] + used[1])
        if child[s] >= 0:
            used[1 - side[s]] = square_ptr[child[s]]
    for s in range(len(parent)):
        if side[s]:
            square_ptr[s] = size - square_ptr[s] - below[s] ** 2
    return size


@kernel
def _places(
    b_ptr: Indices, b_idx: Indices, first: Integers, row_ptr: Integers, rows: Indices, child: Integers,
    sibling: Integers, places: Indices, targets: Indices,
) -> None:  # fmt: skip
    """Where each entry of the matrix stands in its panel, and each row of a square among its parent's rows."""
    local = np.empty(first[-1], np.uint32)
    for s in range(len(first) - 1):
        height = row_ptr[s + 1] - row_ptr[s]
        for i in range(height):
            local[rows[row_ptr[s] + i]] = i
        for j in range(first[s], first[s + 1]):
            for p in range(b_ptr[j], b_ptr[j + 1]):
                targets[p] = (j - first[s]) * height + local[b_idx[p]]
        c = child[s]
        while c >= 0:
            for p in range(row_ptr[c] + first[c + 1] - first[c], row_ptr[c + 1]):
                places[p] = local[rows[p]]
            c = sibling[c]


@inline
def _at(array: Any, index: Any) -> Any:
    return np.uintp(array.ctypes.data) + np.uintp(index * array.itemsize)


@kernel
def _factor(
    b: Floats, shift: float, tolerance: float, heights: Floats, rows: Indices,
    b_ptr: Indices, sources: Indices, targets: Indices, places: Indices,
    child: Integers, sibling: Integers, square_ptr: Integers, stack: Floats, blas: Integers,
    first: Integers, row_ptr: Integers, panel_ptr: Integers, l: Floats, letters: Bytes, numbers: Floats, ints: Indices,
) -> int:  # fmt: skip
    for s in range(len(first) - 1):
        width, height, panel = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s], panel_ptr[s]
        below, square = height - width, square_ptr[s]
        for p in range(_u(panel), _u(panel_ptr[s + 1])):
            l[p] = 0.0
        for p in range(b_ptr[first[s]], b_ptr[first[s + 1]]):
            l[_u(panel) + targets[p]] = b[sources[p]]
        for j in range(width):
            l[_u(panel + j * height + j)] += shift

        c = child[s]
        while c >= 0:  # the children's columns that fall in this panel
            own = row_ptr[c] + first[c + 1] - first[c]
            size = row_ptr[c + 1] - own
            for j in range(size):
                if places[_u(own + j)] >= width:
                    break
                target, source = _u(panel + places[_u(own + j)] * height), _u(square_ptr[c] + j * size)
                for i in range(_u(j), _u(size)):
                    l[target + places[_u(own) + i]] += stack[source + i]
            c = sibling[c]

        ints[0], ints[1], ints[2], ints[3] = width, height, below, 0
        looped = width * width * height < _SMALL_PANEL or len(heights) > 0
        if not looped:
            call_address(blas[POTRF], (_at(letters, 2), _at(ints, 0), _at(l, panel), _at(ints, 1), _at(ints, 3)))
            if below and not ints[3]:
                call_address(blas[TRSM], (
                    _at(letters, 3), _at(letters, 2), _at(letters, 1), _at(letters, 0), _at(ints, 2), _at(ints, 0),
                    _at(numbers, 1), _at(l, panel), _at(ints, 1), _at(l, panel + width), _at(ints, 1),
                ))  # fmt: skip
        for j in range(width):
            column = _u(panel + j * height)
            if looped:
                for k in range(j):
                    source = _u(panel + k * height)
                    scale = l[source + _u(j)]
                    for i in range(_u(j), _u(height)):
                        l[column + i] -= scale * l[source + i]
            pivot, lost = l[column + _u(j)], tolerance * abs(b[sources[b_ptr[first[s] + j]]] + shift)
            if len(heights):
                least = 0.0
                for i in range(_u(j + 1), _u(height)):
                    least = max(least, l[column + i] ** 2 / heights[rows[_u(row_ptr[s]) + i]])
                safe = pivot if pivot > max(lost, least / 4) else max(heights[first[s] + j], least)
                heights[first[s] + j], pivot = safe - pivot, safe
            root = np.sqrt(pivot) if looped else pivot
            if not len(heights) and (j + 1 == ints[3] or not root * root > lost):
                return first[s] + j
            inverse = l[column + _u(j)] = 1.0 / root
            if looped:
                for i in range(_u(j + 1), _u(height)):
                    l[column + i] *= inverse

        if below * below * width < _SMALL_PRODUCT:
            for j in range(below):
                for i in range(j, below):
                    total = 0.0
                    for k in range(width):
                        total -= l[_u(panel + k * height + width + i)] * l[_u(panel + k * height + width + j)]
                    stack[_u(square + j * below + i)] = total
        elif below <= _SQUARE:
            call_address(blas[GEMM], (
                _at(letters, 0), _at(letters, 1), _at(ints, 2), _at(ints, 2), _at(ints, 0), _at(numbers, 2),
                _at(l, panel + width), _at(ints, 1), _at(l, panel + width), _at(ints, 1), _at(numbers, 0),
                _at(stack, square), _at(ints, 2),
            ))  # fmt: skip
        else:
            call_address(blas[SYRK], (
                _at(letters, 2), _at(letters, 0), _at(ints, 2), _at(ints, 0), _at(numbers, 2),
                _at(l, panel + width), _at(ints, 1), _at(numbers, 0), _at(stack, square), _at(ints, 2),
            ))  # fmt: skip

        c = child[s]
        while c >= 0:  # the rest of them
            own = row_ptr[c] + first[c + 1] - first[c]
            size = row_ptr[c + 1] - own
            for j in range(size - 1, -1, -1):
                if places[_u(own + j)] < width:
                    break
                corner, source = square + (places[_u(own + j)] - width) * below - width, _u(square_ptr[c] + j * size)
                for i in range(_u(j), _u(size)):
                    stack[_u(corner + places[_u(own) + i])] += stack[source + i]
            c = sibling[c]
    return -1


@kernel
def _solve(
    b: Floats, down: bool, up: bool, order: Indices, rows: Indices, x: Floats, work: Floats, blas: Integers,
    first: Integers, row_ptr: Integers, panel_ptr: Integers, l: Floats, letters: Bytes, numbers: Floats, ints: Indices,
) -> None:  # fmt: skip
    ints[3] = 1
    for i in range(len(x) if down else 0):
        x[i] = b[order[i]]
    for s in range(len(first) - 1 if down else 0):
        width, height, panel, own = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s], panel_ptr[s], _u(row_ptr[s])
        looped = height if width * (height - width) < _SMALL_PRODUCT else width  # rows that BLAS is not asked to do
        for j in range(width):
            column = _u(panel + j * height)
            value = x[_u(first[s] + j)] = x[_u(first[s] + j)] * l[column + _u(j)]
            for i in range(_u(j + 1), _u(looped)):
                x[rows[own + i]] -= l[column + i] * value
        if looped < height:
            ints[0], ints[1], ints[2] = height - width, width, height
            call_address(blas[GEMV], (
                _at(letters, 0), _at(ints, 0), _at(ints, 1), _at(numbers, 1), _at(l, panel + width), _at(ints, 2),
                _at(x, first[s]), _at(ints, 3), _at(numbers, 0), _at(work, 0), _at(ints, 3),
            ))  # fmt: skip
            for i in range(_u(height - width)):
                x[rows[own + _u(width) + i]] -= work[i]
    for s in range(len(first) - 2 if up else -1, -1, -1):
        width, height, panel, own = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s], panel_ptr[s], _u(row_ptr[s])
        looped = height if width * (height - width) < _SMALL_PRODUCT else width
        if looped < height:
            for i in range(_u(height - width)):
                work[i] = x[rows[own + _u(width) + i]]
            ints[0], ints[1], ints[2] = height - width, width, height
            call_address(blas[GEMV], (
                _at(letters, 1), _at(ints, 0), _at(ints, 1), _at(numbers, 2), _at(l, panel + width), _at(ints, 2),
                _at(work, 0), _at(ints, 3), _at(numbers, 1), _at(x, first[s]), _at(ints, 3),
            ))  # fmt: skip
        for j in range(width - 1, -1, -1):
            column, value = _u(panel + j * height), x[_u(first[s] + j)]
            for back in range(looped - 1 - j):  # the nearest unknown, which was found last, is needed last
                i = _u(looped - 1 - back)
                value -= l[column + i] * x[rows[own + i]]
            x[_u(first[s] + j)] = value * l[column + _u(j)]
    for i in range(len(x) if up else 0):
        b[order[i]] = x[i]
