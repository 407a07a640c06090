"""From a start with multipliers: Newton's steps with the active limits as equalities, and no barrier.

Near a solution these converge at once, where a barrier would first have to move inside the limits. Each step finds its
own active set, by the primal-dual rule of Hintermüller, Ito and Kunisch (2002): a limit that the step would cross is
added, and one whose multiplier would change sign is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, kernel
from gmcg_cli._linalg.vectors import clipped
from gmcg_cli._solver.auto.curvature import Hessian
from gmcg_cli._solver.auto.saddles import FLAT
from gmcg_cli._solver.auto.subproblem import sizes, unit_weights
from gmcg_cli._solver.auto.system import LIFT, Equations, Factor, NewtonSystem, slots_for
from gmcg_cli._solver.iterate import Iterate

STIFFNESS = 1e10
SOFTER = 1e-4  # for the check of the curvature: the rounding in a stiffer B can hide a saddle
HELD, FREE = 1e22, 1e-30  # times G's size: the curvature of an entry of y that is on its limit, and of a free slack
MOST_COMPLIANCE = 1e16  # times a unit's square: a term that would give more is rounding
SLIGHT = 1e-2  # of the tolerance: a multiplier that does not yet make its limit active
GUESSES = 8  # of the active set, for one step
LONGEST = 2.0  # units, of the first step
WEAK = 0.1  # of F's unit, times the root of delta: a multiplier that may be 0 at the exact solution
CONTRACTION = 0.5  # each step has to be this much shorter than the last


class _Point(NamedTuple):
    """An iterate, with the inequalities' values after x as slacks."""

    y: Floats
    z: Floats
    units: Floats  # of y
    scale: Floats  # the curvature that G's size is, for each entry of y
    size: float
    weights: Floats
    a: Floats
    hessian: Hessian


