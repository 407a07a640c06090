"""A solution that is one of many, as when two plants have the same cost, or only a product of two unknowns matters.

The Hessian along the active limits is then singular. With a slight ridge it can be factored, and refinement still
solves the true equations, if they have a solution. Steps with the ridge alone leave only the directions of the ties.
"""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._solver.sensitivity.active_set import ActiveSet

# Of each variable's own curvature. The first outweighs the solver's errors, and the second only rounding.
_RIDGES = 1e-5, 1e-9
_SMALL = 1e-6  # of the largest: a variable or a term below this tells no size
_PASSES = 4  # each leaves the ridge's share of any other direction
_MOVES = 1e-7  # of the largest move in a tie, in sizes
_STRIDE = 1e-2  # sizes, to another solution


class TiedSet(ActiveSet):
    """`tie` is a random step along which the solution stays one, and `sizes` has a size for each variable."""

    def _settle(self) -> None:
        largest = np.abs(self.x).max() or 1.0
        self.sizes = sizes = np.where(np.abs(self.x) > _SMALL * largest, np.abs(self.x), largest)
        terms = (self.pulls() + self.bends(sizes)) * sizes
        curvatures = np.where(terms > _SMALL**2 * terms.max(), terms, terms.max() or 1.0) / sizes**2
        self.ridge = _RIDGES[0] * curvatures
        super()._settle()
        self.ridge = _RIDGES[1] * curvatures
        self._sharpen()
        tie = self._along_ties(np.random.default_rng(0).uniform(1, 2, len(sizes)) * sizes)
        self.tie = np.where(np.abs(tie) > _MOVES * sizes, tie, 0.0)

    def solve(self, b: Floats) -> Floats:
        """Without the part of b that would break a tie."""
        return super().solve(b - self.breaking(b))

    def breaking(self, b: Floats) -> Floats:
        """That part."""
        return self._padded(self.ridge * self._along_ties(self.factor.solve(b)[: self.problem.n]))

    def shares_a_limit(self, dx: Floats) -> Flags:
        """The limits, active or not, that both dx and the tie move toward or away from."""
        slopes = np.abs(self.a)
        first, second = (
            np.abs(self.A.times(self.a, d)) > _MOVES * np.abs(d / self.sizes).max() * self.A.times(slopes, self.sizes)
            for d in (dx, self.tie)
        )
        return first & second & (np.isfinite(self.low) | np.isfinite(self.high))

    def is_endless(self, b: Floats) -> bool:
        """Whether no limit ends the move along the ties that b, or -b, sets off."""
        d = self.breaking(b)[: self.problem.n] / self.ridge
        change = self.A.times(self.a, d)
        moved = np.abs(change) > _MOVES * np.abs(d / self.sizes).max() * self.A.times(np.abs(self.a), self.sizes)
        return not all(np.isfinite(np.where(way > 0, self.high, self.low)[moved]).any() for way in (change, -change))

    def another(self) -> "TiedSet | None":
        """A solution some way along the tie. None if limits block it both ways."""
        change = np.where(self.held, 0.0, self.A.times(self.a, self.tie))
        strides = []
        for way in change, -change:
            room = np.where(way > 0, self.high - self.at, self.at - self.low) * ~self.touching
            strides.append((room[way != 0] / np.abs(way[way != 0])).min(initial=np.inf) / 2)
        stride = min(max(strides), _STRIDE / np.abs(self.tie / self.sizes).max())
        if not stride > 0:
            return None
        x, y, n = self.x + (stride if strides[0] >= strides[1] else -stride) * self.tie, self.y[self.own], self.model.n
        return TiedSet(self.model, x[:n], y[n:], y[:n])

    def _along_ties(self, d: Floats) -> Floats:
        for _ in range(_PASSES):
            d = self.factor.solve(self._padded(self.ridge * d))[: len(d)]
        return d

    def _padded(self, pulls: Floats) -> Floats:
        return np.append(pulls, np.zeros(len(self.y)))

    def _residual(self) -> Floats:
        """Without its rounding, which would send x along the ties."""
        residual, n = super()._residual(), self.problem.n
        residual[:n] *= np.abs(residual[:n]) > 100 * EPS * self.pulls()
        return residual
