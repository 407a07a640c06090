"""Column-by-column sparse L D L^T: Gill and Murray's modified form, its incomplete variant, and plain Cholesky."""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, kernel
from gmcg_cli._linalg.ordering import Analysis
from gmcg_cli._linalg.pattern import Pattern, compress

_NONE = np.zeros(0)


class SparseLDL:
    """A factor with a fixed structure, to be filled by `gill_murray` or `cholesky` as often as needed."""

    def __init__(self, analysis: Analysis) -> None:
        n = analysis.upper.height
        self._analysis = analysis
        indptr, row_ptr = np.zeros(n + 1, np.uint32), np.zeros(n + 1, np.uint32)
        np.cumsum(analysis.counts, out=indptr[1:])
        indices, row_col, row_pos = (np.empty(analysis.size, np.uint32) for _ in range(3))
        self.columns = Pattern(indptr, indices, n)  # of L, without the diagonal
        self._rows = row_ptr, row_col, row_pos
        _structure(analysis.lower.indptr, analysis.lower.indices, analysis.parent, indptr, indices, *self._rows)
        self.l, self.d, self._work = np.empty(analysis.size), np.empty(n), np.zeros(n)
        self.nonzeros = analysis.size + n

    @classmethod
    def incomplete(cls, pattern: Pattern) -> "SparseLDL":
        """A factor that keeps to the matrix's own pattern, in the order given, and drops all fill."""
        n = pattern.height
        # In a tree where every parent is the root n, each row of the factor is the row of the matrix.
        parent = np.full(n, n, np.uint32)
        lower, _ = compress(pattern.indices, pattern.rows(), n, n)
        return cls(Analysis(None, None, pattern, lower, parent, pattern.lengths() - np.uint32(1), pattern.size - n))

    def gill_murray(self, values: Floats, floor: float = EPS) -> int:
        """Factor B + E, (1.12), with no pivot below `floor` times B's size. Returns the number of nonzeros in E."""
        values = self._analysis.reorder(values)
        upper = self._analysis.upper
        n = upper.height
        on, off = _largest(upper.indptr, values)
        bound = max(on, off / np.sqrt(max(n * n - 1, 1)), EPS)  # Gill and Murray's beta^2
        return self._factor(values, 0.0, bound, floor * max(on + off, 1.0))

    def cholesky(self, values: Floats, shift: float, tolerance: float) -> int:
        """Factor B + shift I. Returns -1, or the first index whose pivot is at most `tolerance` times its entry."""
        failed = self._factor(self._analysis.reorder(values), shift, 0.0, tolerance)
        order = self._analysis.order
        return failed if failed < 0 or order is None else int(order[failed])

    def propped(self, values: Floats, shift: float, tolerance: float, heights: Floats) -> Floats:
        """Factor B + shift I + E, and return the diagonal E.

        A pivot rises to its height if it is lost, or so small that its column would outgrow the other rows' heights.
        """
        order = slice(None) if self._analysis.order is None else self._analysis.order
        props, heights = np.empty(len(heights)), heights[order].copy()
        self._factor(self._analysis.reorder(values), shift, 0.0, tolerance, heights)
        props[order] = heights
        return props

    def solve(self, b: Floats) -> Floats:
        """Overwrite b with the solution, and return it."""
        order = self._analysis.order
        x = b if order is None else b[order]
        _solve(self.columns.indptr, self.columns.indices, self.l, self.d, x, True, True)
        if order is not None:
            b[order] = x
        return b

    def forward(self, b: Floats) -> Floats:
        """R^-1 b, for the factor as R R^T. It may overwrite b."""
        x = b if self._analysis.order is None else b[self._analysis.order]
        _solve(self.columns.indptr, self.columns.indices, self.l, self.d, x, True, False)
        return x * np.sqrt(self.d)

    def backward(self, x: Floats) -> Floats:
        """R^-T x. It may overwrite x."""
        b = x / np.sqrt(self.d)
        _solve(self.columns.indptr, self.columns.indices, self.l, self.d, b, False, True)
        x[slice(None) if self._analysis.order is None else self._analysis.order] = b
        return x

    def times(self, x: Floats) -> Floats:
        """(B + E) x."""
        order = slice(None) if self._analysis.order is None else self._analysis.order
        inner = self.d * (x[order] + self.columns.times(self.l, x[order]))
        out = np.empty(len(x))
        out[order] = self.columns.transposed_times(self.l, inner, plus=inner)
        return out

    def diagonal(self) -> Floats:
        """The diagonal of B + E."""
        out = np.empty(len(self.d))
        order = slice(None) if self._analysis.order is None else self._analysis.order
        out[order] = self.columns.transposed_times(self.l**2, self.d, plus=self.d)
        return out

    def _factor(self, values: Floats, shift: float, bound: float, floor: float, heights: Floats = _NONE) -> int:
        upper, columns = self._analysis.upper, self.columns
        structure = upper.indptr, upper.indices, values, columns.indptr, columns.indices, *self._rows
        return _factor(*structure, shift, bound, floor, heights, self._work, self.l, self.d)