class WarmSteps:
    def __init__(self, system: NewtonSystem, iterate: Iterate) -> None:
        self._system, self._run, problem = system, system.run, system.run.problem
        self._rows, self._slots = slots_for(problem)
        self._lower = np.concatenate((problem.lower, problem.constraint_lower[self._rows]))
        self._upper = np.concatenate((problem.upper, problem.constraint_upper[self._rows]))
        self._longest: float | None = None  # that the next step may be, in units
        self._lift = 1.0
        self._last: tuple[Factor, Floats] | None = None  # the last step's factor, and the limits that it held
        self.is_indefinite = False  # whether a step has found the curvature not positive along the active limits

    def step(self, iterate: Iterate, hessian: Hessian) -> Iterate | None:
        """None as soon as anything suggests that the start is not near a minimum."""
        run, n, rows, at = self._run, len(iterate.x), self._rows, self._measured(iterate, hessian)
        c, gradient = iterate.c.copy(), np.concatenate((iterate.gradient, np.zeros(len(rows))))
        c[rows] = 0.0
        sides, slight = np.zeros(len(at.y)), SLIGHT * run.options.delta * run.units.f / at.units
        _choose(self._lower, self._upper, at.y, at.z, at.scale, slight, sides)
        for _ in range(GUESSES):
            factor, onto = self._factor(at, sides)
            if factor is None:
                self.is_indefinite = True
                return None
            u = iterate.u.copy()
            u[rows] *= sides[n:] != 0
            d, u, z = self._solve(factor, hessian[0], gradient, c, u, onto)
            z *= sides != 0
            if not _choose(self._lower, self._upper, at.y + d, z, at.scale, slight, sides):
                break
        else:
            return None
        length = run.units.longest(d)
        if not self._is_short_enough(d, length, hessian[0]):
            return None
        self._longest, self._last = CONTRACTION * length, (factor, (sides != 0) & (np.abs(z) * at.units <= self._weak))
        u[rows] = z[n:]
        x = clipped(iterate.x + d[:n], run.problem.lower, run.problem.upper)
        moved = run.derive(run.point_of_step(iterate, x), u, z[:n])
        return moved if moved.finite else None

    def definite_factor(self, iterate: Iterate, hessian: Hessian) -> Factor | None:
        """At a stationary point. A limit with next to no multiplier may hide a way down, so it is not held."""
        if self._last and not self._last[1].any():
            return self._last[0]
        at = self._measured(iterate, hessian)
        room = np.where(at.z > 0, self._upper - at.y, at.y - self._lower)
        is_firm = (np.abs(at.z) * at.units > self._weak) & (room * self._run.units.f < np.abs(at.z) * at.units**2)
        self._last = None
        at = at._replace(weights=SOFTER * at.weights)
        return self._factor(at, np.sign(at.z) * is_firm, FLAT * at.size)[0]

    def _is_short_enough(self, d: Floats, length: float, h: Floats) -> bool:
        """Where a trajectory crosses 0 a variable has a tiny unit, and the first step moves it many of them.

        So for that step it is enough that the sum of |G_ij d_i d_j| is below that of |G_ij| s_i s_j.
        """
        if self._longest is not None:
            return length <= self._longest
        units = self._run.units
        return length <= LONGEST or units.curvature(h, np.abs(d[: len(units.x)])) < units.curvature(h)

    @property
    def _weak(self) -> float:
        """A multiplier, times its unit."""
        return math.sqrt(self._run.options.delta) * self._run.units.f * WEAK

    def _measured(self, iterate: Iterate, hessian: Hessian) -> _Point:
        assert iterate.z is not None
        units, rows = self._run.units, self._rows
        size = sizes(units, iterate, hessian[0])[1]
        compliance = _compliance(units.x, iterate.gradient, self._system.hessian.diagonal, hessian[0], size)
        no_c = np.zeros(len(iterate.c))
        plain, weights = unit_weights(self._run, iterate.a, no_c, compliance, first=no_c)
        y, z = np.concatenate((iterate.x, iterate.c[rows])), np.concatenate((iterate.z, iterate.u[rows]))
        of_y = np.concatenate((units.x, plain[rows] ** -0.5))
        return _Point(y, z, of_y, size / of_y**2, size, STIFFNESS * size * weights, iterate.a, hessian)

    def _factor(self, at: _Point, sides: Floats, shift: float = 0.0) -> tuple[Factor | None, Floats]:
        """With the marked entries held, and the step that puts them on their limits.

        B's diagonal is lifted only if it has to be. Beside so stiff a W the lift damps the step, as a shift would.
        """
        h, terms = at.hessian
        held, sigma, onto = _held(self._lower, self._upper, at.y, at.scale, sides, self._system.hessian.diagonal, h)
        equations = Equations(held, at.a, at.size, self._slots, sigma, terms=terms)
        factor = self._system.attempt(equations, at.weights, shift, lift=self._lift)
        if factor is None and self._lift != LIFT:
            self._lift = LIFT
            factor = self._system.attempt(equations, at.weights, shift)
        return factor, onto

    def _solve(
        self, factor: Factor, h: Floats, gradient: Floats, c: Floats, u: Floats, onto: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The step that goes `onto` the active limits, the new u, and what the limits have to take of the gradient."""
        plain = factor.equations._replace(h=h, sigma=np.zeros(len(onto)))
        if onto.any():
            c, gradient = factor.linearised(c, onto), gradient + self._system.hessian_times(plain, onto)
        g = factor.pull(u, gradient)
        d, v, _ = factor.relaxed(g, c)
        return d + onto, u + v, -factor.pull(v, g + self._system.hessian_times(plain, d))


@kernel
def _compliance(units: Floats, gradient: Floats, diagonal: Indices, h: Floats, size: float) -> Floats:
    """e in (A7). Where a trajectory dies away its units are tiny, and a W that went by them would drown G there."""
    compliance = units * units
    for j in range(len(units)):
        if h[diagonal[j]] != 0.0:
            term = max(abs(h[diagonal[j]]) * compliance[j], abs(gradient[j]) * units[j])
            compliance[j] *= min(max(size / term, 1.0), MOST_COMPLIANCE)
    return compliance


@kernel
def _choose(lower: Floats, upper: Floats, y: Floats, z: Floats, scale: Floats, slight: Floats, sides: Floats) -> bool:
    """Mark each entry -1 or 1 if it is to rest on its lower or upper limit, and say whether any mark has changed."""
    changed = False
    for i in range(len(y)):
        pushed = y[i] + (z[i] / scale[i] if abs(z[i]) > slight[i] or sides[i] != 0.0 else 0.0)
        side = -1.0 if pushed < lower[i] else 1.0 if pushed > upper[i] else 0.0
        if side * sides[i] < 0.0:  # released, and not yet known to need the other limit
            side = 0.0
        elif side == 0.0 and sides[i] * z[i] > 0.0:
            side = sides[i]
        changed, sides[i] = changed or side != sides[i], side
    return changed


@kernel
def _held(
    lower: Floats, upper: Floats, y: Floats, scale: Floats, sides: Floats, diagonal: Indices, h: Floats
) -> tuple[Floats, Floats, Floats]:
    """G with the curvature that holds the marked entries, that curvature, and the step onto their limits."""
    h, sigma, onto = h.copy(), FREE * scale, np.zeros(len(y))
    for i in range(len(y)):
        if sides[i] != 0.0:
            sigma[i], onto[i] = HELD * scale[i], (lower[i] if sides[i] < 0.0 else upper[i]) - y[i]
            if i < len(diagonal):
                h[diagonal[i]] += sigma[i]
    return h, sigma, onto
