"""The form that solvers see: no fixed variable, no free row, and every equality as c(x) = 0."""

from weakref import WeakKeyDictionary

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats, Integers
from gmcg_cli._linalg.pattern import Pattern, identity
from gmcg_cli._model.problem import PatternGrew, Problem, check_limits, despite_growth

INFINITE = 1e20  # a limit of this size stands for none, as it does in other solvers
_restricted: WeakKeyDictionary[Pattern, tuple[bytes, Pattern, Integers]] = WeakKeyDictionary()  # the last of each


def _limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Flags]:
    """The limits with their infinities, and where they leave no room between them."""
    lower, upper = np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)
    return lower, upper, np.isfinite(lower) & (upper - lower <= 100 * EPS * np.abs(lower))


def _restrict(pattern: Pattern, rows: Flags, columns: Flags) -> tuple[Pattern, Integers | slice]:
    """The pattern of a submatrix, and the positions of its entries. Asked again, it is the same object."""
    if rows.all() and columns.all():
        return pattern, slice(None)
    key = np.packbits(rows).tobytes() + np.packbits(columns).tobytes()
    if (known := _restricted.get(pattern)) and known[0] == key:
        return known[1:]
    kept = np.repeat(rows, pattern.lengths()) & columns[pattern.indices]
    before = np.concatenate([[0], np.cumsum(kept)]).astype(np.uint32)
    indptr = before[pattern.indptr[np.append(rows, True)]]
    indices = (np.cumsum(columns) - 1).astype(np.uint32)[pattern.indices[kept]]
    known = _restricted[pattern] = key, Pattern(indptr, indices, int(columns.sum())), np.flatnonzero(kept)
    return known[1:]


def _padded(values: Floats, kept: Flags) -> Floats:
    if len(values) == len(kept):
        return values
    whole = np.zeros(len(kept))
    whole[kept] = values
    return whole


class Standard(Problem):
    """`source` in that form. `free` and `binding` mark the variables and the rows that are left."""

    def __init__(self, source: Problem, has_hessian: bool = True) -> None:
        """Without `has_hessian` the pattern is a diagonal, and `hessian` is not to be called."""
        self._has_hessian = has_hessian
        check_limits(source.lower, source.upper, source.variable_name)
        check_limits(source.constraint_lower, source.constraint_upper, source.constraint_name)
        lower, upper, fixed = _limits(source.lower, source.upper)
        low, high, equal = _limits(source.constraint_lower, source.constraint_upper)
        self.source, self.free, self.binding = source, ~fixed, np.isfinite(low) | np.isfinite(high)
        self._columns = np.flatnonzero(self.free) if fixed.any() else slice(None)
        self._rows = slice(None) if self.binding.all() else np.flatnonzero(self.binding)
        self._fixed = lower if fixed.any() else None
        self.targets = np.where(equal, low, 0.0)[self._rows]  # what has been taken from the equalities
        self._targets = self.targets if self.targets.any() else None
        self.x0, self.lower, self.upper = source.x0[self._columns], lower[self._columns], upper[self._columns]
        self.constraint_lower, self.constraint_upper = (np.where(equal, 0.0, side)[self._rows] for side in (low, high))
        self.sums = source.sums
        self._adopt_patterns()
        if self._fixed is None:  # nothing to translate, and a small problem would notice the detour
            vars(self).update(objective=source.objective, gradient=source.gradient)
            if self._targets is None and self.binding.all():
                vars(self).update(constraints=source.constraints)

    def _adopt_patterns(self) -> None:
        self.jacobian_pattern, self._in_jacobian = _restrict(self.source.jacobian_pattern, self.binding, self.free)
        hessian = self.source.hessian_pattern if self._has_hessian else identity(self.source.n)
        self.hessian_pattern, self._in_hessian = _restrict(hessian, self.free, self.free)

    def whole_x(self, x: Floats) -> Floats:
        if self._fixed is None:
            return x
        whole = self._fixed.copy()
        whole[self._columns] = x
        return whole

    def whole_u(self, u: Floats) -> Floats:
        return _padded(u, self.binding)

    def whole_z(self, z: Floats) -> Floats:
        return _padded(z, self.free)

    def whole_gradient_and_z(self, x: Floats, u: Floats, gradient: Floats, z: Floats) -> tuple[Floats, Floats]:
        """A fixed variable's multiplier is what cancels its entry of the Lagrangian's gradient."""
        if self._fixed is None:
            return gradient, z
        x, u = self.whole_x(x), self.whole_u(u)
        whole = -despite_growth(lambda: self.source.lagrangian_gradient(x, u))
        whole[self._columns] = z
        return self.source.gradient(x), whole

    def objective(self, x: Floats) -> float:
        return self.source.objective(self.whole_x(x))

    def constraints(self, x: Floats) -> Floats:
        c = self.source.constraints(self.whole_x(x))[self._rows]
        return c if self._targets is None else c - self._targets

    def gradient(self, x: Floats) -> Floats:
        return self.source.gradient(self.whole_x(x))[self._columns]

    def jacobian(self, x: Floats) -> Floats:
        try:
            return self.source.jacobian(self.whole_x(x))[self._in_jacobian]
        except PatternGrew:
            self._adopt_patterns()
            raise

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        try:
            return self.source.hessian(self.whole_x(x), self.whole_u(u), weight)[self._in_hessian]
        except PatternGrew:
            self._adopt_patterns()
            raise

    def sums_at(self, x: Floats, offsets: Floats | None = None) -> Floats:
        return self.source.sums_at(self.whole_x(x), offsets)

    def objective_noise(self, f: float) -> float:
        return self.source.objective_noise(f)

    def gradient_noise(self, x: Floats, f: float) -> float:
        return self.source.gradient_noise(self.whole_x(x), f)

    def gradient_errors(self, x: Floats, u: Floats) -> Floats | None:
        errors = self.source.gradient_errors(self.whole_x(x), self.whole_u(u))
        return None if errors is None else errors[self._columns]

    def recalibrate(self, x: Floats, u: Floats) -> bool:
        changed = self.source.recalibrate(self.whole_x(x), self.whole_u(u))
        if changed:
            self._adopt_patterns()
        return changed

    def variable_name(self, i: int) -> str:
        return self.source.variable_name(int(np.flatnonzero(self.free)[i]))

    def constraint_name(self, k: int) -> str:
        return self.source.constraint_name(int(np.flatnonzero(self.binding)[k]))