@kernel
def _structure(
    b_ptr: Indices, b_idx: Indices, parent: Indices, indptr: Indices, indices: Indices,
    row_ptr: Indices, row_col: Indices, row_pos: Indices,
) -> None:  # fmt: skip
    """List L by columns, and by rows as (column, position in that column)."""
    n = len(parent)
    free = indptr.copy()
    visited = np.empty(n + 1, np.uint32)
    size = 0
    for i in range(n):
        visited[i] = visited[n] = i
        for p in range(b_ptr[i], b_ptr[i + 1]):
            j = b_idx[p]
            while visited[j] != i:
                visited[j] = i
                indices[free[j]] = i
                row_col[size] = j
                row_pos[size] = free[j]
                free[j] += 1
                size += 1
                j = parent[j]
        row_ptr[i + 1] = size


@kernel
def _largest(indptr: Indices, values: Floats) -> tuple[float, float]:
    on = off = 0.0
    for j in range(len(indptr) - 1):
        on = max(on, abs(values[indptr[j]]))
        for p in range(indptr[j] + 1, indptr[j + 1]):
            off = max(off, abs(values[p]))
    return on, off


@kernel
def _factor(
    b_ptr: Indices, b_idx: Indices, b: Floats, indptr: Indices, indices: Indices,
    row_ptr: Indices, row_col: Indices, row_pos: Indices,
    shift: float, bound: float, floor: float, heights: Floats, work: Floats, l: Floats, d: Floats,
) -> int:  # fmt: skip
    """Left-looking elimination. With `bound` > 0 pivots are modified and counted; with 0 a poor one ends the work.

    Unless there are `heights`: then it is propped up, and each height is replaced by what its pivot gained.
    """
    modified = 0
    for j in range(len(d)):
        for p in range(indptr[j], indptr[j + 1]):
            work[indices[p]] = 0.0
        for p in range(b_ptr[j], b_ptr[j + 1]):
            work[b_idx[p]] = b[p]
        entry = pivot = work[j] + shift
        for t in range(row_ptr[j], row_ptr[j + 1]):
            k, first = row_col[t], row_pos[t]
            scale = l[first] * d[k]
            pivot -= scale * l[first]
            for p in range(np.uint32(first + 1), indptr[k + 1]):
                work[indices[p]] -= scale * l[p]
        if bound > 0.0:
            largest = 0.0
            for p in range(indptr[j], indptr[j + 1]):
                largest = max(largest, abs(work[indices[p]]))
            safe = max(abs(pivot), largest * largest / bound, floor)
            modified += safe != pivot
            pivot = safe
        elif len(heights):
            least = 0.0
            for p in range(indptr[j], indptr[j + 1]):
                least = max(least, work[indices[p]] ** 2 / heights[indices[p]])
            safe = pivot if pivot > max(floor * abs(entry), least / 4) else max(heights[j], least)
            heights[j], pivot = safe - pivot, safe
        elif not pivot > floor * abs(entry):
            return j
        d[j] = pivot
        inverse = 1.0 / pivot
        for p in range(indptr[j], indptr[j + 1]):
            l[p] = work[indices[p]] * inverse
    return modified if bound > 0.0 else -1


@kernel
def _solve(indptr: Indices, indices: Indices, l: Floats, d: Floats, x: Floats, down: bool, up: bool) -> None:
    n = len(d)
    for j in range(n if down else 0):
        value = x[j]
        for p in range(indptr[j], indptr[j + 1]):
            x[indices[p]] -= l[p] * value
        x[j] = value / d[j]
    for back in range(n if up else 0):
        k = np.uint32(n - 1 - back)
        value = x[k]
        q = indptr[k + 1]
        while q > indptr[k]:  # the nearest unknown, which was found last, is needed last
            q = np.uint32(q - 1)
            value -= l[q] * x[indices[q]]
        x[k] = value
