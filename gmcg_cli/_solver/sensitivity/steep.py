"""Bounds beside which the model's curvature grows without limit, as that of x log x does at 0.

A solution can lie far nearer to such a bound than any solver's tolerance, and yet not on it.
"""

from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._model.problem import Problem

_STEEP = 10  # times the curvature at the solver's point
_NEAREST = 1e-30  # of the gap there: a variable is followed no further toward its bound


class SteepBounds(NamedTuple):
    repels: Flags  # the variables that such a bound keeps off
    holds: Flags  # and those that rest on one
    bounds: Floats
    least_gaps: Floats

    @classmethod
    def of(cls, problem: Problem, x: Floats, u: Floats, z: Floats, bounds: Floats) -> "SteepBounds":
        """`bounds` has the bound that each variable may be on, or else its value. All are tried at once."""
        diagonal = problem.hessian_pattern.diagonal
        before, there = (np.abs(problem.hessian(point, u)[diagonal]) for point in (x, bounds))
        is_steep = (bounds != x) & ~(there <= _STEEP * before) & (before > 0)
        is_steep |= (z != 0) & ~np.isfinite(there)
        pushes_out = z * problem.lagrangian_gradient(bounds, u) < 0 if is_steep.any() else is_steep
        least_gaps = np.maximum(_NEAREST * np.abs(x - bounds), 100 * EPS * np.abs(bounds))
        return cls(is_steep & ~pushes_out & (bounds != x), is_steep & pushes_out, bounds, least_gaps)

    def moved(self, x: Floats, d: Floats) -> Floats:
        """x + d, but a gap to a bound that repels shrinks by a factor. That is Newton's step in its logarithm."""
        gaps = x - self.bounds
        shrunk = np.sign(gaps) * np.maximum(np.abs(gaps) * np.exp(d / gaps), self.least_gaps)
        return np.where(self.repels & (d * gaps < 0), self.bounds + shrunk, x + d)
