"""Formulas as a `Problem`: compiled code, and the values of its parameters."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._model.compiled.chained import Chained
from gmcg_cli._model.compiled.code import Code
from gmcg_cli._model.compiled.cuts import find_cuts
from gmcg_cli._model.compiled.grouping import Source
from gmcg_cli._model.compiled.lifted import Lifted
from gmcg_cli._model.compiled.lowering import lower, written_out
from gmcg_cli._model.compiled.slopes import Slopes
from gmcg_cli._model.formulas.expression import node_of
from gmcg_cli._model.formulas.formulation import NO_PARAMETERS, Part
from gmcg_cli._model.formulas.model import Model, formulation_of
from gmcg_cli._model.formulas.nodes import value_at
from gmcg_cli._model.problem import Problem


class CompiledProblem(Problem):
    p = NO_PARAMETERS
    hessians = 0  # how many have been evaluated

    def __init__(self, x0: Floats, m: int, source: Source) -> None:
        self.x0, self.n, self.m = x0, len(x0), m
        cuts = find_cuts(source)
        self._code = Chained(self.n, m, source, cuts) if len(cuts) else Code(self.n, m, source)

    def at(self, p: Floats) -> Self:
        """The problem for other values of the parameters. It shares the code and the patterns."""
        view = object.__new__(type(self))
        view.__dict__ = self.__dict__ | {"p": p}
        return view

    @cached_property
    def jacobian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._code.jacobian_pattern

    @cached_property
    def hessian_pattern(self) -> Pattern:  # type: ignore[override]
        return self._code.hessian_pattern

    def lifted(self) -> Problem | None:
        return Lifted(self, self._code) if isinstance(self._code, Chained) and self._code.is_dense else None

    def jacobian_fits(self) -> bool:
        return isinstance(self._code, Code) or self._code.jacobian_fits()

    def objective(self, x: Floats) -> float:
        return self._code.objective(_vector(x, self.n), self.p)

    def constraints(self, x: Floats) -> Floats:
        return self._code.constraints(_vector(x, self.n), self.p)

    def gradient(self, x: Floats) -> Floats:
        return self._code.gradient(_vector(x, self.n), self.p)

    def jacobian(self, x: Floats) -> Floats:
        return self._code.jacobian(_vector(x, self.n), self.p)

    def lagrangian_gradient(self, x: Floats, u: Floats) -> Floats:
        return self._code.lagrangian_gradient(_vector(x, self.n), self.p, _vector(u, self.m))

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        self.hessians += 1
        return self._code.hessian(_vector(x, self.n), self.p, _vector(u, self.m), weight)


class CompiledModel(CompiledProblem):
    """The model as it now stands, with its parameters' present values.

    `limits` has the lower bounds, the constraints' lower limits, and then the upper ones. `limit_parts` add to it.
    """

    def __init__(self, model: Model) -> None:
        source = formulation_of(model)
        self._variables, self._rows = variables, rows = source.variables, source.rows
        n, m = variables.size, rows.size
        if not n:
            raise InputError("the model has no variables")
        self.p, self.extent = source.present_values(), source.extent
        self.parts = source.objective.copy(), source.constraints.copy()
        x0 = np.concatenate([start.ravel() for start in source.starts])
        super().__init__(x0, m, lower(*self.parts, n, bool(source.values)))
        self.maximises, self.arrays = source.maximises, variables.named()
        self.layout = variables.layout(), rows.layout()
        self.derived: dict[Any, Any] = {}  # what has been made from the formulas, for all views to use

        self.limit_parts = [
            Part(node, places + offset if isinstance(places, int) else places.astype(np.int64) + offset)
            for offset, parts in zip((0, n + m, n, 2 * n + m), source.limits, strict=True)
            for node, places in parts
        ]
        self._limit_formulas = Slopes(*written_out(self.limit_parts, 0), 2 * (n + m)) if self.limit_parts else None
        self._numbers = np.hstack([variables.limits(), rows.limits()]).ravel()
        for part in self.limit_parts:
            self._numbers[part.rows] = 0.0
        self._set_limits()

    def at(self, p: Floats) -> Self:
        view = super().at(p)
        if self._limit_formulas:
            view._set_limits()
        return view

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copies of a model share its code."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code cannot go to another process. It arrives as None, and is compiled there."""
        return type(None), ()

    def _set_limits(self) -> None:
        n, m = self.n, self.m
        self.limits = limits = self._numbers
        if self._limit_formulas:
            self.limits = limits = limits + self._limit_formulas.values(self.x0, self.p)
        self.lower, self.constraint_lower = limits[:n], limits[n : n + m]
        self.upper, self.constraint_upper = limits[n + m : 2 * n + m], limits[2 * n + m :]

    def variable_name(self, i: int) -> str:
        return self._variables.name(i)

    def constraint_name(self, k: int) -> str:
        return self._rows.name(k)

    def variable_array(self, i: int) -> str:
        return self._variables.array(i)

    def constraint_array(self, k: int) -> str:
        return self._rows.array(k)


def evaluate(model: Model, formula: Any, x: Floats, p: Floats = NO_PARAMETERS) -> Any:
    """The formula's value, in its own shape; a float if it has none."""
    return value_at(formulation_of(model).own(node_of(formula)), x, p)


def _vector(values: Floats, length: int) -> Floats:
    """Compiled code checks nothing, so check here."""
    vector = np.ascontiguousarray(values, np.float64)
    if vector.shape != (length,):
        raise ValueError(f"expected a vector of length {length}, not shape {vector.shape}")
    return vector if vector.flags.writeable else vector.copy()
