"""A model whose own derivatives would be dense, with its long sums as further variables and rows."""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.substitution import pulled_back
from gmcg_cli._model.compiled.chained import Chained
from gmcg_cli._model.problem import Problem


class Lifted(Problem):
    def __init__(self, source: Any, chained: Chained) -> None:
        """`source` is the `CompiledProblem` that has `chained` for its code."""
        self._source, self._chained, self._code, self._p = source, chained, chained.code, source.p
        self.sums, self.maximises = chained.sums, source.maximises
        self.jacobian_pattern, self.hessian_pattern = self._code.jacobian_pattern, self._code.hessian_pattern
        self.variable_name, self.constraint_name = source.variable_name, source.constraint_name  # type: ignore[method-assign]
        self.x0 = np.append(source.x0, self.sums_at(source.x0))
        self.lower, self.upper = self._padded(source.lower, -np.inf), self._padded(source.upper, np.inf)
        self.constraint_lower = self._padded(source.constraint_lower)
        self.constraint_upper = self._padded(source.constraint_upper)
        self.u0, self.z0 = (None if given is None else self._padded(given) for given in (source.u0, source.z0))

    def sums_at(self, x: Floats, offsets: Floats | None = None) -> Floats:
        return self._chained.sums_at(x, self._p, offsets)

    def objective(self, x: Floats) -> float:
        return self._code.objective(x, self._p)

    def constraints(self, x: Floats) -> Floats:
        return self._code.constraints(x, self._p)

    def gradient(self, x: Floats) -> Floats:
        gradient = self._code.gradient(x, self._p)
        if not np.isfinite(gradient).all():
            _tame(gradient, self._flat_sums(self._code.jacobian(x, self._p)))
        return gradient

    def jacobian(self, x: Floats) -> Floats:
        a = self._code.jacobian(x, self._p)
        if not np.isfinite(a).all():
            _tame(a, self._flat_sums(a)[self.jacobian_pattern.indices])
        return a

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        """The sums get the multipliers that the others imply, so along their rows this is the model's own Hessian."""
        self._source.hessians += 1
        own = u[: -self.sums]
        implied = pulled_back(self.jacobian_pattern, self.jacobian(x), own, weight * self.gradient(x))[-self.sums :]
        return self._code.hessian(x, self._p, np.append(own, implied), weight)

    def _flat_sums(self, a: Floats) -> Any:
        """The variables that are sums with no slope."""
        slopes = np.bincount(self.jacobian_pattern.rows(), a != 0)[-self.sums :] - 1  # less the sum's own entry
        return np.append(np.zeros(self._source.n, np.bool_), slopes == 0)

    def _padded(self, values: Floats, fill: float = 0.0) -> Floats:
        return np.append(values, np.full(self.sums, fill))


def _tame(derivatives: Floats, by_flat_sum: Any) -> None:
    """An infinite one, as of a norm at 0, adds nothing to the model's slopes. Its sign counts in the curvature."""
    derivatives[by_flat_sum] = np.nan_to_num(derivatives[by_flat_sum], posinf=1.0, neginf=-1.0)
