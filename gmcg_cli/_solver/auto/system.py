"""The Newton equations (A5) of docs/auto.md, solved through a Cholesky factor of B, (A6), and CG on the multipliers.

An inequality's slack has a diagonal curvature sigma, and is eliminated by hand. Its row then yields to its multiplier
by 1 / sigma, in series with the 1 / W that every row yields by.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from gmcg_cli._linalg.definite import DefiniteGram, Terms
from gmcg_cli._linalg.jit import Floats, Indices, Integers, kernel
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.vectors import advance, along, dot, smallest, weighted_dot
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.auto.normal import NormalMatrix
from gmcg_cli._solver.auto.success import Success
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.outcome import Stop

FORCING = 1e-3  # the share of c that a solution may leave in the linearised constraints
PLAIN_STEPS = 4  # the preconditioner is built if this many CG steps gain less than a digit
LIFT = 1 + 4e-15  # of B's diagonal: rounding then cannot make a definite B look indefinite
# The shift t follows Wächter and Biegler (2006).
FIRST_SHIFT, LARGEST_SHIFT = 1e-4, 1e40  # of G's size
FIRST_GROWTH, GROWTH = 100, 8  # after a failure
SHIFT_FALL = 3  # from the last iteration's
MOST_STEPS = 30
NEGLIGIBLE = 1e-3  # of a row's tolerance
ACCURATE = 1e-2  # with the preconditioner, CG stops at this share of the squared violation, and its square of d's
DEPENDENT = 1e-20  # a curvature of CG's that is this small shows dependent rows that disagree
DIVERGED = 1e6  # times the least squared residual
_ZERO = np.zeros(0)  # to a kernel, a vector of zeros


class Solution(NamedTuple):
    d: Floats  # of x, then of the slacks
    v: Floats
    r: Floats  # c + A^T d


class Equations(NamedTuple):
    """The matrix of (A5)."""

    h: Floats  # G, with the bounds' curvature
    a: Floats
    size: float  # of G, in units
    slots: Indices  # the place in y of each row's slack; 0 for none
    sigma: Floats = _ZERO  # the limits' curvature, for each entry of y
    compliance: Floats = _ZERO  # e in (A7), with limits
    terms: Terms | None = None  # a dense part of G


def slots_for(problem: Problem) -> tuple[Integers, Indices]:
    """The inequalities, and the place in y of each row's slack."""
    rows, slots = np.flatnonzero(problem.constraint_lower != problem.constraint_upper), np.zeros(problem.m, np.uint32)
    slots[rows] = np.arange(problem.n, problem.n + len(rows))
    return rows, slots


# The analyses that no run is using, for as long as their Jacobian's pattern lives.
_spare: WeakKeyDictionary[Pattern, tuple[Pattern, DefiniteGram, NormalMatrix]] = WeakKeyDictionary()


class NewtonSystem:
    """What lasts from one factor to the next: the analysis, the storage and the last shift."""

    def __init__(self, run: Run, success: Success) -> None:
        self.run, self.success = run, success
        self.hessian, self.jacobian = run.problem.hessian_pattern, run.problem.jacobian_pattern
        spare = _spare.pop(self.jacobian, None) if run.own_units else None  # taken out, so that no other thread has it
        if spare and spare[0] is self.hessian:
            _, self.b, self.normal = spare
        else:
            self.b, self.normal = DefiniteGram(self.hessian, self.jacobian), NormalMatrix()
        self.forget()
        run.note_factor(self.b.nonzeros)

    def forget(self) -> None:
        self.last_shift, self.is_preconditioned = 0.0, False
        self.latest: Factor | None = None  # the only one that can still solve

    def release(self) -> None:
        if self.run.own_units:
            _spare[self.jacobian] = self.hessian, self.b, self.normal

    def attempt(
        self,
        equations: Equations,
        weights: Floats,
        shift: float = 0.0,
        most: float = 0.0,
        growth: float = 0.0,
        lift: float = LIFT,
    ) -> "Factor | None":
        """Factor B with the first t from `shift` to `most` that makes it definite. This spoils the last factor."""
        with self.run.factoring:
            self.latest = factor = Factor(self, equations, weights)
            self.b.assemble(equations.h, equations.a, factor.row_weights, lift, equations.terms)
            while not self.b.factor(shift / self.run.units.squares if shift else 0.0):
                if shift:
                    shift *= growth or (GROWTH if self.last_shift else FIRST_GROWTH)
                else:
                    shift = self.last_shift / SHIFT_FALL or FIRST_SHIFT * equations.size
                if not shift <= most:
                    return None
                self.run.check_time()
        self.last_shift, factor.shift = shift or self.last_shift, shift
        return factor

    def factor(self, equations: Equations, weights: Floats, shift: float = 0.0, growth: float = 0.0) -> "Factor":
        """The same, with whatever t it takes."""
        if factor := self.attempt(equations, weights, shift, LARGEST_SHIFT * equations.size, growth):
            return factor
        raise Stop("no_progress")

    def hessian_times(self, equations: Equations, d: Floats) -> Floats:
        product, n = self.hessian.symmetric_times(equations.h, d), self.hessian.height
        return np.concatenate((product, equations.sigma[n:] * d[n:])) if len(d) > n else product


