"""A `Problem` made of Python functions, with whatever derivatives they come with."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._model.functions.box import EVERYWHERE, Box
from gmcg_cli._model.functions.curvature import EXACT_ACCURACY, ROUGH_STEP
from gmcg_cli._model.functions.density import dense_entries
from gmcg_cli._model.functions.differences import VectorFunction, usual_steps
from gmcg_cli._model.functions.discovery import Differences, DiscoveredHessian, GrowingPattern
from gmcg_cli._model.functions.missing import MissingHessians
from gmcg_cli._model.functions.slopes import Slopes
from gmcg_cli._model.functions.user_functions import Constraint, Objective, Part
from gmcg_cli._model.problem import PatternGrew, Problem, despite_growth

_RECALIBRATIONS = 4


class CallbackProblem(Problem):
    """`hessian` uses the second derivatives that were supplied, unless told not to, and differences the others.

    A peer may ask for a point outside the box. The functions get the nearest one inside.
    """

    def __init__(
        self,
        x0: Floats,
        box: Box,
        objective: Objective,
        constraints: list[Constraint],
        use_hessians: bool,
        sparsity: Any = None,
    ) -> None:
        self.x0, self._box, self._objective, self._constraints = x0, box, objective, constraints
        self._use_hessians, self._sparsity = use_hessians, sparsity
        self._ends = np.cumsum([constraint.size for constraint in constraints], dtype=np.int64)
        n, m = len(x0), sum(constraint.size for constraint in constraints)
        self.lower, self.upper = np.full(n, box.lower), np.full(n, box.upper)
        self.constraint_lower = np.concatenate([np.zeros(0), *(constraint.lower for constraint in constraints)])
        self.constraint_upper = np.concatenate([np.zeros(0), *(constraint.upper for constraint in constraints)])
        self._jacobian = GrowingPattern(m, n)
        self.jacobian_pattern = self._jacobian.pattern

        self.parts: list[Part] = [objective, *constraints]
        self._u = np.zeros(m)  # the multipliers last seen
        self._recalibrated: list[bytes] = []

        # A nearby point in general position shows most of the entries that happen to be zero at the start.
        objective.value(x0)  # a mistake surfaces at x0, not at a point of ours
        if not objective.slopes:
            objective.gradient(x0)
        generic = np.random.default_rng(0).uniform(0.5, 1.0, n + m)
        nearby = box.clip(x0 + box.inward(x0, 1e-2 * generic[:n] * np.where(x0 == 0, 1.0, x0)))
        self._generic = nearby, generic[n:]
        self._missing = self._missing_hessians(None)
        self.reset_hessian(used=False)
        for x in (x0, nearby):
            with suppress(PatternGrew):
                self._on_pattern([constraint.known_entries(x) for constraint in constraints])
        self._jacobian.takes_stored_zeros = True  # from here on, each growth makes a run begin again

    def reset_hessian(self, used: bool) -> None:
        """Forget all that is known of the Hessian. If it is not `used`, its pattern stays diagonal."""
        n, sparsity = self.n, self._sparsity if used else None
        self.end_draft()
        self._hessian = GrowingPattern(n, n, symmetric=True)
        self.hessian_pattern = self._hessian.pattern
        self._missing, self._from_products = self._missing_hessians(sparsity), DiscoveredHessian(n, sparsity)
        self.is_hessian_costly = self._has_curved_rows = False
        if not used:
            return
        self._supplied(self.x0, self._generic[1], 1.0)  # a mistake surfaces at x0
        # A run has to begin again whenever the pattern grows. Differences can take long, and wait for the time limit.
        with suppress(PatternGrew):
            if self._missing.parts:
                entries = self._missing.likely_entries()
                self._has_curved_rows = entries.nnz > 0
                self._on_hessian_pattern(entries)
            else:
                self.hessian(*self._generic)

    def can_draft(self) -> bool:
        return self._missing.can_draft()

    def save_calls(self, by_draft: bool) -> None:
        """Let the next run of `auto` begin with a draft, or else without the Hessian if rows make it costly."""
        if by_draft:
            self._missing.begin_draft()
            with suppress(PatternGrew):
                self._on_hessian_pattern(sparse.coo_array(np.ones((self.n, self.n))))
        else:
            self.is_hessian_costly = self._has_curved_rows

    @property
    def is_draft(self) -> bool:
        return bool(self._missing.drafts)

    def end_draft(self, is_trusted: bool = True) -> None:
        self._missing.end_draft()
        if not is_trusted:
            self._missing = self._missing_hessians(self._sparsity)

    def _missing_hessians(self, sparsity: Any) -> MissingHessians:
        parts = [part for part in self.parts if not self._supplies(part)]
        return MissingHessians(parts, self._box, sparsity, self.x0, self._generic[0], lambda: self.checkpoint())

    def dense_entries(self, long: int) -> int:
        """About how many entries the Hessian has, if a term to be found has columns of more than `long`. Else 0."""
        movable, found = np.flatnonzero(self.lower != self.upper), 0
        if self._sparsity is None and len(movable) > long:
            for part, own in self._weighted(self._generic[1], 1.0):
                if not found and (changes := self._changes(part, own)):
                    found = dense_entries(changes, movable, self.n, long)
        return found

    def _changes(self, part: Part, weights: Floats) -> Callable[[Floats], int] | None:
        """How many entries of a term's gradient follow the marked variables. None if its Hessian is a given matrix."""
        x, slopes, noise = self._generic[0], part.slopes, np.zeros(self.n)
        if self._supplies(part):
            if part is not self._objective or not self._objective.by_products:
                return None
            return lambda marks: int(np.count_nonzero(self._objective.hessian(x) @ marks))
        gradient: VectorFunction = partial(slopes.rough if slopes else part.weighted_gradient, weights=weights)
        if slopes:
            slopes(x := self.x0)  # which its steps are chosen for
            noise = 2 * slopes.errors(weights)
        steps = ROUGH_STEP * slopes.steps if slopes else usual_steps(x, part.first_precision())
        g, steps = gradient(x), self._box.inward(x, steps)
        return lambda marks: int((np.abs(gradient(self._box.clip(x + marks * steps)) - g) > noise).sum())

    def objective(self, x: Floats) -> float:
        return self._objective.value(self._box.clip(x))

    def constraints(self, x: Floats) -> Floats:
        x = self._box.clip(x)
        return np.concatenate([np.zeros(0), *(constraint.values(x) for constraint in self._constraints)])

    def gradient(self, x: Floats) -> Floats:
        return self._objective.gradient(self._box.clip(x))

    def jacobian(self, x: Floats) -> Floats:
        x = self._box.clip(x)
        return self._on_pattern([constraint.jacobian(x) for constraint in self._constraints])

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        x, self._u, zero = self._box.clip(x), u.copy(), np.zeros(self.n)
        supplied = self._supplied(x, u, weight)
        matrices = [factor * matrix for factor, matrix in supplied if not isinstance(matrix, LinearOperator)]
        if operators := [(factor, matrix) for factor, matrix in supplied if isinstance(matrix, LinearOperator)]:

            def product(p: Floats) -> Floats:
                return sum((factor * (operator @ p) for factor, operator in operators), zero)

            matrices.append(
                self._from_products(Differences(product, zero, zero, zero + 1, EVERYWHERE, EXACT_ACCURACY, zero))
            )
        matrices += self._missing(x, dict(self._weighted(u, weight)))
        return self._on_hessian_pattern(sum(matrices[1:], matrices[0]) if matrices else sparse.coo_array(2 * x.shape))

    def _on_hessian_pattern(self, matrix: Any) -> Floats:
        try:
            return self._hessian.values(matrix)
        finally:
            self.hessian_pattern = self._hessian.pattern

    def supplied_hessians(self) -> tuple[bool, Flags]:
        rows = np.repeat([self._supplies(c) for c in self._constraints], [c.size for c in self._constraints] or 0)
        return self._supplies(self._objective), rows.astype(np.bool_)

    def objective_noise(self, f: float) -> float:
        slopes = None if self.is_draft else self._objective.slopes
        return max(self._objective.fun.precision / 2 * abs(f), float(slopes.noise()[0]) if slopes else 0.0)

    def gradient_noise(self, x: Floats, f: float) -> float:
        if self.is_draft:
            return 0.0
        return float(np.linalg.norm(sum(slopes.errors(own) for slopes, own in self._differenced(self._u))))

    def gradient_errors(self, x: Floats, u: Floats) -> Floats | None:
        self.end_draft()
        if not (differenced := self._differenced(u)):
            return None
        despite_growth(lambda: self.lagrangian_gradient(self._box.clip(x), u))  # the errors are those of the last x
        return sum((slopes.errors(own, measure=True) for slopes, own in differenced), np.zeros(self.n))

    def recalibrate(self, x: Floats, u: Floats) -> bool:
        if self.is_draft:
            self.end_draft()
            return True
        if x.tobytes() in self._recalibrated or len(self._recalibrated) >= _RECALIBRATIONS:
            return False
        self._recalibrated.append(x.tobytes())
        changed = False
        for slopes, _ in self._differenced(u):
            self.checkpoint()
            slopes(self._box.clip(x))
            changed |= slopes.settle()
        return changed

    def with_unknowns(self, gradient: Floats, z: Floats, u: Floats) -> tuple[Floats, Floats]:
        """NaN for a fixed variable, where the value would take a difference outside its bounds."""
        if not (differenced := self._differenced(u)):
            return gradient, z
        fixed = self.lower == self.upper if self.is_draft else differenced[0][0].steps == 0
        return np.where(fixed & bool(self._objective.slopes), np.nan, gradient), np.where(fixed, np.nan, z)

    def jacobians(self, x: Floats) -> list[Any]:
        """Each constraint's own."""
        return [constraint.jacobian(self._box.clip(x)).tocsr() for constraint in self._constraints]

    def constraint_name(self, k: int) -> str:
        place = int(np.searchsorted(self._ends, k, side="right"))
        constraint = self._constraints[place]
        return constraint.row_name(k - int(self._ends[place]) + constraint.size)

    def by_constraint(self, rows: Any) -> list[Any]:
        return np.split(rows, self._ends)[:-1]

    def _on_pattern(self, blocks: list[Any]) -> Floats:
        blocks = blocks or [sparse.coo_array((0, self.n))]
        try:
            return self._jacobian.values(blocks[0] if len(blocks) == 1 else sparse.vstack(blocks, format="coo"))
        finally:
            self.jacobian_pattern = self._jacobian.pattern

    def _supplies(self, part: Part) -> bool:
        return self._use_hessians and part.has_second

    def _weighted(self, u: Floats, weight: float) -> list[tuple[Part, Floats]]:
        """Each term of the Lagrangian, with its multipliers."""
        return list(zip(self.parts, [np.array([weight]), *self.by_constraint(u)], strict=True))

    def _differenced(self, u: Floats) -> list[tuple[Slopes, Floats]]:
        return [(part.slopes, own) for part, own in self._weighted(u, 1.0) if part.slopes and own.any()]

    def _supplied(self, x: Floats, u: Floats, weight: float) -> list[tuple[float, Any]]:
        pairs = zip(self._constraints, self.by_constraint(u), strict=True)
        found = [(1.0, part.hessian(x, own)) for part, own in pairs if self._supplies(part)]
        return [*found, (weight, self._objective.hessian(x))] if self._supplies(self._objective) else found
