"""From a start with multipliers: Newton's steps with the active limits as equalities, and no barrier.

Near a solution these converge at once, where a barrier would first have to move inside the limits. Each step finds its
own active set, by the primal-dual rule of Hintermüller, Ito and Kunisch (2002): a limit that the step would cross is
added, and one whose multiplier would change sign is dropped.
"""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, kernel
from gmcg_cli._linalg.vectors import clipped, largest
from gmcg_cli._solver.auto.curvature import Hessian
from gmcg_cli._solver.auto.subproblem import sizes, unit_weights
from gmcg_cli._solver.auto.system import Equations, Factor, NewtonSystem, slots_for
from gmcg_cli._solver.iterate import Iterate

STIFFNESS = 1e10
HELD, FREE = 1e22, 1e-30  # times G's size: the curvature of an entry of y that is on its limit, and of a free slack
GUESSES = 8  # of the active set, for one step
CONTRACTION = 0.5  # each step has to be this much shorter than the last


class WarmSteps:
    def __init__(self, system: NewtonSystem, iterate: Iterate) -> None:
        self._system, self._run, problem = system, system.run, system.run.problem
        self._rows, self._slots = slots_for(problem)
        self._lower = np.concatenate((problem.lower, problem.constraint_lower[self._rows]))
        self._upper = np.concatenate((problem.upper, problem.constraint_upper[self._rows]))
        self._longest = 1 + largest(iterate.x)
        self.definite = False  # whether the last step found the curvature positive along the active limits

    def step(self, iterate: Iterate, hessian: Hessian) -> Iterate | None:
        """None as soon as anything suggests that the start is not near a minimum."""
        run, n, rows, (h, terms) = self._run, len(iterate.x), self._rows, hessian
        assert iterate.z is not None
        extent, _, size = sizes(iterate, h)
        units = unit_weights(self._system.jacobian, iterate.a, np.zeros(len(iterate.c)), extent)[0]
        scale = size * np.concatenate((np.ones(n), units[rows]))
        y, z = np.concatenate((iterate.x, iterate.c[rows])), np.concatenate((iterate.z, iterate.u[rows]))
        c, gradient, sides = iterate.c.copy(), np.concatenate((iterate.gradient, np.zeros(len(rows)))), np.zeros(len(y))
        c[rows], weights, d, self.definite = 0.0, STIFFNESS * size * units, np.zeros(len(y)), False
        slight = 1e-2 * run.units.tolerance(iterate)
        _choose(self._lower, self._upper, y, z, scale, slight, sides)
        for _ in range(GUESSES):
            u = iterate.u.copy()
            u[rows] *= sides[n:] != 0
            held, sigma, d = _held(self._lower, self._upper, y, scale, sides, self._system.hessian.diagonal, h)
            equations = Equations(held, iterate.a, size, self._slots, sigma, terms=terms)
            if (factor := self._system.attempt(equations, weights)) is None:
                return None
            d, u, z = self._solve(factor, h, gradient, c, u, d)
            if not _choose(self._lower, self._upper, y + d, z * (sides != 0), scale, slight, sides):
                break
        else:
            return None
        if not (length := largest(d[:n])) <= self._longest:
            return None
        self._longest, self.definite, z = CONTRACTION * length, True, z * (sides != 0)
        u[rows] = z[n:]
        x = clipped(iterate.x + d[:n], run.problem.lower, run.problem.upper)
        return moved if (moved := run.derive(run.point(x), u, z[:n])).finite else None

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
def _choose(lower: Floats, upper: Floats, y: Floats, z: Floats, scale: Floats, slight: float, sides: Floats) -> bool:
    """Mark each entry -1 or 1 if it is to rest on its lower or upper limit, and say whether any mark has changed."""
    changed = False
    for i in range(len(y)):
        pushed = y[i] + (z[i] / scale[i] if abs(z[i]) > slight or sides[i] != 0.0 else 0.0)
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
