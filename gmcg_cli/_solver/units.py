"""The sizes of F, x and c, so that `auto` goes to the same x whatever they are measured in.

The stopping test is absolute. A small F or c passes it anywhere, and a large one may never, for rounding. So `auto`
goes on until each error is also small beside the terms that it is made of, unless a record asks for that test alone.
A Python call or a modelling language counts that as success when rounding keeps the absolute test out of reach.
"""

import math
from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._linalg.vectors import largest, norm, norm1, smallest
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.iterate import Iterate, Point, violations
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.small_terms import shortfall

ORDINARY = 0.1  # from this size up, the absolute test is strict enough
STRICTER = 1e-3  # the absolute test is this much stricter than a relative one on an F of typical size
LASTING = 1e-2  # the share of the first size that counts to the end, since at some minima every derivative vanishes
TYPICAL = 1e-3  # such an F's gradient starts at about the inverse of this
EACH = 10  # times delta: what an entry of the gradient may be, beside its own terms
OWN = 100  # times delta: and the same for a row
EXCUSED = 1e-3  # of F's gradient: the most that rounding can excuse, however large the multipliers or the curvature


class Units:
    """Until `adopt` is called, as it never is for the other methods, sizes are 1 and the test is absolute."""

    def __init__(self, problem: Standard, options: Options) -> None:
        self._problem, self._delta, self._absolute = problem, options.delta, options.absolute
        self.first = 1.0  # the size of F's gradient about the start
        self.length = 1.0  # how far x is likely to move, if that is less than 1
        self.adapts = False
        self.violation = options.delta  # the least that has been seen to matter
        self.finest = 1.0  # and the same for a change in x, beside a bound
        self.row_sizes: Floats | float = np.inf  # the terms of the rows that have been seen to need it
        self._held: Floats | None = None  # the last x at which the small terms held
        self._tolerance: tuple[Iterate | None, float] = None, 0.0
        self._start: Point | None = None
        self._least = 1.0  # the terms of the gradient count as at least this

    def adopt(self, start: Iterate, h: Floats, is_known: bool) -> None:
        """Only a run's first start counts. A later one is near the solution, where the gradient says nothing."""
        if self._start is not None:
            return
        self._start, self._h, self._extent = Point(start.x, start.f, start.x[:0]), h, min(largest(start.x), 1.0) or 1.0
        slope = largest(start.gradient)  # with none, as where there is no F, the multipliers' curvature says nothing
        curvature = self._curvature if is_known and (slope or not largest(start.u)) else 0.0
        size = max(slope, LASTING * curvature)
        self.first, self._least, self.adapts = size or 1.0, LASTING * size or 1.0, not self._absolute
        if curvature:
            self.length = min(self._extent * max(1.0, slope / curvature), 1.0)
            self._widen(abs(start.f) if slope > self._delta else math.inf, curvature)

    def note(self, h: Floats) -> None:
        self._h = h
        if self._start and (noise := self._problem.objective_noise(self._start.f)) and (curvature := self._curvature):
            self._widen(noise / EPS, curvature)  # F can be small because large terms cancel, which its noise shows

    def _widen(self, f: float, curvature: float) -> None:
        """A start can be near 0 because the solution is. It then says nothing of x's units, and F's size has to."""
        self._extent = min(max(self._extent, LASTING * math.sqrt(f * self._extent / curvature)), 1.0)

    @property
    def _curvature(self) -> float:
        """How much the gradient changes over a distance of 1, or over the size of the start if that is less."""
        return norm1(self._h) / self._problem.n * self._extent

    def error(self, iterate: Iterate) -> float:
        """One number for progress, which weighs the gradient against c as the absolute test does for a typical F."""
        return iterate.progress(TYPICAL * self.first if self._start else 1.0)

    def tolerance(self, iterate: Iterate) -> float:
        """What the gradient's norm and the complementarity are to reach."""
        if self._least >= ORDINARY or iterate.scale > 1:
            return self._delta * iterate.scale
        if self._tolerance[0] is not iterate:  # asked several times an iteration
            size = slope if (slope := largest(iterate.gradient)) >= ORDINARY else self._size(iterate)
            self._tolerance = iterate, self._delta * (iterate.scale if size >= ORDINARY else STRICTER * size)
        return self._tolerance[1]

    def stationary(self, iterate: Iterate) -> bool:
        """Whether `auto` may stop."""
        if iterate.c_norm > self._delta or iterate.dual_error > self.tolerance(iterate):
            return False
        return not self.adapts or iterate.scale == 1 or self._entries_vanish(iterate)

    def small_terms_hold(self, iterate: Iterate, evaluate: Callable[[Floats], Floats], slack: float = 1.0) -> bool:
        """If they do not, the sizes that steps go by are made smaller."""
        if not self.adapts or not self._problem.m or iterate.x is self._held:
            return True
        share, small = slack * OWN * self._delta, math.sqrt(self._delta) * self._extent
        product = share * max(self.first, largest(iterate.gradient))
        if (short := shortfall(self._problem, iterate, share, product, small, evaluate)) is None:
            self._held = iterate.x
            return True
        self.violation = min(self.violation, self._delta * smallest(short.terms))
        self.finest, self.row_sizes = min(self.finest, short.length), np.minimum(self.row_sizes, short.terms)
        return False

    def solved(self, iterate: Iterate, at_rounding: bool) -> bool:
        """Whether a run that can go no further has succeeded."""
        problem, violation = self._problem, iterate.c_norm
        if violation > self._delta and iterate.finite:  # in a large row only rounding may be left
            terms = problem.jacobian_pattern.times(np.abs(iterate.a), np.abs(iterate.x))
            violation = norm(np.maximum(violations(problem, iterate.c) - min(EACH * EPS, self._delta) * terms, 0.0))
        error = iterate.dual_error
        near = violation <= self._delta and (
            error <= self.tolerance(iterate) or error <= self.allowance(iterate, at_rounding)
        )
        if not (iterate.finite and near and (error <= self._delta or self._entries_vanish(iterate))):
            return False
        return self.small_terms_hold(iterate, problem.constraints, EACH)

    def allowance(self, iterate: Iterate, at_rounding: bool) -> float:
        if (size := self._size(iterate)) < ORDINARY:
            return self._delta * size
        excused = min(self._delta * size, EXCUSED * max(self.first, largest(iterate.gradient))) if at_rounding else 0.0
        return max(self._delta * iterate.scale, excused)

    def _size(self, iterate: Iterate) -> float:
        """Of the terms in the Lagrangian's gradient."""
        return max(self._least, self._curvature, largest(self._pulls(iterate))) if self.adapts else 1.0

    def _pulls(self, iterate: Iterate) -> Floats:
        jacobian = self._problem.jacobian_pattern
        return jacobian.transposed_times(np.abs(iterate.a), np.abs(iterate.u), plus=np.abs(iterate.gradient))

    def _lengths(self, iterate: Iterate) -> Floats:
        assert self._start
        lengths = np.minimum(np.maximum(np.abs(iterate.x), np.abs(self._start.x)), 1.0)
        return np.where(lengths > self._delta * self._extent, lengths, self._extent)

    def _entries_vanish(self, iterate: Iterate) -> bool:
        """A large term in one entry of the gradient must not excuse the error in another."""
        terms, hessian = self._pulls(iterate), self._problem.hessian_pattern
        if len(self._h) == hessian.size:
            terms += hessian.symmetric_times(np.abs(self._h), self._lengths(iterate))
        return bool((np.abs(iterate.g) <= EACH * self._delta * np.maximum(terms, 1.0)).all())
