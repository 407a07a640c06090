"""Substitution in sparse triangular systems, as the chain rule needs it. Zero times anything is zero."""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, kernel
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.ranking import sort


class Substitution:
    """Sparse rows of n columns, each a combination of earlier ones. The first n are the identity's, and are not stored.

    Row k of `steps` has the earlier rows that make row n + k. `pattern` is that of the last rows, which are the result.
    """

    def __init__(self, steps: Pattern, rows: Pattern, height: int, upper: bool) -> None:
        """Use `within`."""
        self._steps, self._rows = steps, rows
        self._first_upper = rows.height - height if upper else rows.height
        self._start = int(rows.indptr[rows.height - height])
        self.pattern = Pattern(
            rows.indptr[rows.height - height :] - self._start, rows.indices[self._start :], rows.width
        )

    @classmethod
    def within(cls, most: int, steps: Pattern, n: int, height: int, upper: bool = False) -> "Substitution | None":
        """None if it takes over `most` entries. With `upper`, the result is symmetric, and that triangle is kept."""
        indptr, indices = np.zeros(steps.height + 1, np.uint32), np.empty(most, np.uint32)
        if not _symbolic(steps.indptr, steps.indices, n, height, upper, indptr, indices):
            return None
        return cls(steps, Pattern(indptr, indices[: indptr[-1]].copy(), n), height, upper)

    def values(self, factors: Floats) -> Floats:
        """Of the result, for these values of `steps`."""
        steps, rows, out = self._steps, self._rows, np.empty(self._rows.size)
        _numeric(steps.indptr, steps.indices, factors, rows.width, self._first_upper, rows.indptr, rows.indices, out)
        return out[self._start :].copy()


def pulled_back(rows: Pattern, a: Floats, weights: Floats, gradient: Floats) -> Floats:
    """gradient + A u, where u is `weights` and then whatever makes the last entries vanish. Those hold that instead.

    Each row after those that have weights ends with a -1 in a column of its own, which no earlier such row has.
    """
    out = gradient.copy()
    _pull_back(rows.indptr, rows.indices, a, weights, out)
    return out


def pushed_forward(rows: Pattern, a: Floats, d: Floats) -> tuple[Floats, Floats]:
    """For such rows: the step d, with the last entries that keep the last rows at 0, and what it adds to the others."""
    whole, changes = np.zeros(rows.width), np.zeros(rows.height - (rows.width - len(d)))
    whole[: len(d)] = d
    _push_forward(rows.indptr, rows.indices, a, whole, changes)
    return whole, changes


@kernel
def _symbolic(
    step_ptr: Indices, step_idx: Indices, n: int, height: int, upper: bool, indptr: Indices, indices: Indices
) -> bool:
    """A row that the result does not need stays empty. False if `indices` has no room."""
    count = len(indptr) - 1
    is_needed = np.zeros(n + count, np.bool_)
    is_needed[n + count - height :] = True
    for k in range(count - 1, -1, -1):
        for q in range(step_ptr[k], step_ptr[k + 1]):
            is_needed[step_idx[q]] |= is_needed[n + k]

    seen, found = np.zeros(n, np.int64), np.empty(n, np.uint32)
    for k in range(count):
        least, size = max(k - (count - height), 0) if upper else 0, 0
        for q in range(step_ptr[k], step_ptr[k + 1] if is_needed[n + k] else step_ptr[k]):
            if size == n - least:
                break
            earlier = np.int64(step_idx[q]) - n
            columns = indices[indptr[earlier] : indptr[earlier + 1]] if earlier >= 0 else step_idx[q : q + 1]
            for j in columns:
                if j >= least and seen[j] <= k:
                    seen[j], found[size] = k + 1, j
                    size += 1
        if indptr[k] + size > len(indices):
            return False
        sort(found[:size])
        indptr[k + 1] = indptr[k] + size
        for e in range(size):
            indices[indptr[k] + e] = found[e]
    return True


@kernel
def _numeric(
    step_ptr: Indices, step_idx: Indices, factors: Floats, n: int, first_upper: int,
    indptr: Indices, indices: Indices, out: Floats,
) -> None:  # fmt: skip
    work, tail = np.zeros(n), indptr.copy()  # where each row's columns begin that are still on or above the diagonal
    for k in range(len(indptr) - 1):
        least = max(k - first_upper, 0)
        for q in range(step_ptr[k], step_ptr[k + 1] if indptr[k] < indptr[k + 1] else step_ptr[k]):
            factor, earlier = factors[q], np.int64(step_idx[q]) - n
            if earlier < 0:
                work[step_idx[q]] += factor if step_idx[q] >= least else 0.0
            elif factor != 0.0:
                while tail[earlier] < indptr[earlier + 1] and indices[tail[earlier]] < least:
                    tail[earlier] += 1
                if np.isfinite(factor):
                    for p in range(tail[earlier], indptr[earlier + 1]):
                        work[indices[p]] += factor * out[p]
                else:
                    for p in range(tail[earlier], indptr[earlier + 1]):
                        work[indices[p]] += factor * out[p] if out[p] != 0.0 else 0.0
        for p in range(indptr[k], indptr[k + 1]):
            out[p], work[indices[p]] = work[indices[p]], 0.0


@kernel
def _pull_back(indptr: Indices, indices: Indices, a: Floats, weights: Floats, out: Floats) -> None:
    height = len(indptr) - 1
    for step in range(height):
        is_given = step < len(weights)
        k = step if is_given else height - 1 - (step - len(weights))
        end = np.int64(indptr[k + 1]) - (0 if is_given else 1)
        weight = weights[k] if is_given else out[indices[end]]
        for p in range(np.int64(indptr[k]), end if weight != 0.0 else 0):
            if a[p] != 0.0:
                out[indices[p]] += weight * a[p]


@kernel
def _push_forward(indptr: Indices, indices: Indices, a: Floats, d: Floats, changes: Floats) -> None:
    height = len(indptr) - 1
    for step in range(height):
        k, total = (step + len(changes)) % height, 0.0
        for p in range(indptr[k], indptr[k + 1]):
            if a[p] != 0.0 and d[indices[p]] != 0.0:
                total += a[p] * d[indices[p]]
        if k < len(changes):
            changes[k] = total
        else:
            d[indices[np.int64(indptr[k + 1]) - 1]] = total