class Factor:
    def __init__(self, system: NewtonSystem, equations: Equations, weights: Floats) -> None:
        self._system, self._run, self._jacobian, self.shift = system, system.run, system.jacobian, 0.0
        self.equations, self.weights, self._n = equations, weights, system.jacobian.width
        self._size = max(self._n, len(equations.sigma))
        self.row_weights = _in_series(weights, equations.slots, equations.sigma) if self._size > self._n else weights
        rows = system.jacobian
        self._rows = rows.indptr, rows.indices, equations.a, equations.slots, equations.sigma, weights, self.row_weights
        self._normal_is_current = False
        self.has_barrier = len(equations.compliance) > 0

    def relaxed(self, g: Floats, c: Floats) -> Solution:
        """One solve: (G + t D) d + A v = -g holds, and the constraints only up to r = W^-1 v."""
        with self._run.iterating:
            return self._solve(g, c, _ZERO)

    def correction(self, c: Floats) -> Floats:
        """The step that removes c, and does nothing else."""
        return self.relaxed(_ZERO, c).d

    def exact(self, c: Floats, first: Solution, forcing: float = FORCING, persist: bool = False) -> Solution:
        """Go on from the relaxed solution by CG, until r is small too.

        If CG is slow, a stiffer W is the cheaper cure. The preconditioner is for those who `persist` without one.
        """
        # All of these are squared norms, weighted by W.
        violation, error = weighted_dot(c, self.weights, c), dot(first.v, first.r)
        if error <= forcing**2 * violation:
            return first
        negligible = NEGLIGIBLE**2 * smallest(self.weights * self._system.success.row_tolerances() ** 2)
        if error <= negligible:
            return first
        with self._run.iterating:
            return self._cg(first, max(forcing**2 * violation, negligible), violation, persist)

    def _cg(self, best: Solution, enough: float, violation: float, persist: bool) -> Solution:
        """CG on the paper's (2.4), whose matrix is close to W^-1, carrying d along. Returns the least r found."""
        system, weights, size = self._system, self.weights, self.equations.size + self.shift
        (d, v, r), p, previous, milestone = best, best.r, math.inf, math.inf
        error = least = weighted_dot(r, weights, r)
        for step in range(MOST_STEPS):
            if step % PLAIN_STEPS == 0 and not system.is_preconditioned:
                if least > milestone / 100:
                    if not (persist and system.normal.prepare(self._jacobian)):
                        break
                    previous, system.is_preconditioned = math.inf, True
                milestone = least
            z, preconditioned = weights * r, system.is_preconditioned
            if preconditioned:  # the inverse of the matrix is W + (A^T G^-1 A)^-1
                self._factor_normal()
                advance(z, size, system.normal.solve(r))
            beta = dot(r, z)  # with the preconditioner, about the squared error of d in G's norm
            if preconditioned and error <= ACCURATE * max(violation, beta):  # noqa: SIM102
                if beta <= ACCURATE**2 * size * self._run.units.length(d) ** 2:
                    return Solution(d, v, r)
            if not beta > 0:
                break
            p = along(z, beta / previous, p)
            step_d, step_v, step_r = self._solve(_ZERO, _ZERO, p)
            curvature = -dot(p, step_r)
            if not curvature > DEPENDENT * dot(p, p / weights):
                break
            gamma, previous = beta / curvature, beta
            d, v, r = along(d, gamma, step_d), along(v, gamma, step_v), along(r, gamma, step_r)
            self._run.work.ncg += 1
            if (error := weighted_dot(r, weights, r)) < least:
                best, least = Solution(d, v, r), error
            if error <= enough or (error > DIVERGED * least and not preconditioned):
                break
        return best

    def _factor_normal(self) -> None:
        """Once for each factor. Each row's slack adds to the preconditioner's diagonal."""
        if self._normal_is_current:
            return
        equations, yielding = self.equations, np.zeros(len(self.weights))
        yielding[equations.slots > 0] = equations.size / equations.sigma[self._n :]
        compliance = equations.compliance if self.has_barrier else self._run.units.squares
        self._system.normal.factor(self._jacobian, equations.a, compliance, yielding)
        self._normal_is_current = True

    def linearised(self, c: Floats, d: Floats) -> Floats:
        """c + A^T d."""
        _expanded(*self._rows, _ZERO, _ZERO, d, r := c.copy(), _ZERO)
        return r

    def pull(self, v: Floats, g: Floats) -> Floats:
        """g + A v."""
        total = self._jacobian.transposed_times(self.equations.a, v, plus=g)
        if len(g) > self._n:
            total[self._n :] -= v[self.equations.slots > 0]
        return total

    def _solve(self, g: Floats, c: Floats, p: Floats) -> Solution:
        """With v = p + W r."""
        d, v, r = solution = Solution(np.empty(self._size), np.empty(m := len(self.weights)), np.empty(m))
        _condensed(*self._rows, g, c, p, d, r)
        self._system.b.solve(d[: self._n])
        _expanded(*self._rows, g, p, d, r, v)
        return solution


