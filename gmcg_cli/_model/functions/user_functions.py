"""The functions of a SciPy-style call, each in one form, with its shapes checked and its arguments copied."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.slopes import GivenSteps, Slopes
from gmcg_cli._model.problem import check_limits

_REMEMBERED = 2  # first derivatives: at the iterate, and at one more point
_SCHEMES = ("2-point", "3-point", "cs")
_PRECISIONS: dict[Any, float] = {np.dtype(kind): float(np.finfo(kind).eps) for kind in (np.float16, np.float32)}


class UserFunction:
    """Counts its calls and remembers the last. Once it has worked, an arithmetic error means "outside the domain"."""

    def __init__(self, name: str, function: Any, args: tuple[Any, ...] = ()) -> None:
        if not callable(function):
            raise InputError(f"{name} must be callable, not {type(function).__name__}")
        self.name, self.calls = name, 0
        self.precision = EPS  # the coarsest of its results
        self._function, self._args = function, args
        self._at: bytes | None = None
        self._result: Any = None

    def __call__(self, *vectors: Floats) -> Any:
        """The function's result, or None outside its domain."""
        at = b"".join(vector.tobytes() for vector in vectors)
        if at != self._at:
            self.calls += 1
            try:
                self._result = self._function(*(vector.copy() for vector in vectors), *self._args)
            except (ArithmeticError, ValueError):
                if self._at is None:
                    raise
                self._result = None
            else:
                if self._result is None:
                    raise InputError(f"{self.name} returned None")
                for part in self._result[:2] if isinstance(self._result, tuple | list) else (self._result,):
                    self.precision = max(self.precision, _PRECISIONS.get(getattr(part, "dtype", None), EPS))
            self._at = at
        return self._result


def real_array(name: str, value: Any) -> Floats:
    """A copy. A complex entry, such as a root of a negative number, becomes NaN."""
    try:
        array = np.array(value.toarray() if sparse.issparse(value) else value)
        return np.where(array.imag == 0, array.real, np.nan) if array.dtype.kind == "c" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must give an array of numbers, not this {type(value).__name__}") from None


def as_vector(name: str, value: Any, length: int) -> Floats:
    if value is None:
        return np.full(length, np.nan)
    array = real_array(name, value)
    if array.size != length or np.squeeze(array).ndim > 1:
        raise InputError(f"{name} has shape {array.shape}, but should have shape {(length,) if length > 1 else ()}")
    return array.ravel()


def as_matrix(name: str, value: Any, shape: tuple[int, int]) -> Any:
    """A COO array, or a `LinearOperator` as it is."""
    if value is None:
        return sparse.coo_array(([np.nan], ([0], [0])), shape=shape)
    if not isinstance(value, LinearOperator) and not (sparse.issparse(value) and value.ndim == 2):
        value = real_array(name, value)
        if value.ndim < 2 and 1 in shape and value.size == max(shape):
            value = value.reshape(shape)
    if value.shape != shape:
        raise InputError(f"{name} has shape {value.shape}, but should have shape {shape}")
    return value if isinstance(value, LinearOperator) else sparse.coo_array(value, dtype=np.float64, copy=True)


def _derivative(name: str, given: Any, args: tuple[Any, ...] = ()) -> UserFunction | None:
    """None where SciPy would difference it, or update it as a quasi-Newton matrix."""
    if isinstance(given, str) and given not in _SCHEMES:
        raise unknown(f"difference scheme for {name}", given, _SCHEMES)
    if isinstance(given, str | HessianUpdateStrategy) or given is None or (np.isscalar(given) and not given):
        return None
    return UserFunction(name, given, args)


def given_steps(name: str, value: Any, n: int, relative: bool) -> GivenSteps | None:
    if value is None:
        return None
    sizes = np.abs(real_array(name, value)).ravel()
    if sizes.size not in (1, n) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"{name} must be one step, or one for each of the {n} variables, finite and not zero")
    return GivenSteps(np.broadcast_to(sizes, n), relative)


