"""Sparsity that nobody declared: patterns that grow as entries show up, and Hessians known only by their products."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._linalg.pattern import Pattern, compress, compress_symmetric, identity
from gmcg_cli._memory import require_memory
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import HessianDifferences, VectorFunction
from gmcg_cli._model.functions.nonlinearity import Nonlinearity
from gmcg_cli._model.problem import PatternGrew

_BANDS = (2, 8, 32)  # the half-widths that are tried
_HUB_SAMPLE = 4  # columns. A row that has entries in two of them may be dense.
_SHARE_WORTH_TRYING = 0.1  # of n: the half-width of a band, or the number of dense rows
BYTES_PER_ENTRY = 100  # while a pattern is being built


class GrowingPattern:
    """The union of the patterns of all matrices seen so far. A symmetric one is given whole and kept as a triangle."""

    def __init__(self, height: int, width: int, symmetric: bool = False) -> None:
        self._symmetric = symmetric
        self.takes_stored_zeros = False  # when it has to grow
        self._adopt(identity(height) if symmetric else compress([], [], height, width)[0])

    def values(self, matrix: Any) -> Floats:
        """The matrix on `pattern`. If it does not fit, widen the pattern and raise `PatternGrew`."""
        matrix, old = matrix.tocoo(), self.pattern
        kept = np.flatnonzero(matrix.data)
        rows, columns, data = matrix.row[kept].astype(np.int64), matrix.col[kept].astype(np.int64), matrix.data[kept]
        if self._symmetric:
            data = np.where(rows == columns, data, data / 2)
            rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
        keys = rows * old.width + columns
        positions = np.searchsorted(self._keys, keys)
        known = self._keys[positions] == keys
        if (new := ~known).any():
            if not np.isfinite(data).all() and old.size:  # outside the domain, which says nothing about sparsity
                return np.full(old.size, np.nan)
            rows, columns = (matrix.row, matrix.col) if self.takes_stored_zeros else (rows[new], columns[new])
            require_memory(BYTES_PER_ENTRY * (old.size + len(rows)), "the sparsity pattern of the derivatives")
            rows, columns = np.concatenate([old.rows(), rows]), np.concatenate([old.indices, columns])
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


class Differences:
    """Of a gradient at x. `accuracy` is their relative error, and `noise` the error in each entry of the gradient.

    One more difference, to a *probe* that moves every variable, shows whether an estimate is right.
    """

    def __init__(
        self, gradient: VectorFunction, x: Floats, g: Floats, steps: Floats, box: Box, accuracy: float, noise: Floats
    ) -> None:
        self._gradient, self.x, self._g, self.steps, self._box = gradient, x, g, steps, box
        self._accuracy, self._noise = accuracy, noise
        self.slack: Floats | float = 0.0  # what else the change at the probe may be wrong by
        direction = np.random.default_rng(0).uniform(0.4, 0.8, len(x)) * np.resize([1.0, 1.0, -1.0], len(x))
        self._half = (x + box.inward(x, steps * direction) / 2) - x
        self._probe = box.clip(x + 2 * self._half)

    @cached_property
    def change(self) -> Floats:
        """Of the gradient, at the probe."""
        return self._gradient(self._probe) - self._g

    def bend(self) -> Floats:
        """How far the gradient departs from a straight line on the way to the probe."""
        middle = self._gradient(self._box.clip(self.x + self._half)) - self._g
        return np.where(self._probe == self.x + 2 * self._half, np.abs(self.change - 2 * middle), 0.0)

    def misfits(self, matrix: Any) -> Flags:
        """The rows in which the matrix fails to predict the probe."""
        step, size = self._probe - self.x, abs(matrix) @ self.steps
        allowed = self._accuracy * size + 1e-14 * np.abs(self._g) + 10 * (self._noise + self.slack)
        return (np.abs(self.change - matrix @ step) > allowed) & (step != 0)

    def hubs(self, suspects: Integers) -> Integers:
        """The rows that have entries in several of the suspects' columns, as that of a free final time has."""
        sample = np.random.default_rng(0).permutation(suspects)[:_HUB_SAMPLE]
        counts = sum((np.abs(self._column(j)) > self._noise for j in sample), np.zeros(len(self.x)))
        return np.flatnonzero(counts > 1)

    def by_groups(self, pattern: Pattern, groups: HessianDifferences) -> Any:
        steps, noise, rows, columns = self.steps, self._noise, pattern.rows(), pattern.indices
        values = groups.estimate(self._gradient, self.x, self._g, steps, self._box)
        errors = np.minimum(noise[rows] / steps[columns], noise[columns] / steps[rows])
        return pattern.matrix(np.where(np.abs(values) < errors, 0.0, values), symmetric=True)

    def by_columns(self) -> Any:
        return _by_columns(self._column, self._ends - self.x, self._noise)

    @cached_property
    def _ends(self) -> Floats:
        return self._box.clip(self.x + self._box.inward(self.x, self.steps))

    def _column(self, j: int) -> Floats:
        """The change in the gradient over variable j's step."""
        moved = self.x.copy()
        moved[j] = self._ends[j]
        return self._gradient(moved) - self._g


