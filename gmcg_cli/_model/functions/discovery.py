"""Sparsity that nobody declared: patterns that grow as entries show up, and Hessians known only by their products."""

from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern, compress, compress_symmetric, identity
from gmcg_cli._memory import require_memory
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import HessianDifferences, VectorFunction
from gmcg_cli._model.problem import PatternGrew

_BANDS = (2, 8, 32)  # the half-widths that are tried
BYTES_PER_ENTRY = 100  # while a pattern is being built


class GrowingPattern:
    """The union of the patterns of all matrices seen so far. A symmetric one is given whole and kept as a triangle."""

    def __init__(self, height: int, width: int, symmetric: bool = False) -> None:
        self._symmetric = symmetric
        self._adopt(identity(height) if symmetric else compress([], [], height, width)[0])

    def values(self, matrix: Any) -> Floats:
        """The matrix on `pattern`. If it does not fit, widen the pattern and raise `PatternGrew`."""
        matrix, old = matrix.tocoo(), self.pattern
        rows, columns, data = matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data
        if self._symmetric:
            data = np.where(rows == columns, data, data / 2)
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        keys = rows * old.width + columns
        positions = np.searchsorted(self._keys, keys)
        known = self._keys[positions] == keys
        if (new := ~known & (data != 0)).any():
            if not np.isfinite(data).all() and old.size:  # outside the domain, which says nothing about sparsity
                return np.full(old.size, np.nan)
            require_memory(BYTES_PER_ENTRY * (old.size + new.sum()), "the sparsity pattern of the derivatives")
            rows, columns = np.concatenate([old.rows(), rows[new]]), np.concatenate([old.indices, columns[new]])
            wider = (
                compress_symmetric(rows, columns, old.width)
                if self._symmetric
                else compress(rows, columns, *matrix.shape)
            )
            self._adopt(wider[0])
            raise PatternGrew
        return old.gather(np.where(known, positions, old.size), data)

    def _adopt(self, pattern: Pattern) -> None:
        self.pattern = pattern
        keys = pattern.rows().astype(np.int64) * pattern.width + pattern.indices
        self._keys = np.append(keys, np.iinfo(np.int64).max)


class DiscoveredHessian:
    """Differences of a gradient, by groups of the pattern found so far.

    One more difference, in a direction that moves every variable, shows whether that pattern has missed an entry.
    If so, a few bands are tried, and failing those the matrix is taken column by column. Its entries join the pattern.
    """

    def __init__(self, n: int, box: Box, declared: Any = None) -> None:
        self._box, self._declared = box, declared is not None
        self._direction = np.random.default_rng(0).uniform(0.5, 1.0, n) * np.resize([1.0, 1.0, -1.0], n)
        self.pattern = identity(n)
        self._adopt(declared if self._declared else sparse.coo_array((n, n)))

    def probe(self, x: Floats, steps: Floats) -> Floats:
        """The point of that one more difference."""
        return self._box.clip(x + self._box.inward(x, steps * self._direction))

    def __call__(
        self,
        gradient: VectorFunction,
        x: Floats,
        g: Floats,
        steps: Floats,
        accuracy: float,
        noise: Floats,
        bend: Floats | float = 0.0,
    ) -> Any:
        """`accuracy` is the relative error of a difference, and `noise` the error in each entry of the gradient.

        `bend` is how far the gradient departs from a straight line on the way to the probe.
        """
        n, box = len(x), self._box

        def estimate(pattern: Pattern, differences: HessianDifferences) -> Any:
            values, rows, columns = differences.estimate(gradient, x, g, steps, box), pattern.rows(), pattern.indices
            errors = np.minimum(noise[rows] / steps[columns], noise[columns] / steps[rows])
            return pattern.matrix(np.where(np.abs(values) < errors, 0.0, values), symmetric=True)

        matrix = estimate(self.pattern, self._differences)
        if self._declared or 2 * self.pattern.size == n * (n + 1):
            return matrix
        probe = self.probe(x, steps)
        change = gradient(probe) - g

        def complete(candidate: Any) -> bool:
            allowed = accuracy * (abs(candidate) @ steps) + 1e-14 * np.abs(g) + 10 * (noise + bend)
            return not ((np.abs(change - candidate @ (probe - x)) > allowed) & (probe != x)).any()

        if complete(matrix):
            return matrix
        for width in (width for width in _BANDS if 10 * width < n):
            band = self._with(sparse.diags_array([1.0] * width, offsets=range(1, width + 1), shape=(n, n)))
            if complete(matrix := estimate(band, HessianDifferences(band, band))):
                break
        else:
            matrix = _by_columns(gradient, x, g, box.clip(x + box.inward(x, steps)), noise)
        if np.isfinite(matrix.data).all():
            self._adopt(matrix)
        return matrix

    def _with(self, matrix: Any) -> Pattern:
        (rows, columns), old = matrix.nonzero(), self.pattern
        return compress_symmetric(np.append(old.rows(), rows), np.append(old.indices, columns), old.width)[0]

    def _adopt(self, matrix: Any) -> None:
        self.pattern = self._with(matrix)
        self._differences = HessianDifferences(self.pattern, self.pattern)


def _by_columns(gradient: VectorFunction, x: Floats, g: Floats, ends: Floats, noise: Floats) -> Any:
    """Each variable in turn moves to its end. Changes within the noise are left out."""
    rows, values, entries = [], [], 0
    for j in range(len(x)):
        moved = x.copy()
        moved[j] = ends[j]
        change = gradient(moved) - g
        rows.append(np.flatnonzero(~(np.abs(change) <= noise) & (ends != x) & (ends[j] != x[j])))
        values.append(change[rows[-1]] / (ends[j] - x[j]))
        entries += len(rows[-1])
        if j % 64 == 0:
            require_memory(BYTES_PER_ENTRY * entries, "the differenced Hessian")
    indptr = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), indptr), shape=(len(x), len(x)))
