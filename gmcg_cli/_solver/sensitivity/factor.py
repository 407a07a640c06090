"""Solves with [[H, A^T], [A, -D]], where the rows of A may be dependent. Sizes are judged after equilibration."""

from collections.abc import Callable

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.bunch_parlett import BunchParlett
from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._linalg.pattern import Pattern

_HARMLESS = 1e-4  # the share by which a change in the matrix may change a solution
_SHIFT = 1e-9  # is added to D if rows are dependent
_SWEEPS = 6
_REFINEMENTS = 20


class NoDerivative(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"the solution has no derivative here: {cause}")


def singular() -> NoDerivative:
    return NoDerivative(
        "the Hessian along the active limits is singular, or too nearly so, and the model does not determine every "
        "variable; fix the undetermined ones, or add a small quadratic term"
    )


class Factor:
    """H has `n` rows. `scale` is the natural size of each entry of a solution, and its inverse that of a right side."""

    def __init__(self, pattern: Pattern, values: Floats, n: int) -> None:
        self._pattern, self._values, self._n = pattern, values, n
        self._random = np.random.default_rng(0)
        self._factor, rows = BunchParlett(pattern), pattern.rows()
        self.scale = _equilibrium(pattern, values, n)
        scaled = values * self.scale[rows] * self.scale[pattern.indices]
        self.dependent = not self._try(scaled)
        if self.dependent:
            scaled[pattern.diagonal[n:]] -= _SHIFT
            if not self._try(scaled):
                raise singular()
        self.positive = self._factor.negative == pattern.height - n  # whether H is, on the null space of A

    def solve(self, b: Floats) -> Floats:
        return self.scale * self._factor.solve(self.scale * b)

    def serves(self, values: Floats) -> bool:
        """Whether this is as good as the factor of a matrix with those values, which then has the same inertia."""
        change = values - self._values
        return self._harmless(lambda z: self._pattern.symmetric_times(change, z))

    def refined(self, values: Floats, b: Floats) -> Floats:
        """The solution for a matrix that this factor serves."""
        n, z = self._n, self.solve(b)
        for _ in range(_REFINEMENTS):
            z += (correction := self.solve(b - self._pattern.symmetric_times(values, z)))
            error = np.abs(correction[:n] / self.scale[:n]).max()
            if error <= 1e-12 * (size := self.size(z[:n], b)):
                break
        if not error <= _HARMLESS * size:
            raise NoDerivative("the active limits are too nearly dependent")
        return z

    def size(self, x: Floats, b: Floats) -> float:
        """Of a solution's first part and its right side."""
        return max(np.abs(x / self.scale[: self._n]).max(), np.abs(b * self.scale).max())

    def dependence(self) -> Floats:
        """A random combination of A's rows that vanishes."""
        z = self._random.standard_normal(len(self.scale))
        for _ in range(3):
            z[: self._n] = 0.0
            z = self._factor.solve(z / np.abs(z).max())
        return np.where(np.abs(z) > 1e-8 * np.abs(z).max(), z * self.scale, 0.0)[self._n :]

    def _try(self, scaled: Floats) -> bool:
        """False if the matrix is singular, or if errors of rounding in its entries would matter."""
        sizes = EPS * np.abs(self._values)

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
                return bool(size == 0)
        return True


def _equilibrium(pattern: Pattern, values: Floats, n: int) -> Floats:
    """Ruiz's scaling, from a start that takes out the units of the objective and of each row."""
    rows, columns, sizes = pattern.rows(), pattern.indices, np.abs(values)

    def largest(sizes: Floats, scale: Floats) -> Floats:
        found, entries = np.zeros(len(scale)), sizes * scale[rows] * scale[columns]
        np.maximum.at(found, rows, entries)
        np.maximum.at(found, columns, entries)
        return np.where(found > 0, found, 1.0)

    scale = np.ones(pattern.height)
    scale[:n] /= np.sqrt(sizes[columns < n].max() or 1.0)
    scale[n:] /= largest(np.where(rows < n, sizes, 0.0), scale)[n:]
    for _ in range(_SWEEPS):
        scale /= np.sqrt(largest(sizes, scale))
    return scale