class DiscoveredHessian:
    """Differences by groups of the pattern found so far.

    If the probe shows that this has missed an entry, wider patterns are tried: the one that the Jacobian allows, then a
    few bands with the dense rows. Failing those the matrix is taken column by column. Its entries join the pattern.
    """

    def __init__(self, n: int, declared: Any = None, nonlinearity: Nonlinearity | None = None) -> None:
        self._is_declared, self._nonlinearity = declared is not None, nonlinearity
        self.pattern = identity(n)
        if self._is_declared:
            self.pattern = self._with(declared)
        self.groups = HessianDifferences(self.pattern)

    def __call__(self, differences: Differences) -> Any:
        return self.completed(differences, self.estimate(differences))

    def estimate(self, differences: Differences) -> Any:
        return differences.by_groups(self.pattern, self.groups)

    def completed(self, differences: Differences, estimate: Any) -> Any:
        n = self.pattern.width
        is_full = 2 * self.pattern.size == n * (n + 1)
        if self._is_declared or is_full or not (misfits := differences.misfits(estimate)).any():
            return estimate
        for wider, is_certain in self._wider_patterns(differences, np.flatnonzero(misfits)):
            if wider.size > self.pattern.size:
                estimate = differences.by_groups(wider, HessianDifferences(wider))
            if is_certain or not differences.misfits(estimate).any():
                break
        else:
            estimate = differences.by_columns()
        if np.isfinite(estimate.data).all():
            self.include(estimate)
        return estimate

    def include(self, matrix: Any) -> None:
        if (wider := self._with(matrix)).size > self.pattern.size:
            self.pattern, self.groups = wider, HessianDifferences(wider)

    def _wider_patterns(self, differences: Differences, misfits: Integers) -> Iterator[tuple[Pattern, bool]]:
        """Each with whether it is certain to hold every entry."""
        n = self.pattern.width
        likely = sparse.csr_array((n, n))
        if self._nonlinearity:
            likely, is_certain = self._nonlinearity.pairs(differences.x)
            if is_certain or likely.nnz:
                yield self._with(likely), is_certain
        widths = [width for width in _BANDS if width < _SHARE_WORTH_TRYING * n]
        if widths and 0 < len(hubs := differences.hubs(misfits)) < min(_SHARE_WORTH_TRYING * n, _BANDS[-1]):
            places = np.repeat(hubs, n), np.tile(np.arange(n), len(hubs))
            likely = likely + sparse.coo_array((np.ones(n * len(hubs)), places), shape=(n, n))
            yield self._with(likely), False
        for width in widths:
            band = sparse.diags_array([1.0] * width, offsets=range(1, width + 1), shape=(n, n))
            yield self._with(likely + band), False

    def _with(self, matrix: Any) -> Pattern:
        (rows, columns), old = matrix.nonzero(), self.pattern
        return compress_symmetric(np.append(old.rows(), rows), np.append(old.indices, columns), old.width)[0]


def _by_columns(column: Callable[[int], Floats], steps: Floats, noise: Floats) -> Any:
    """Each variable in turn takes its step. Changes within the noise are left out."""
    rows, values, entries, n = [], [], 0, len(steps)
    for j in range(n):
        change = column(j) if steps[j] else np.zeros(n)
        rows.append(np.flatnonzero(~(np.abs(change) <= noise) & (steps != 0)))
        values.append(change[rows[-1]] / steps[j])
        entries += len(rows[-1])
        if j % 64 == 0:
            require_memory(BYTES_PER_ENTRY * entries, "the differenced Hessian")
    indptr = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), indptr), shape=(n, n))
