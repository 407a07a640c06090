"""A problem in units of the user's choice."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._model.problem import Problem, first_few
from gmcg_cli._model.standard import INFINITE


class Scales(NamedTuple):
    """What F, x and c are multiplied by. Each of the last two is one number or a vector."""

    objective: float = 1.0
    variables: Any = 1.0
    constraints: Any = 1.0

    def checked(self, problem: Problem) -> "Scales":
        """From a suffix, in which 0 stands for no entry."""
        names = (lambda _: "the objective"), problem.variable_name, problem.constraint_name
        for factors, name in zip(map(np.atleast_1d, self), names, strict=True):
            if (wrong := ~np.isfinite(factors) | (factors < 0)).any():
                raise InputError(f"scaling_factor is negative or not finite for {first_few(wrong, name)}")
        return Scales(self.objective or 1.0, *(np.where(factors, factors, 1.0) for factors in self[1:]))


class Scaled(Problem):
    """`source` must keep its patterns. A negative factor of F turns a minimisation into a maximisation."""

    def __init__(self, source: Problem, scales: Scales) -> None:
        self._source, self._f = source, scales.objective
        self._x = x = np.broadcast_to(scales.variables, source.n)
        self._c = c = np.broadcast_to(scales.constraints, source.m)
        self.maximises = source.maximises != (self._f < 0)
        self.m, self.sums = source.m, source.sums
        self.x0, self.lower, self.upper = x * source.x0, _limit(source.lower, x), _limit(source.upper, x)
        self.constraint_lower = _limit(source.constraint_lower, c)
        self.constraint_upper = _limit(source.constraint_upper, c)
        self.u0 = None if source.u0 is None else self._f * source.u0 / c
        self.z0 = None if source.z0 is None else self._f * source.z0 / x

    @cached_property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._source.jacobian_pattern

    @cached_property
    def hessian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._source.hessian_pattern

    @cached_property
    def _in_jacobian(self) -> Floats:
        return self._c[self.jacobian_pattern.rows()] / self._x[self.jacobian_pattern.indices]

    @cached_property
    def _in_hessian(self) -> Floats:
        return 1 / (self._x[self.hessian_pattern.rows()] * self._x[self.hessian_pattern.indices])

    def lifted(self) -> Problem | None:
        """The sums keep their own units."""
        if (source := self._source.lifted()) is None:
            return None
        ones = np.ones(source.sums)
        lifted = Scaled(source, Scales(self._f, np.append(self._x, ones), np.append(self._c, ones)))
        lifted.u0, lifted.z0 = (None if given is None else np.append(given, 0 * ones) for given in (self.u0, self.z0))
        return lifted

    def sums_at(self, x: Floats, offsets: Floats | None = None) -> Floats:
        return self._source.sums_at(self._own(x), offsets)

    def fixed_values(self, x: Floats, most: int) -> Iterator[tuple[str, float, Floats]]:
        return (
            (name, value, self._c * slopes) for name, value, slopes in self._source.fixed_values(self._own(x), most)
        )

    def jacobian_fits(self) -> bool:
        return self._source.jacobian_fits()

    def restore(self, x: Floats, u: Floats, z: Floats, gradient: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """In the source's units."""
        return self._own(x), u * self._c / self._f, z * self._x / self._f, gradient * self._x / self._f

    def _own(self, x: Floats) -> Floats:
        """Rounding must not carry a point across a bound."""
        inside = (self.lower <= x) & (x <= self.upper)
        return np.where(inside, np.clip(x / self._x, self._source.lower, self._source.upper), x / self._x)

    def objective(self, x: Floats) -> float:
        return self._f * self._source.objective(self._own(x))

    def constraints(self, x: Floats) -> Floats:
        return self._c * self._source.constraints(self._own(x))

    def gradient(self, x: Floats) -> Floats:
        return self._f / self._x * self._source.gradient(self._own(x))

    def jacobian(self, x: Floats) -> Floats:
        return self._in_jacobian * self._source.jacobian(self._own(x))

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        return self._in_hessian * self._source.hessian(self._own(x), self._c * u, self._f * weight)

    def variable_name(self, i: int) -> str:
        return self._source.variable_name(i)

    def constraint_name(self, k: int) -> str:
        return self._source.constraint_name(k)


def _limit(limits: Floats, factors: Floats) -> Floats:
    """One that stands for none goes on doing so."""
    return np.where(np.abs(limits) >= INFINITE, np.copysign(np.inf, limits), factors * limits)
