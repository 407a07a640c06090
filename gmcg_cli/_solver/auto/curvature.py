"""The Lagrangian's Hessian as `auto` uses it: the problem's own, or a limited-memory BFGS matrix."""

import numpy as np

from gmcg_cli._linalg.definite import Terms
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import dot, largest, norm
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.hessian import HessianSource
from gmcg_cli._solver.iterate import Iterate

Hessian = tuple[Floats, Terms | None]  # the values on the pattern, and a dense part
FEWEST_PAIRS, MOST_PAIRS = 8, 40  # a small problem can afford more
FLATTENING = 0.2  # what is left of the curvature along a step that shows none


class Curvature:
    """Asked again at the same point, it gives the same answer for nothing."""

    def __init__(self, run: Run) -> None:
        self.is_known = run.options.hessian != "limited-memory"  # well enough to tell a saddle from a minimum
        self._source = HessianSource(run, run.problem.hessian_pattern) if self.is_known else _LimitedMemory(run)
        self._units = run.units
        self._at: Iterate | None = None

    def __call__(self, iterate: Iterate) -> Hessian:
        if self._at is not iterate:
            source = self._source
            self._last = (source(iterate), None) if isinstance(source, HessianSource) else source.update(iterate)
            self._at = iterate
            self._units.note(self._last[0])
        return self._last


class _LimitedMemory:
    """sigma I, updated by the last few steps. It is kept as its eigenvectors in their span, a low-rank term of B."""

    def __init__(self, run: Run) -> None:
        self._n, self._jacobian = run.problem.n, run.problem.jacobian_pattern
        self._most = min(max(4000 // self._n, FEWEST_PAIRS), MOST_PAIRS)
        self._pairs: list[tuple[Floats, Floats]] = []
        self._last: Iterate | None = None
        self._terms: Terms | None = None
        self._sigma = 0.0

    def update(self, iterate: Iterate) -> Hessian:
        last, self._last = self._last, iterate
        if last is None:
            self._sigma = largest(iterate.gradient) / (1 + largest(iterate.x)) or 1.0
        elif norm(step := iterate.x - last.x) > 1e-14 * norm(iterate.x):
            change = self._jacobian.transposed_times(iterate.a - last.a, iterate.u, iterate.gradient - last.gradient)
            if np.isfinite(norm(change := change / norm(step))):
                self._remember(step / norm(step), change)
        return np.full(self._n, self._sigma), self._terms

    def _remember(self, step: Floats, change: Floats) -> None:
        expected = self._sigma * step
        if self._terms:
            expected += (self._terms.weights * (self._terms.vectors @ step)) @ self._terms.vectors
        if (found := dot(step, change)) > 1e-8 * norm(change):
            self._sigma = found
        else:  # BFGS cannot hold a curvature below 0
            self._sigma, change = self._sigma / 2, FLATTENING * expected
        self._pairs = [*self._pairs[1 - self._most :], (step, change)]
        basis, small = np.linalg.qr(np.array(self._pairs).reshape(-1, self._n).T)
        matrix = self._sigma * np.eye(len(small))
        for s, y in zip(small.T[::2], small.T[1::2], strict=True):
            if (along := s @ (product := matrix @ s)) > 0 and s @ y > 0:
                matrix += np.outer(y, y / (s @ y)) - np.outer(product, product / along)
        if not np.isfinite(matrix).all():
            self._pairs, self._terms = [], None
            return
        values, vectors = np.linalg.eigh(matrix)
        weights = np.maximum(values, 1e-12 * self._sigma)[::-1] - self._sigma
        self._terms = Terms(np.ascontiguousarray((basis @ vectors[:, ::-1]).T), weights)
