"""The methods of a user's class, called in the order that Ipopt calls them, with their results checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.functions.user_functions import real_array

_NAMES = (
    *("objective", "gradient", "constraints", "jacobian", "hessian"),
    *("jacobianstructure", "hessianstructure", "intermediate"),
)


class CyIpoptEvaluationError(ArithmeticError):
    """Raise this in a callback to say that x is outside the function's domain. The solver tries a shorter step."""


class _CallbackError(Exception):
    """Takes an error out through the solver, which would read a `ValueError` as "outside the domain"."""


def carrying(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The callback, with its errors wrapped for `Delivery`. An evaluation error is for the solver to deal with."""

    def call(*arguments: Any) -> Any:
        try:
            return callback(*arguments)
        except CyIpoptEvaluationError:
            raise
        except Exception as error:
            raise _CallbackError(error) from None

    return call


class Delivery:
    """Around a solve: what a callback raised reaches the caller as it was."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, raised: BaseException | None, traceback: object) -> None:
        if isinstance(raised, _CallbackError):
            (error,) = raised.args
            raise error from error.__cause__


def callbacks_of(owner: Any, m: int) -> dict[str, Any]:
    """Those that it has, by name."""
    found = {name: getattr(owner, name) for name in _NAMES if getattr(owner, name, None) is not None}
    needed = _NAMES[:4] if m else _NAMES[:2]
    if missing := [name for name in needed if name not in found]:
        raise InputError(f"{type(owner).__name__} lacks {' and '.join(missing)}, which a problem with m = {m} needs")
    for name, callback in found.items():
        if not callable(callback):
            raise InputError(f"{name} must be callable, not {type(callback).__name__}")
    return found


def structure(name: str, given: Any, height: int, width: int) -> tuple[Integers, Integers]:
    """The rows and the columns that a structure callback returned."""
    try:
        rows, columns = (np.array(indices, np.float64).ravel() for indices in given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return two arrays of indices, the rows and the columns") from None
    if len(rows) != len(columns):
        raise InputError(f"{name} returned {len(rows)} rows but {len(columns)} columns")
    for kind, indices, count in (("row", rows, height), ("column", columns, width)):
        valid = (indices >= 0) & (indices < count) & (indices == np.floor(indices))
        if not valid.all():
            wrong = indices[~valid][0]
            raise InputError(f"{name} has the {kind} {wrong:.15g}, but the matrix has {count} {kind}s, counted from 0")
    return rows.astype(np.int64), columns.astype(np.int64)


class Evaluations:
    """The results at the latest x, each computed once.

    Ipopt asks for a function's value before its derivatives at the same x, and for first derivatives before second.
    Classes rely on that: CVXPY's derivatives ignore x, and use what the call before them left behind.
    """

    def __init__(self, callbacks: dict[str, Any], sizes: dict[str, int]) -> None:
        """`sizes` has the number of values that each callback returns. One with none is never called."""
        self._callbacks, self._sizes = callbacks, sizes
        self._at = b""
        self._results: dict[str, Floats] = {}

    def value(self, name: str, x: Floats) -> Floats:
        """The result of a callback that takes x alone. It is not to be changed."""
        if (at := x.tobytes()) != self._at:
            self._at, self._results = at, {}
        if name not in self._results:
            self._results[name] = self._call(name, x.copy())
        return self._results[name]

    def derivative(self, name: str, of: str, x: Floats) -> Floats:
        self.value(of, x)
        return self.value(name, x)

    def hessian(self, x: Floats, u: Floats, weight: float) -> Floats:
        for name in ("objective", "constraints", "gradient", "jacobian"):
            self.value(name, x)
        return self._call("hessian", x.copy(), u.copy(), float(weight))

    def _call(self, name: str, *arguments: Any) -> Floats:
        if not (size := self._sizes[name]):
            return np.zeros(0)
        try:
            return _checked_call(name, self._callbacks[name], arguments, size)
        except CyIpoptEvaluationError:
            return np.full(size, np.nan)


@carrying
def _checked_call(name: str, callback: Callable[..., Any], arguments: tuple[Any, ...], size: int) -> Floats:
    if (result := callback(*arguments)) is None:
        raise InputError(f"{name} returned None")
    values = real_array(name, result).ravel()
    if len(values) != size:
        hints = {
            "jacobian": ": one for each entry of jacobianstructure, or m times n without it",
            "hessian": ": one for each entry of hessianstructure, or the lower triangle without it",
        }
        raise InputError(f"{name} returned {len(values)} values, but should return {size}{hints.get(name, '')}")
    return values
