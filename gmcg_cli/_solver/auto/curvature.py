"""The Lagrangian's Hessian as `auto` uses it: the problem's own, or a limited-memory BFGS matrix."""

import numpy as np

from gmcg_cli._linalg.definite import Terms
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.vectors import clipped, dot, largest, norm
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.hessian import HessianSource
from gmcg_cli._solver.iterate import Iterate

Hessian = tuple[Floats, Terms | None]  # the values on the pattern, and a dense part
FEWEST_PAIRS, MOST_PAIRS = 8, 40  # a small problem can afford more
FIRST_STEP = 2.0  # units
MEASURING_STEP = 1e-6  # units
SHORTEST_STEP = 1e-14  # units: the change over a shorter one is rounding
LEAST_CURVATURE = 1e-8  # of the change in the gradient
LEAST_EIGENVALUE = 1e-12  # of sigma
FLATTENING = 0.2  # what is left of the curvature along a step that shows none
THRIFTY_SHARE = 0.2  # of max_iter: the most that a draft or an opening may take
# The opening.
NEAR_ROWS = 1e-2  # units of violation, at which it ends
LONGEST_THRIFT = 100  # iterations
FAR_MORE_ROWS = 10  # times the median


class Curvature:
    """Asked again at the same point, it gives the same answer for nothing."""

    def __init__(self, run: Run) -> None:
        self.is_known = run.options.hessian != "limited-memory"  # well enough to tell a saddle from a minimum
        self._source = HessianSource(run, run.problem.hessian_pattern) if self.is_known else _LimitedMemory(run)
        self._run, self._units = run, run.units
        self._at: Iterate | None = None
        has_opening = self.is_known and run.problem.source.is_hessian_costly
        self._opening = _LimitedMemory(run, _shares(run.problem.jacobian_pattern)) if has_opening else None
        self.last_estimated: Iterate | None = None  # in the opening

    def __call__(self, iterate: Iterate) -> Hessian:
        source = self._source
        if not (self.is_known or self._units.are_read):  # the limited memory starts from the units
            return self.if_known(iterate)
        if self._at is not iterate:
            if isinstance(source, HessianSource):
                self._last = self._in_opening(iterate) or (source(iterate), None)
            else:
                self._last = source.update(iterate)
            self._at = iterate
        return self._last

    def _in_opening(self, iterate: Iterate) -> Hessian | None:
        """Far from the rows the multipliers mean little, and so does the Hessian. Limited memory serves until then."""
        run = self._run
        if not (self._opening and self._units.are_read):
            return None
        is_overdue = thrift_is_overdue(run)
        if is_overdue or self._units.violation(iterate.c) <= NEAR_ROWS:
            self._opening = None
            return None
        pattern, self.last_estimated = run.problem.hessian_pattern, iterate
        h = np.zeros(pattern.size)
        h[pattern.diagonal], terms = self._opening.update(iterate)
        return h, terms

    def if_known(self, iterate: Iterate) -> Hessian:
        """Or else 0, and the limited memory learns nothing from this iterate."""
        return self(iterate) if self.is_known else (np.zeros(len(iterate.x)), None)


def thrift_is_overdue(run: Run) -> bool:
    return run.work.nit >= min(LONGEST_THRIFT, THRIFTY_SHARE * run.options.max_iter)


def _shares(jacobian: Pattern) -> Floats:
    """Less than 1 for a variable in far more rows than is usual. A free final time would soak up every violation."""
    rows = np.bincount(jacobian.indices, minlength=jacobian.width)
    ratios = rows / max(np.median(rows), 1.0)
    return 1 / np.where(ratios > FAR_MORE_ROWS, ratios, 1.0)


class _LimitedMemory:
    """sigma I in units, updated by the last few steps. Its eigenvectors in their span are a low-rank term of B."""

    def __init__(self, run: Run, shares: Floats | float = 1.0) -> None:
        """Each variable's unit counts with its share."""
        self._run, self._n, self._jacobian, self._shares = run, run.problem.n, run.problem.jacobian_pattern, shares
        self._most = min(max(4000 // self._n, FEWEST_PAIRS), MOST_PAIRS)
        self._pairs: list[tuple[Floats, Floats]] = []
        self._last: Iterate | None = None
        self._units = run.units
        self._terms: Terms | None = None
        self._sigma = 0.0

    def update(self, iterate: Iterate) -> Hessian:
        units = self._units
        last, self._last = self._last, iterate
        scale = units.largest * self._shares  # it changes less than the units do
        if last is None:
            self._sigma = largest(iterate.gradient * scale) / FIRST_STEP or units.f
            if iterate.passes(self._run.options.delta):
                self._measure(iterate, scale)
        elif units.longest(step := iterate.x - last.x) > (SHORTEST_STEP if self._pairs else 0.0):
            change = self._jacobian.transposed_times(iterate.a - last.a, iterate.u, iterate.gradient - last.gradient)
            length = norm(step / scale)
            if np.isfinite(norm(change / length)):
                self._remember(step / length, change / length, scale)
        self._rebuild(scale)
        return self._sigma / scale**2, self._terms

    def _measure(self, start: Iterate, scale: Floats) -> None:
        """At a solution no step is accepted, and the slope says nothing of the curvature. So take one difference."""
        problem, downhill = self._run.problem, -start.g * scale
        wanted = MEASURING_STEP * scale * downhill / (largest(downhill) or 1.0)
        x = clipped(start.x + wanted, problem.lower, problem.upper)
        step = x - start.x
        if length := norm(step / scale):
            g = start.g if start.z is None else start.g - start.z
            change = self._run.lagrangian_gradient(x, start.u) - g
            if np.isfinite(norm(change)):
                self._remember(step / length, change / length, scale)

    def _remember(self, step: Floats, change: Floats, scale: Floats) -> None:
        if (found := dot(step, change)) > LEAST_CURVATURE * norm(change * scale):
            self._sigma = found
        else:  # BFGS cannot hold a curvature below 0
            expected = self._sigma * step / scale**2
            if self._terms:
                expected += (self._terms.weights * (self._terms.vectors @ step)) @ self._terms.vectors
            self._sigma, change = self._sigma / 2, FLATTENING * expected
        self._pairs = [*self._pairs[1 - self._most :], (step, change)]

    def _rebuild(self, scale: Floats) -> None:
        if not self._pairs:
            return
        in_units = np.array(self._pairs) * np.array([1 / scale, scale])
        basis, small = np.linalg.qr(in_units.reshape(-1, self._n).T)
        matrix = self._sigma * np.eye(len(small))
        for s, y in zip(small.T[::2], small.T[1::2], strict=True):
            if (along := s @ (product := matrix @ s)) > 0 and s @ y > 0:
                matrix += np.outer(y, y / (s @ y)) - np.outer(product, product / along)
        if not np.isfinite(matrix).all():
            self._pairs, self._terms = [], None
            return
        values, vectors = np.linalg.eigh(matrix)
        weights = np.maximum(values, LEAST_EIGENVALUE * self._sigma)[::-1] - self._sigma
        self._terms = Terms(np.ascontiguousarray((basis @ vectors[:, ::-1]).T / scale), weights)
