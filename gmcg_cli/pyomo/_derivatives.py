"""Derivatives of a Pyomo model's solution."""

from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import NumericValue
from pyomo.core.base.component import Component
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from gmcg_cli._errors import InputError
from gmcg_cli.pyomo._freed import Formula, freed
from gmcg_cli.pyomo._last_solve import LastSolve, last_solve

if TYPE_CHECKING:
    from pandas import DataFrame


def sensitivity(model: Any, of: Any, by: Any) -> "DataFrame":
    """The derivatives of variables or expressions, at the model's last solution, by mutable Params or fixed variables.

    Each argument is a component, indexed or not, or a list of them. There is a row for each item of `of`, and a column
    for each of `by`, labelled with their names. Where there is no derivative, `ValueError` says why.
    """
    last = last_solve(model, "sensitivity")
    outputs, inputs = _outputs(of), _inputs(model, last, by)
    theta = {id(each): each for each in inputs}
    place = {key: k for k, key in enumerate(theta)}
    chosen = np.array([place[id(each)] for each in inputs])
    with np.errstate(all="ignore"):
        formulas = freed(last, list(theta.values()), outputs)
        found = last.derivatives.by_parameters(formulas, chosen)
    return _frame(found, [owner for _, owner in outputs], inputs)


def inverse_hessian(model: Any, of: Any) -> "DataFrame":
    """The inverse of the Lagrangian's Hessian along the active limits, for variables or expressions.

    If the objective is minus a log-likelihood, or a log-likelihood that is maximised, this is their covariance.
    """
    last, outputs = last_solve(model, "inverse_hessian"), _outputs(of)
    with np.errstate(all="ignore"):
        formulas = freed(last, [], outputs)
        found = last.derivatives.covariance(formulas)
    owners = [owner for _, owner in outputs]
    return _frame(found, owners, owners)


def _items(given: Any) -> Iterator[Any]:
    if isinstance(given, IndexedComponent) and given.is_indexed():
        if not getattr(given, "mutable", True):
            raise InputError(f"{given.name} is a Param that is not mutable; declare it with mutable=True")
        yield from _items(list(given.values()))
    elif isinstance(given, NumericValue):
        yield given
    elif isinstance(given, IndexedComponent_slice) or (
        isinstance(given, Iterable) and not isinstance(given, str | Component)
    ):
        for each in given:
            yield from _items(each)
    elif isinstance(given, int | float):
        raise InputError(f"{given} is a plain number; if it is a Param's, declare the Param with mutable=True")
    else:
        name = repr(given) if isinstance(given, str) else given
        raise InputError(f"{name} is no variable, expression or Param, nor a list of them")


def _listed(given: Any) -> list[Any]:
    if not (items := list(_items(given))):
        raise InputError("a derivative needs at least one component on each side, and this list is empty")
    return items


def _outputs(given: Any) -> list[Formula]:
    """An expression that is no component is named by its text."""
    return [
        (item, item if hasattr(item, "parent_block") else SimpleNamespace(name=str(item))) for item in _listed(given)
    ]


def _inputs(model: Any, last: LastSolve, given: Any) -> list[Any]:
    solved_for, in_p = set(map(id, last.problem.variables)), set(map(id, last.problem.parameters))
    inner = set(map(id, last.problem.inner))
    for item in (items := _listed(given)):
        is_known = id(item) in in_p or id(item) in inner
        if not is_known and hasattr(item, "model") and item.model() is not model.model():
            raise InputError(f"{item.name} belongs to another model")
        if item.is_variable_type():
            if id(item) in solved_for or not (item.fixed or is_known):
                raise InputError(f"{item.name} was not fixed in the last solve; fix it, and solve again")
        elif item.is_constant():
            raise InputError(f"{item.name} is a Param that is not mutable; declare it with mutable=True")
        elif item.is_expression_type():
            raise InputError(f"a derivative is taken by mutable Params or fixed variables, and {item} is neither")
    return items


def _frame(values: Any, rows: list[Any], columns: list[Any]) -> "DataFrame":
    from pandas import DataFrame

    return DataFrame(values + 0.0, [each.name for each in rows], [each.name for each in columns])
