"""Left-looking supernodal Cholesky on BLAS, for factors with long columns.

A supernode is a run of columns that share one row structure. It is stored as a dense column-major panel.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.extending import get_cython_function_address

from gmcg_cli._linalg.jit import Bytes, Floats, Indices, Integers, inline, kernel
from gmcg_cli._linalg.ordering import Analysis

_SMALL = 200  # multiplications below which a loop beats a call into BLAS


def _routine(library: str, name: str, arguments: int) -> Any:
    """SciPy's Fortran routine, linked by name so that its callers can be cached on disk."""
    binding.add_symbol(f"gmcg_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return numba.types.ExternalFunction(f"gmcg_{name}", numba.void(*[numba.uintp] * arguments))


_dgemm, _dgemv = _routine("blas", "dgemm", 13), _routine("blas", "dgemv", 11)
_dtrsm, _dpotrf = _routine("blas", "dtrsm", 11), _routine("lapack", "dpotrf", 5)


class SupernodalCholesky:
    """Has the `cholesky` and `solve` of `SparseLDL`."""

    def __init__(self, analysis: Analysis) -> None:
        n = analysis.upper.height
        self._analysis = analysis
        self._order = np.arange(n, dtype=np.uint32) if analysis.order is None else analysis.order
        first = _partition(analysis.parent, analysis.counts)
        widths = np.diff(first)
        heights = widths + analysis.counts[first[1:] - 1]
        self._owner = np.repeat(np.arange(len(widths)), widths)
        row_ptr, panel_ptr = (np.concatenate([[0], np.cumsum(sizes)]) for sizes in (heights, heights * widths))
        rows = np.empty(row_ptr[-1], np.uint32)
        _structure(analysis.lower.indptr, analysis.lower.indices, analysis.parent, self._owner, first, row_ptr, rows)
        work = np.empty(int(heights.max()) * int(widths.max()))
        # Fortran takes every argument by address: option letters, scale factors and dimensions.
        arguments = np.frombuffer(b"NTLR", np.uint8).copy(), np.array([0.0, 1.0, -1.0]), np.zeros(4, np.uint32)
        self._storage = first, row_ptr, rows, panel_ptr, np.empty(panel_ptr[-1]), work, *arguments
        self.nonzeros = analysis.size + n

    def cholesky(self, values: Floats, shift: float, tolerance: float) -> int:
        upper, values = self._analysis.upper, self._analysis.reorder(values)
        failed = _factor(upper.indptr, upper.indices, values, shift, tolerance, self._owner, *self._storage)
        return failed if failed < 0 else int(self._order[failed])

    def solve(self, b: Floats) -> Floats:
        x = b[self._order]
        _solve(*self._storage, x)
        b[self._order] = x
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


@inline
def _at(array: Any, index: Any) -> Any:
    return np.uintp(array.ctypes.data) + np.uintp(index * array.itemsize)


@kernel
def _factor(
    b_ptr: Indices, b_idx: Indices, b: Floats, shift: float, tolerance: float, owner: Integers,
    first: Integers, row_ptr: Integers, rows: Indices, panel_ptr: Integers, l: Floats, work: Floats,
    letters: Bytes, numbers: Floats, ints: Indices,
) -> int:  # fmt: skip
    count = len(first) - 1
    local = np.empty(len(owner), np.uint32)
    waiting = np.full(count, -1, np.int64)  # for each supernode, a linked list of those that will update it next
    following, used = np.empty(count, np.int64), np.empty(count, np.int64)
    for s in range(count):
        width, height, panel = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s], panel_ptr[s]
        for i in range(height):
            local[rows[row_ptr[s] + i]] = i
        l[panel : panel_ptr[s + 1]] = 0.0
        for j in range(width):
            for p in range(b_ptr[first[s] + j], b_ptr[first[s] + j + 1]):
                l[panel + j * height + local[b_idx[p]]] = b[p]
            l[panel + j * height + j] += shift

        k = waiting[s]
        while k >= 0:
            k_width, k_height = first[k + 1] - first[k], row_ptr[k + 1] - row_ptr[k]
            k_rows, source = rows[row_ptr[k] + used[k] : row_ptr[k + 1]], panel_ptr[k] + used[k]
            below, inside = len(k_rows), 0
            while inside < below and k_rows[inside] < first[s + 1]:
                inside += 1
            small = below * inside * k_width < _SMALL
            if not small:
                ints[0], ints[1], ints[2], ints[3] = below, inside, k_width, k_height
                _dgemm(
                    _at(letters, 0), _at(letters, 1), _at(ints, 0), _at(ints, 1), _at(ints, 2), _at(numbers, 1),
                    _at(l, source), _at(ints, 3), _at(l, source), _at(ints, 3), _at(numbers, 0),
                    _at(work, 0), _at(ints, 0),
                )  # fmt: skip
            for j in range(inside):
                target = l[panel + local[k_rows[j]] * height :]
                if small:
                    for q in range(k_width):
                        column = l[source + q * k_height :]
                        for i in range(np.uint32(j), np.uint32(below)):
                            target[local[k_rows[i]]] -= column[i] * column[j]
                else:
                    column = work[j * below :]
                    for i in range(np.uint32(j), np.uint32(below)):
                        target[local[k_rows[i]]] -= column[i]
            done, k = k, following[k]
            used[done] += inside
            if inside < below:
                following[done] = waiting[owner[k_rows[inside]]]
                waiting[owner[k_rows[inside]]] = done

        ints[0], ints[1], ints[2], ints[3] = width, height, height - width, 0
        if width == 1:
            root = np.sqrt(l[panel])
            for i in range(height):
                l[panel + i] /= root
        else:
            _dpotrf(_at(letters, 2), _at(ints, 0), _at(l, panel), _at(ints, 1), _at(ints, 3))
        for j in range(width):
            entry = b[b_ptr[first[s] + j]] + shift
            if j + 1 == ints[3] or not l[panel + j * height + j] ** 2 > tolerance * abs(entry):
                return first[s] + j
        if height > width:
            if width > 1:
                _dtrsm(
                    _at(letters, 3), _at(letters, 2), _at(letters, 1), _at(letters, 0), _at(ints, 2), _at(ints, 0),
                    _at(numbers, 1), _at(l, panel), _at(ints, 1), _at(l, panel + width), _at(ints, 1),
                )  # fmt: skip
            used[s] = width
            following[s] = waiting[owner[rows[row_ptr[s] + width]]]
            waiting[owner[rows[row_ptr[s] + width]]] = s
    return -1