@kernel
def _in_series(weights: Floats, slots: Indices, sigma: Floats) -> Floats:
    out = np.empty(len(weights))
    for k in range(len(out)):
        out[k] = weights[k] / (1.0 + weights[k] / sigma[slots[k]]) if slots[k] else weights[k]
    return out


@kernel
def _condensed(
    indptr: Indices, indices: Indices, a: Floats, slots: Indices, sigma: Floats, weights: Floats, in_series: Floats,
    g: Floats, c: Floats, p: Floats, b: Floats, r: Floats,
) -> None:  # fmt: skip
    """The right-hand side for B, and what each row's residual would be if x did not move."""
    for j in range(len(b)):
        b[j] = -g[j] if len(g) else 0.0
    for k in range(len(r)):
        r[k], given = c[k] if len(c) else 0.0, p[k] if len(p) else 0.0
        i = slots[k]
        if i > 0:
            force = in_series[k] * (r[k] - b[i] / sigma[i] + given / weights[k])
            r[k] -= (b[i] + given) / sigma[i]
        else:
            force = given + weights[k] * r[k]
        for q in range(indptr[k], indptr[k + 1]):
            b[indices[q]] -= a[q] * force


@kernel
def _expanded(
    indptr: Indices, indices: Indices, a: Floats, slots: Indices, sigma: Floats, weights: Floats, in_series: Floats,
    g: Floats, p: Floats, d: Floats, r: Floats, v: Floats,
) -> None:  # fmt: skip
    """Given the step in x, finish r and the slacks' steps in place, and find v. With no v, just add A^T d to r."""
    for k in range(len(r)):
        total = 0.0
        for q in range(indptr[k], indptr[k + 1]):
            total += a[q] * d[indices[q]]
        r[k] += total
        i = slots[k]
        if len(v):
            v[k] = in_series[k] * r[k] + (p[k] if len(p) else 0.0)
            if i > 0:
                r[k] *= in_series[k] / weights[k]
                d[i] = (v[k] - (g[i] if len(g) else 0.0)) / sigma[i]
        elif i > 0:
            r[k] -= d[i]