class Part(ABC):
    """A term of the Lagrangian."""

    fun: UserFunction
    size = 1  # its rows
    slopes: Slopes | None = None  # None if the first derivatives were supplied
    rough_jacobian: Callable[[Floats], Any] | None = None  # takes the place of `slopes` in a draft
    has_second: bool
    gradients = hessians = 0
    _gradient_at = b""
    _jac: UserFunction | None = None

    def __init__(self) -> None:
        self._remembered: dict[bytes, Any] = {}

    def jacobian(self, x: Floats) -> Any:
        """A COO array, not to be changed. The points of a Hessian's differences do not make it forget a given one."""
        if self.slopes:
            self._count_gradient(x)
            return (self.rough_jacobian or self.slopes)(x)
        key = x.tobytes()
        self._remembered[key] = self._remembered.pop(key) if key in self._remembered else self.given_jacobian(x)
        if len(self._remembered) > _REMEMBERED:
            del self._remembered[next(iter(self._remembered))]
        return self._remembered[key]

    def weighted_gradient(self, x: Floats, weights: Floats) -> Floats:
        """Of given derivatives."""
        if (known := self._remembered.get(x.tobytes())) is not None:
            return np.atleast_1d(known.T @ weights)
        return self._given_product(x, weights)

    @abstractmethod
    def values(self, x: Floats) -> Floats: ...

    @abstractmethod
    def given_jacobian(self, x: Floats) -> Any: ...

    @abstractmethod
    def _given_product(self, x: Floats, weights: Floats) -> Floats: ...

    def _count_gradient(self, x: Floats) -> None:
        """One that is asked for again is remembered, and costs nothing."""
        self.gradients += x.tobytes() != self._gradient_at
        self._gradient_at = x.tobytes()

    def is_plain(self) -> bool:
        """In double precision, and with no steps or pattern asked for."""
        return self.fun.precision == self.first_precision() == EPS and (not self.slopes or self.slopes.is_plain())

    def first_precision(self) -> float:
        return self._jac.precision if self._jac else EPS


class Objective(Part):
    def __init__(
        self, fun: Any, args: tuple[Any, ...], jac: Any, hess: Any, hessp: Any, box: Box, steps: GivenSteps | None
    ) -> None:
        super().__init__()
        self.fun = UserFunction("fun", fun, args)
        self._joint = isinstance(jac, bool | np.bool_) and bool(jac)
        self._jac = self.fun if self._joint else _derivative("jac", jac, args)
        self._hess, self._hessp = _derivative("hess", hess, args), _derivative("hessp", hessp, args)
        self.has_second, self.by_products = bool(self._hess or self._hessp), bool(self._hessp and not self._hess)
        if self._jac is None:
            self.slopes = Slopes(self.values, box, None, steps, lambda: self.fun.precision)

    def value(self, x: Floats) -> float:
        value = self._part(self.fun(x), 0)
        return float(value if isinstance(value, float) else as_vector("the result of fun", value, 1)[0])

    def values(self, x: Floats) -> Floats:
        return np.array([self.value(x)])

    def gradient(self, x: Floats) -> Floats:
        return self.jacobian(x).toarray().ravel()

    def given_jacobian(self, x: Floats) -> Any:
        return sparse.coo_array(self._given_product(x, np.ones(1))[None])

    def _given_product(self, x: Floats, weights: Floats) -> Floats:
        assert self._jac
        self._count_gradient(x)
        return weights[0] * as_vector("the result of jac", self._part(self._jac(x), 1), len(x))

    def hessian(self, x: Floats) -> Any:
        self.hessians += 1
        n, hessp = len(x), self._hessp
        if self._hess:
            return as_matrix("the result of hess", self._hess(x), (n, n))
        assert hessp
        return LinearOperator((n, n), lambda p: as_vector("the result of hessp", hessp(x, p), n), dtype=np.float64)

    def _part(self, result: Any, place: int) -> Any:
        if not self._joint or result is None:
            return result
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError("with jac=True, fun must return the pair (value, gradient)")
        return result[place]


