"""What the paper's three methods share: the system (1.9), the merit function (2.5), and the safeguards.

Each method only solves the system in its own way. docs/reproduction.md explains the safeguards.
"""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from gmcg_cli._linalg.gram import Gram
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.ldl import SparseLDL
from gmcg_cli._linalg.vectors import dot, largest, norm, norm1
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.hessian import HessianSource
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.loop import Algorithm2
from gmcg_cli._solver.merit import Direction, Merit, Move, armijo, most_violation

FIRST_SHIFT = 1e-3  # times the largest entry of G
SHIFTS = 20
PATIENCE = 5  # iterations in a row with E != 0 before rho is raised
RAISES = 4  # by a factor of 10 each
SHORT_STEP = 0.2
RESIDUAL_FLOOR = 1e-13  # of the first residual: as far as CG can get

Solution = tuple[Floats, Floats]


class PaperMethod(Algorithm2):
    counts_inertia = False  # if so, B is shifted until the count is right, with or without `shift`

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.gram = Gram(run.problem.hessian_pattern, self.jacobian)
        self.hessian = HessianSource(run, self.gram.pattern)
        self.rho = run.options.rho or 0.0

    @abstractmethod
    def factor(self, iterate: Iterate, matrix: Floats) -> bool:
        """Factor the system whose upper left block is `matrix`. False if that gives no usable direction."""

    @abstractmethod
    def solve(self, iterate: Iterate, b: Floats) -> Solution:
        """(d, v) for the right-hand side -(b, c)."""

    def factor_first(self, iterate: Iterate, h: Floats) -> tuple[float, bool]:
        """The iteration's rho, and whether B = G + rho A A^T could be factored."""
        return self.rho, self.factor(iterate, self.matrix(iterate, h, self.rho))

    def matrix(self, iterate: Iterate, h: Floats, rho: float, shift: float = 0.0) -> Floats:
        values = self.gram.assemble(h, iterate.a, np.full(len(iterate.c), rho))
        if shift:
            values[self.gram.pattern.diagonal] += shift
        return values

    def move(self, iterate: Iterate, h: Floats) -> Move | None:
        most = most_violation(iterate.c_norm) if self.run.options.violation_limit else np.inf
        for direction in self._directions(iterate, h):
            if move := armijo(self.run, iterate, direction, most):
                if not self.run.options.restart or move.alpha >= SHORT_STEP:
                    return move
                # If the last restart did not help, G may lack the constraints' curvature: give it the whole of v.
                again = self.run.work.nit >= 1 and not iterate.u.any()
                return move._replace(u=direction.v if again else np.zeros(len(move.u)))
        return None

    def _directions(self, iterate: Iterate, h: Floats) -> Iterator[Direction]:
        """The method's direction. With `shift`, only if it descends, and then those of B + tI for growing t."""
        run, sigma, c, a = self.run, self.run.options.sigma, iterate.c, iterate.a
        with run.factoring:
            rho, usable = self.factor_first(iterate, h)
        b = self.jacobian.transposed_times(a, rho * c, plus=iterate.g)
        for attempt in range(SHIFTS if run.options.shift or self.counts_inertia else 1):
            if attempt:
                run.check_time()
                shift = FIRST_SHIFT * 10.0 ** (attempt - 1) * (largest(h) or 1.0)
                with run.factoring:
                    usable = self.factor(iterate, self.matrix(iterate, h, rho, shift))
            if not usable:
                continue
            d, v = self.solve(iterate, b)
            slope = dot(d, self.jacobian.transposed_times(a, v, plus=b))
            slope += sigma * (norm1(c + self.jacobian.times(a, d)) - norm1(c))  # (2.6)
            # A direction that changes u alone has a slope of rounding size and either sign.
            if slope < 0 or not run.options.shift or norm(d) <= 1e-14 * norm(iterate.x):
                yield Direction(d, v, Merit(iterate.u + v, np.full(len(c), rho), sigma), slope)
            if not run.options.shift:
                return


class GillMurrayMethod(PaperMethod):
    """A method that runs smoothed CG around a Gill-Murray factor of B."""

    ldl: SparseLDL
    _modified = False
    _streak = 0

    def factor(self, iterate: Iterate, matrix: Floats) -> bool:
        self.values = matrix
        self._modified = self.ldl.gill_murray(matrix) > 0
        self.run.note_factor(self.ldl.nonzeros)
        return True

    def factor_first(self, iterate: Iterate, h: Floats) -> tuple[float, bool]:
        """While E != 0 convergence is linear. By Theorem 2 a larger rho cures that near a minimum."""
        super().factor_first(iterate, h)
        self._streak = self._streak + 1 if self._modified else 0
        if not self.run.options.raise_rho or self._streak <= PATIENCE or not iterate.a.any():
            return self.rho, True
        base = self.rho or 1e-3 * largest(h) / largest(iterate.a) ** 2
        for rho in base * 10.0 ** np.arange(1, RAISES + 1):
            self.factor(iterate, self.matrix(iterate, h, rho))
            if not self._modified:
                return float(rho), True
        return super().factor_first(iterate, h)

    def forcing_term(self, residual: Floats) -> float:
        """omega: Step 4 of Algorithm 2, then Step 1 of Algorithm 1."""
        return min(1 / (self.run.work.nit + 1), self.run.options.omega_max, norm(residual))

    def residual_floor(self, residual: Floats) -> float:
        return RESIDUAL_FLOOR * norm1(residual) if self.run.options.rounding else 0.0

    def count_cg_step(self) -> None:
        self.run.work.ncg += 1
        self.run.check_time()
