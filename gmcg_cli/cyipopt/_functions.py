"""The functions of a call to `minimize_ipopt`, in the forms that `minimize` takes."""

from collections.abc import Callable, Mapping
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.user_functions import UserFunction
from gmcg_cli.cyipopt._callbacks import CyIpoptEvaluationError, carrying


def with_keywords(function: Any, kwargs: Mapping[str, Any] | None) -> Any:
    """What is not a function, such as None or the name of a difference scheme, stays as it is."""
    return partial(function, **kwargs) if kwargs and callable(function) else function


def for_scipy(constraint: Any) -> Any:
    """SciPy's dicts have no `kwargs`."""
    if not isinstance(constraint, Mapping):
        return constraint
    return {key: with_keywords(value, constraint.get("kwargs")) for key, value in constraint.items() if key != "kwargs"}


class Functions:
    """A function and its derivatives, each bound to the extra arguments."""

    def __init__(self, fun: Any, jac: Any, hess: Any, hessp: Any, args: tuple[Any, ...], kwargs: Any) -> None:
        self.fun, self.jac, self.hess, self.hessp = (_bound(each, args, kwargs) for each in (fun, jac, hess, hessp))
        if callable(self.hess):
            self.hess = _then(self.hess, _mirrored)
        if jac is True:
            both = UserFunction("fun", self.fun)  # which remembers its last result
            self.fun, self.jac = partial(_of_pair, both, 0), partial(_of_pair, both, 1)

    def times(self, factor: float) -> list[Any]:
        """fun, jac, hess and hessp."""
        all_four = [self.fun, self.jac, self.hess, self.hessp]
        if factor == 1:
            return all_four
        return [_then(each, partial(_product, factor)) if callable(each) else each for each in all_four]


def as_constraint(name: str, given: Any) -> Any:
    """A dict becomes a `NonlinearConstraint`, which can have a Hessian."""
    if isinstance(given, NonlinearConstraint):
        parts, given = Functions(given.fun, given.jac, given.hess, None, (), None), copy(given)
        given.fun, given.jac, given.hess = parts.fun, parts.jac, parts.hess
    if not isinstance(given, Mapping):
        return given
    if given.get("type") not in ("eq", "ineq"):
        raise InputError(f"{name} must have the type 'eq' or 'ineq', not {given.get('type')!r}")
    args = tuple(args) if np.iterable(args := given.get("args", ())) else (args,)
    parts = Functions(given.get("fun"), given.get("jac"), given.get("hess"), None, args, given.get("kwargs"))
    return NonlinearConstraint(parts.fun, 0.0, 0.0 if given["type"] == "eq" else np.inf, parts.jac, parts.hess)


def _bound(function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None) -> Any:
    if not callable(function):
        return function
    return carrying(lambda *vectors: function(*vectors, *args, **(kwargs or {})))


def _then(function: Callable[..., Any], change: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda *vectors: change(function(*vectors))


def _product(factor: float, result: Any) -> Any:
    if result is None:
        return None  # to be refused by name
    return factor * (np.asarray(result) if isinstance(result, list | tuple) else result)


def _of_pair(both: UserFunction, place: int, x: Floats) -> Any:
    if (pair := both(x)) is None:
        raise CyIpoptEvaluationError
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError("with jac=True, the function must return the pair (value, derivative)")
    return pair[place]


def _mirrored(hessian: Any) -> Any:
    """Only the lower triangle counts, so a function may leave the upper one empty."""
    if np.ndim(hessian) != 2 or len(set(np.shape(hessian))) != 1:
        return hessian  # to be refused, with its shape, where the shapes are checked
    if sparse.issparse(hessian):
        return sparse.tril(hessian) + sparse.tril(hessian, -1).T
    return hessian if isinstance(hessian, LinearOperator) else np.tril(hessian) + np.tril(hessian, -1).T