class Constraint(Part):
    """One `NonlinearConstraint`, `LinearConstraint`, `Bounds` or dict, as rows of lower <= c(x) <= upper."""

    def __init__(self, name: str, given: Any, x0: Floats, box: Box, steps: GivenSteps | None) -> None:
        super().__init__()
        self._name, self._n = name, len(x0)
        self._matrix = self._hess = sparsity = None
        if isinstance(given, LinearConstraint | Bounds):
            matrix = sparse.eye_array(self._n) if isinstance(given, Bounds) else given.A
            self._matrix = as_matrix(f"{name}.A", matrix, (matrix.shape[0], self._n))
            self.fun, lower, upper = UserFunction(name, self._matrix.tocsr().__matmul__), given.lb, given.ub
        elif isinstance(given, NonlinearConstraint):
            self.fun, lower, upper = UserFunction(f"{name}.fun", given.fun), given.lb, given.ub
            self._jac, self._hess = _derivative(f"{name}.jac", given.jac), _derivative(f"{name}.hess", given.hess)
            sparsity = given.finite_diff_jac_sparsity
            steps = given_steps(f"{name}.finite_diff_rel_step", given.finite_diff_rel_step, self._n, True) or steps
        elif isinstance(given, Mapping):
            lower, upper = 0.0, self._read_dict(given)
        else:
            raise InputError(
                f"{name} must be a NonlinearConstraint, a LinearConstraint or a dict, not {type(given).__name__}"
            )
        self.size = real_array(self.fun.name, self.fun(x0)).size
        self.lower, self.upper = self._side(lower, -np.inf), self._side(upper, np.inf)
        check_limits(self.lower, self.upper, self.row_name)
        self.keep_feasible = bool(np.any(getattr(given, "keep_feasible", False)) and (self.lower != self.upper).any())
        if sparsity is not None:
            sparsity = as_matrix(f"{name}.finite_diff_jac_sparsity", sparsity, (self.size, self._n))
        self._sparsity = sparsity
        if self._matrix is None and self._jac is None:
            self.slopes = Slopes(self.values, box, sparsity, steps, lambda: self.fun.precision)
        self.has_second = self._matrix is not None or self._hess is not None

    def row_name(self, row: int) -> str:
        return self._name if self.size == 1 else f"row {row} of {self._name}"

    def values(self, x: Floats) -> Floats:
        name, values = f"the result of {self.fun.name}", self.fun(x)
        return as_vector(name, None if values is None else real_array(name, values).ravel(), self.size)

    def given_jacobian(self, x: Floats) -> Any:
        self._count_gradient(x)
        if self._jac is None:
            return self._matrix
        matrix = as_matrix(f"the result of {self._jac.name}", self._jac(x), (self.size, self._n))
        if isinstance(matrix, LinearOperator):
            raise InputError(f"{self._jac.name} must return a dense or sparse matrix, not a LinearOperator")
        return matrix

    def known_entries(self, x: Floats) -> Any:
        """A matrix with as much of the Jacobian's pattern as can be had at x without differences."""
        if not self.slopes:
            return self.jacobian(x)
        return sparse.coo_array((self.size, self._n)) if self._sparsity is None else self._sparsity

    def _given_product(self, x: Floats, weights: Floats) -> Floats:
        """A sparse matrix that is in order is used as it comes: converting it takes longer than the product."""
        self._count_gradient(x)
        matrix: Any = self._jac and self._jac(x)
        if not (sparse.issparse(matrix) and matrix.shape == (self.size, self._n) and matrix.dtype == np.float64):
            matrix = self.given_jacobian(x)
        return np.atleast_1d(matrix.T @ weights)

    def hessian(self, x: Floats, u: Floats) -> Any:
        if self._hess is None:
            return sparse.coo_array((self._n, self._n))
        self.hessians += 1
        return as_matrix(f"the result of {self._hess.name}", self._hess(x, u), (self._n, self._n))

    def _read_dict(self, given: Mapping[str, Any]) -> float:
        """Take its functions, and return its upper limit. Other keys are ignored, as in SciPy."""
        name, kind, args = self._name, str(given.get("type")).lower(), given.get("args", ())
        if kind not in ("eq", "ineq"):
            raise InputError(f"{name} must have the type 'eq' or 'ineq', not {given.get('type')!r}")
        args = tuple(args) if np.iterable(args) else (args,)
        if len(args) != 1 and not isinstance(given.get("args", ()), tuple | list):
            args = args if _takes(given.get("fun"), 1 + len(args)) else (given["args"],)
        self.fun = UserFunction(f"{name}['fun']", given.get("fun"), args)
        self._jac = _derivative(f"{name}['jac']", given.get("jac"), args)
        return 0.0 if kind == "eq" else np.inf

    def _side(self, bound: Any, missing: float) -> Floats:
        values = real_array(f"{self._name}'s lb and ub", np.where(np.equal(bound, None), missing, bound)).ravel()  # type: ignore[call-overload]
        if values.size not in (1, self.size):
            raise InputError(f"{self._name} has {self.size} rows, but its lb or ub has {values.size} entries")
        return np.broadcast_to(values, self.size)


def _takes(function: Any, count: int) -> bool:
    """SciPy unpacks an array given as `args`. A function that cannot take it unpacked gets it whole."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a built-in
        pass
    return True
