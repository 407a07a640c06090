"""Solves with [[H, A^T], [A, -D]], where the rows of A may be dependent. Sizes are judged after equilibration."""

from collections.abc import Callable
from itertools import product

import numpy as np

from gmcg_cli._linalg.bunch_parlett import BunchParlett
from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._solver.sensitivity.refusals import singular

_HARMLESS = 1e-4  # the share by which a change in the matrix may change a solution
_SHIFT = 1e-9  # is added to D if rows are dependent
_SWEEPS = 6
_DENSE, _LEAST_DENSE = 3, 100  # a row is dense beyond this many times the root of the order, and so many entries
_YIELDING = (
    1e4  # a pivot may be this much smaller than is usually stable beside a dense row; refinement makes up for it
)
_REFINEMENTS = 20


class Factor:
    """H has `n` rows. `scale` is the natural size of each entry of a solution, and its inverse that of a right side."""

    def __init__(self, pattern: Pattern, values: Floats, n: int) -> None:
        self._pattern, self._values, self._n = pattern, values, n
        self._random = np.random.default_rng(0)
        lengths = pattern.lengths() + np.bincount(pattern.indices, minlength=pattern.height)
        is_dense = lengths > max(_DENSE * np.sqrt(pattern.height), _LEAST_DENSE)
        self._factor = BunchParlett(pattern, late=is_dense)
        # A dense row's entries add up as the others are eliminated, and would then bar every pivot but itself.
        self._yielding = np.where(is_dense, _YIELDING * lengths, 1)
        self.suspects = np.zeros(pattern.height, np.bool_)  # the entries that the last harmful change moved most
        for is_dependent, by_diagonal in product((False, True), repeat=2):
            self.dependent = is_dependent
            if self._try(_equilibrium(pattern, values, n, by_diagonal)):
                break
        else:
            raise singular()
        self.positive = self._factor.negative == pattern.height - n  # whether H is, on the null space of A

    def solve(self, b: Floats) -> Floats:
        return self._pivot_scale * self._factor.solve(self._pivot_scale * b)

    def serves(self, values: Floats) -> bool:
        """Whether this is as good as the factor of a matrix with those values, which then has the same inertia."""
        change = values - self._values
        return self._harmless(lambda z: self._pattern.symmetric_times(change, z))

    def refined(self, values: Floats, b: Floats) -> Floats | None:
        """The solution for a matrix that this factor serves. None if it cannot be found: see `suspects`."""
        n, z = self._n, self.solve(b)
        for _ in range(_REFINEMENTS):
            z += (correction := self.solve(b - self._pattern.symmetric_times(values, z)))
            error = np.abs(correction[:n] / self.scale[:n]).max()
            if error <= 1e-12 * (size := self.size(z[:n], b)):
                break
        if not error <= _HARMLESS * size:
            self.suspects = _chief(correction / self.scale)
            return None
        return z

    def size(self, x: Floats, b: Floats) -> float:
        """Of a solution's first part and its right side."""
        return max(np.abs(x / self.scale[: self._n]).max(), np.abs(b * self.scale).max())

    def dependence(self) -> Floats:
        """A random combination of A's rows that vanishes."""
        z = self._random.standard_normal(len(self.scale))
        for _ in range(3):
            z[: self._n] = 0.0
            z = self.solve(z / np.abs(z).max() / self.scale) / self.scale
        return np.where(np.abs(z) > 1e-8 * np.abs(z).max(), z * self.scale, 0.0)[self._n :]

    def _try(self, scale: Floats) -> bool:
        """False if the matrix is singular, or if errors of rounding in its entries would matter."""
        pattern, n, sizes = self._pattern, self._n, EPS * np.abs(self._values)
        self.scale, self._pivot_scale = scale, scale / self._yielding
        scaled = self._values * self._pivot_scale[pattern.rows()] * self._pivot_scale[pattern.indices]
        scaled[pattern.diagonal[n:]] -= self.dependent * _SHIFT / self._yielding[n:] ** 2

        def rounding(z: Floats) -> Floats:
            return self._random.standard_normal(len(z)) * self._pattern.symmetric_times(sizes, np.abs(z))

        return self._factor.factor(scaled) and self._harmless(rounding)

    def _harmless(self, change: Callable[[Floats], Floats]) -> bool:
        """By the power method on the inverse times the change."""
        z = self.solve(self._random.standard_normal(len(self.scale)) / self.scale)
        size = np.abs(z / self.scale).max()
        for _ in range(3):
            z = self.solve(change(z / size))
            if not 0 < (size := np.abs(z / self.scale).max()) <= _HARMLESS:
                self.suspects = _chief(z / self.scale)
                return bool(size == 0)
        return True


def _chief(z: Floats) -> Flags:
    return np.abs(z) > np.abs(z).max() / 10


def _equilibrium(pattern: Pattern, values: Floats, n: int, by_diagonal: bool) -> Floats:
    """Ruiz's scaling, from a start that takes out the units of the objective and of each row.

    `by_diagonal` takes out each variable's own curvature instead, for when those lie many orders apart.
    """
    rows, columns, sizes = pattern.rows(), pattern.indices, np.abs(values)

    def largest(sizes: Floats, scale: Floats) -> Floats:
        found, entries = np.zeros(len(scale)), sizes * scale[rows] * scale[columns]
        np.maximum.at(found, rows, entries)
        np.maximum.at(found, columns, entries)
        return np.where(found > 0, found, 1.0)

    scale = np.ones(pattern.height)
    curvatures = sizes[pattern.diagonal[:n]] * by_diagonal
    scale[:n] /= np.sqrt(np.where(curvatures, curvatures, sizes[columns < n].max() or 1.0))
    scale[n:] /= largest(np.where(rows < n, sizes, 0.0), scale)[n:]
    for _ in range(_SWEEPS):
        scale /= np.sqrt(largest(sizes, scale))
    return scale