@kernel
def _solve(
    first: Integers, row_ptr: Integers, rows: Indices, panel_ptr: Integers, l: Floats, work: Floats,
    letters: Bytes, numbers: Floats, ints: Indices, x: Floats,
) -> None:  # fmt: skip
    count = len(first) - 1
    ints[3] = 1
    for sweep in range(2 * count):
        forward = sweep < count
        s = sweep if forward else 2 * count - 1 - sweep
        width, height = first[s + 1] - first[s], row_ptr[s + 1] - row_ptr[s]
        own = rows[row_ptr[s] : row_ptr[s + 1]]
        looped = height if width * (height - width) < _SMALL else width  # rows that BLAS is not asked to do
        for i in range(height):
            work[i] = x[own[i]]
        if forward:
            for j in range(width):
                column = l[panel_ptr[s] + j * height :]
                value = work[j] = work[j] / column[j]
                for i in range(np.uint32(j + 1), np.uint32(looped)):
                    work[i] -= column[i] * value
        if looped < height:
            ints[0], ints[1], ints[2] = height - width, width, height
            _dgemv(
                _at(letters, 0 if forward else 1), _at(ints, 0), _at(ints, 1), _at(numbers, 2),
                _at(l, panel_ptr[s] + width), _at(ints, 2), _at(work, 0 if forward else width), _at(ints, 3),
                _at(numbers, 1), _at(work, width if forward else 0), _at(ints, 3),
            )  # fmt: skip
        if not forward:
            for j in range(width - 1, -1, -1):
                column = l[panel_ptr[s] + j * height :]
                value = work[j]
                for i in range(np.uint32(j + 1), np.uint32(looped)):
                    value -= column[i] * work[i]
                work[j] = value / column[j]
        for i in range(height if forward else width):
            x[own[i]] = work[i]
