"""A point with its multipliers, and the stopping test that every method is judged by.

L = F + u.c + z.x, so a multiplier is positive at an upper limit and negative at a lower one.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, inline, kernel
from gmcg_cli._linalg.vectors import norm
from gmcg_cli._model.problem import Problem


@dataclass(slots=True)
class Point:
    """Never changed once made. It is not frozen only because that slows the making."""

    x: Floats
    f: float
    c: Floats


@dataclass(slots=True)
class Iterate(Point):
    u: Floats
    gradient: Floats  # of F
    a: Floats  # the Jacobian's values
    g: Floats  # the Lagrangian's gradient
    c_norm: float  # of the violations of constraints and bounds
    g_norm: float
    z: Floats | None = None  # None for a problem with equalities alone
    complementarity: float = 0.0
    scale: float = 1.0  # what the test divides `g_norm` and `complementarity` by

    @property
    def finite(self) -> bool:
        return math.isfinite(self.f + self.c_norm + self.g_norm)

    @property
    def dual_error(self) -> float:
        return max(self.g_norm, self.complementarity)

    @property
    def error(self) -> float:
        return max(self.c_norm, self.g_norm / self.scale, self.complementarity / self.scale)

    def passes(self, delta: float) -> bool:
        """With equalities alone, this is the test of Algorithm 2's Step 2."""
        return self.finite and self.error <= delta


def has_inequalities(problem: Problem) -> bool:
    """Bounds count as inequalities."""
    bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    return bool(bounded or (problem.constraint_lower != problem.constraint_upper).any())


def violations(problem: Problem, c: Floats) -> Floats:
    """How far each row is outside its limits."""
    return np.maximum(np.maximum(problem.constraint_lower - c, c - problem.constraint_upper), 0.0)


def gradient_terms(problem: Problem, iterate: Iterate) -> Floats:
    """For each entry of the Lagrangian's gradient, the sum of the magnitudes of F's term and the rows'."""
    return problem.jacobian_pattern.transposed_times(np.abs(iterate.a), np.abs(iterate.u), np.abs(iterate.gradient))


def with_equalities(problem: Problem, point: Point, u: Floats, gradient: Floats, a: Floats) -> Iterate:
    g = problem.jacobian_pattern.transposed_times(a, u, plus=gradient)
    return Iterate(point.x, point.f, point.c, u, gradient, a, g, norm(point.c), norm(g))


def with_inequalities(problem: Problem, point: Point, u: Floats, z: Floats, gradient: Floats, a: Floats) -> Iterate:
    """A multiplier whose sign names a limit that does not exist becomes 0."""
    rows, u, z, g = problem.jacobian_pattern, u.copy(), z.copy(), gradient.copy()
    limits = problem.constraint_lower, problem.constraint_upper, problem.lower, problem.upper
    violation, g_norm, products, slope = _errors(rows.indptr, rows.indices, a, *limits, point.c, point.x, u, z, g)
    return Iterate(point.x, point.f, point.c, u, gradient, a, g, violation, g_norm, z, products, max(1.0, slope))


@inline
def _against_limits(values: Any, lower: Any, upper: Any, multipliers: Any) -> tuple[float, float]:
    """The sum of squared violations, and the largest product of a multiplier and the room left at its limit."""
    squares = product = 0.0
    for i in range(len(values)):
        below, above = values[i] - lower[i], upper[i] - values[i]
        if not (below >= 0.0 and above >= 0.0):
            squares += (below if below < 0.0 else above) ** 2
        room = above if multipliers[i] > 0.0 else below
        if room == np.inf:
            multipliers[i] = 0.0
        elif lower[i] != upper[i]:
            product = max(product, abs(multipliers[i]) * room)
    return squares, product


@kernel
def _errors(
    indptr: Indices, indices: Indices, a: Floats, low: Floats, high: Floats, lower: Floats, upper: Floats,
    c: Floats, x: Floats, u: Floats, z: Floats, g: Floats,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Turns F's gradient into the Lagrangian's. Returns the test's three errors, and the former's largest entry."""
    in_rows, in_bounds = _against_limits(c, low, high, u), _against_limits(x, lower, upper, z)
    slope = squares = 0.0
    for j in range(len(g)):
        slope = max(slope, abs(g[j]))
    for k in range(len(u)):
        for p in range(indptr[k], indptr[k + 1]):
            g[indices[p]] += a[p] * u[k]
    for j in range(len(g)):
        g[j] += z[j]
        squares += g[j] * g[j]
    return math.sqrt(in_rows[0] + in_bounds[0]), math.sqrt(squares), max(in_rows[1], in_bounds[1]), slope
