"""Formulas as users write them. Shapes broadcast as in NumPy, and NumPy's own functions (``np.sin``, ...) apply."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Integers
from gmcg_cli._model.formulas import callers, refusals
from gmcg_cli._model.formulas.entrywise import ENTRYWISE
from gmcg_cli._model.formulas.nodes import (
    Node,
    Shape,
    apply,
    broadcast,
    constant,
    joined,
    numbered,
    rearranged,
    summed,
    taken,
)
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.formulas.text import formula_text

# Our versions of NumPy's functions on whole arrays, by the function. The package `numpy_functions` fills it.
VERSIONS: dict[Any, Callable[..., Any]] = {}
_MIRRORED = {"less_equal": "greater_equal", "greater_equal": "less_equal", "equal": "equal"}
_NO_LOWER = -math.inf


def _operator(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    function = ENTRYWISE[name]
    return (
        lambda self, other: Expression(function(self._node, node_of(other))),
        lambda self, other: Expression(function(node_of(other), self._node)),
    )


def _calls(name: str) -> Callable[..., Any]:
    return lambda *operands: _call(name, *operands)


def _method(function: Any) -> Callable[..., Any]:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


class _Whole:
    """Stands for an array of formulas as one object. In a list, NumPy keeps the array itself in its place."""

    def _refuse(self, other: Any) -> NoReturn:
        raise InputError("a sparse matrix can only be used in a product, as in A @ x")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse


class Expression:
    """An array of formulas in a model's variables and parameters."""

    __slots__ = ("_node",)
    __pandas_priority__ = 5000  # above a Series, which then leaves `series * x` to us

    def __init__(self, node: Node) -> None:
        self._node = node

    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("subtract")
    __truediv__, __rtruediv__ = _operator("divide")
    __pow__, __rpow__ = _operator("power")
    __neg__, __pos__, __abs__ = _calls("negative"), _calls("positive"), _calls("absolute")
    __le__, __ge__, __eq__ = _calls("less_equal"), _calls("greater_equal"), _calls("equal")
    __lt__ = __gt__ = __ne__ = _calls("not_equal")
    __matmul__ = _method(np.matmul)

    dot, prod, cumsum, cumprod, var, std = map(_method, (np.dot, np.prod, np.cumsum, np.cumprod, np.var, np.std))
    trace, diagonal, take, repeat, clip = map(_method, (np.trace, np.diagonal, np.take, np.repeat, np.clip))
    squeeze, swapaxes, copy = map(_method, (np.squeeze, np.swapaxes, np.copy))

    def __mul__(self, other: Any) -> "Expression":
        return Expression(apply(Op.MULTIPLY, self._node, self._factor(other)))

    def __rmul__(self, other: Any) -> "Expression":
        return Expression(apply(Op.MULTIPLY, self._factor(other), self._node))

    def _factor(self, other: Any) -> Node:
        if isinstance(other, np.matrix) and self.shape:
            raise InputError("for np.matrix, * is a matrix product; write A @ x, or np.asarray(A) * x for each entry")
        return node_of(other)

    def __rmatmul__(self, other: Any) -> "Expression":
        return VERSIONS[np.matmul](other, self)

    def __getattr__(self, name: str) -> Any:
        """For np.sin of an array of objects, NumPy calls each one's `sin`."""
        if name not in ENTRYWISE or not hasattr(np, name):
            raise AttributeError(refusals.missing_method(name))
        return lambda *others: _call(name, self, *others)

    @property
    def shape(self) -> Shape:
        return self._node.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __repr__(self) -> str:
        return formula_text(self._node)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single formula has no length")
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Expression":
        return self._moved(lambda array: array[index])

    def __setitem__(self, index: Any, value: Any) -> NoReturn:
        raise InputError(refusals.ASSIGNMENT)

    def __iter__(self) -> Iterator["Expression"]:
        if not self.shape:
            raise InputError("a single formula has no entries to loop over")
        return (Expression.__getitem__(self, i) for i in range(self.shape[0]))

    def reshape(self, *shape: Any, order: str = "C") -> "Expression":
        if order not in ("C", "F"):
            raise InputError(f"a formula is reshaped in the order 'C' or 'F', not {order!r}")
        return self._moved(lambda array: array.reshape(*shape, order=order))

    def ravel(self, order: str = "C") -> "Expression":
        return self.reshape(-1, order=order)

    flatten = ravel

    def transpose(self, *axes: Any) -> "Expression":
        return self._moved(lambda array: array.transpose(*axes))

    T = property(transpose)

    def sum(
        self,
        axis: int | Shape | None = None,
        dtype: Any = None,
        out: None = None,
        keepdims: bool = False,
        initial: float | None = None,
        where: ArrayLike = True,
    ) -> "Expression":
        """The sum of all entries, or along some axes. The arguments are NumPy's."""
        require_plain_result(dtype, out)
        if axis is None or (not self.shape and axis in (0, -1)):
            axis = tuple(range(self.ndim))
        axes = np.lib.array_utils.normalize_axis_tuple(axis, self.ndim)
        kept = tuple(1 if k in axes else length for k, length in enumerate(self.shape))
        shape = kept if keepdims else tuple(length for k, length in enumerate(self.shape) if k not in axes)
        terms, groups = self._node, numbered(kept)
        if where is not True:
            chosen = np.broadcast_to(np.asarray(where, np.bool_), self.shape)
            terms, groups = self._moved(lambda array: array[chosen])._node, np.broadcast_to(groups, self.shape)[chosen]
        total = Expression(summed(terms, groups, shape))
        return total if initial is None else total + initial

    def mean(
        self,
        axis: int | Shape | None = None,
        dtype: Any = None,
        out: None = None,
        keepdims: bool = False,
        *,
        where: ArrayLike = True,
    ) -> "Expression":
        total = self.sum(axis, dtype, out, keepdims, where=where)
        if where is True:
            return total / (self.size / total.size) if total.size else total
        return total / np.broadcast_to(np.asarray(where, np.bool_), self.shape).sum(axis, keepdims=keepdims)

    def sum_by(self, group: ArrayLike, size: int) -> "Expression":
        """`size` sums: each entry is added to the one that `group` names, counted from 0."""
        rows = integers(group)
        if broadcast(rows.shape, self.shape) != self.shape:
            raise InputError(f"sum_by needs a group for each entry: shapes {rows.shape} and {self.shape} differ")
        if rows.size and not 0 <= rows.min() <= rows.max() < size:
            raise InputError(f"sum_by's groups run from {rows.min()} to {rows.max()}, outside 0 to {size - 1}")
        return Expression(summed(self._node, rows.copy(), (int(size),)))

    def _moved(self, move: Callable[[Any], Any]) -> "Expression":
        return Expression(rearranged(self._node, move))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if "out" in options:
            return _into_objects(options.pop("out")[0], getattr(ufunc, method)(*operands, **options))
        if version := VERSIONS.get(ufunc if method == "__call__" else (ufunc, method)):
            return version(*operands, **options)
        if method == "outer":
            a, b = map(formula_of, operands)
            return ufunc(a.reshape(a.shape + (1,) * b.ndim), b, **options)
        if method != "__call__":
            raise refusals.refusal(f"numpy.{ufunc.__name__}.{method}", "use np.sum, np.cumsum, np.prod or sum_by")
        if options:
            raise refusals.refusal(f"{next(iter(options))}= in {ufunc.__name__}", "leave it out, or use np.where")
        return _call(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if version := VERSIONS.get(function):
            return version(*arguments, **options)
        if function.__name__ in ENTRYWISE:  # those of numpy.emath
            return _call(function.__name__, *arguments)
        raise refusals.refusal(f"{function.__module__}.{function.__name__}")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """An array of objects, each a single formula."""
        caller = sys._getframe(1)
        if function := callers.numeric_function(caller):
            raise refusals.refusal(function)
        if dtype not in (None, object):
            raise InputError(refusals.NO_NUMBER)
        reduction, axis = callers.reduction_of_list(caller, Expression) if self.shape else (None, None)
        if reduction and axis is None:
            return np.fromiter([reduction(self)], object, 1)
        if reduction or (self.shape and callers.is_sparse_matrix(caller)):
            return np.array(_Whole())
        flat = Expression.__iter__(self.ravel()) if self.shape else [self]
        return np.fromiter(flat, object, self.size).reshape(self.shape)

    def __float__(self) -> NoReturn:
        raise InputError(refusals.NO_NUMBER)

    def __bool__(self) -> NoReturn:
        raise InputError(refusals.NO_TRUTH)


@dataclass(eq=False, slots=True, repr=False)
class Comparison:
    """lower <= body <= upper."""

    body: Node
    lower: Any
    upper: Any

    @property
    def shape(self) -> Shape:
        limits = [np.shape(limit) for limit in (self.lower, self.upper) if not isinstance(limit, int | float)]
        return broadcast(self.body.shape, *limits) if limits else self.body.shape

    def __repr__(self) -> str:
        lower, upper = self.lower, self.upper
        sign, limit = ("==", upper) if lower is upper else ("<=", upper) if lower is _NO_LOWER else (">=", lower)
        shown = limit if isinstance(limit, Expression) else np.array2string(np.asarray(limit), threshold=6)
        return f"{formula_text(self.body)} {sign} {limit if isinstance(limit, int | float) else shown}"

    def __bool__(self) -> NoReturn:
        raise InputError(refusals.NO_TRUTH_OF_COMPARISON)


def node_of(value: Any) -> Node:
    """A formula; or data, which is copied; or a list or an array of objects with both in it."""
    if isinstance(value, Expression):
        return value._node
    if isinstance(value, float | int) and math.isfinite(value):
        return Node(Op.NUMBER, (), data=float(value))
    if isinstance(value, Comparison):
        raise InputError("a comparison is not a formula; it can only be passed to constrain()")
    if hasattr(value, "tocoo"):
        raise InputError("a sparse matrix can only be used in a product, as in A @ x")
    if not holds_formulas(value):
        return constant(_numbers(value))
    if isinstance(value, list | tuple):
        return _stacked([node_of(item) for item in value])
    objects = np.asarray(value)
    stack = _stacked([node_of(item) for item in objects.flat])
    return rearranged(stack, lambda array: array.reshape(objects.shape + stack.shape[1:]))


def formula_of(value: Any) -> Any:
    """Its indices are NumPy's, even if it is an array of variables that counts from 1."""
    return Expression(node_of(value))


def holds_formulas(value: Any) -> bool:
    """Whether it is a formula or a comparison, or has one inside."""
    if isinstance(value, list | tuple):
        return any(holds_formulas(item) for item in value if not isinstance(item, float | int))
    if isinstance(value, Expression | Comparison):
        return True
    if not hasattr(value, "__array__"):
        return False
    array = np.asarray(value)
    return array.dtype == object and any(isinstance(item, Expression | Comparison) for item in array.flat)


def integers(index: Any) -> Integers:
    array = np.asarray(index)
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"indices must be integers, not {array.dtype}; use // to divide")
    return array.astype(np.int64, copy=False)


def require_plain_result(dtype: Any, out: Any) -> None:
    """For these two arguments of NumPy's."""
    if out is not None:
        raise InputError("a formula cannot be written to out=; use the value that the function returns")
    if dtype is not None and np.dtype(dtype).kind not in "fO":
        raise InputError(f"a formula's entries are real numbers, and cannot have dtype={np.dtype(dtype)}")


def _stacked(nodes: list[Node]) -> Node:
    """Along a new first axis."""
    if len(shapes := {node.shape for node in nodes}) > 1:
        listed = " and ".join(map(str, sorted(shapes)[:2]))
        raise InputError(f"a list of formulas needs one shape, not {listed}; np.hstack joins unequal ones")
    shape = len(nodes), *nodes[0].shape
    return taken(joined(nodes), numbered(shape)) if nodes[0].shape else joined(nodes)


def _numbers(value: Any) -> Any:
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise InputError("a formula cannot have masked entries; leave them out, as in x[~a.mask] * a.compressed()")
    try:
        data = np.asarray(value)
    except ValueError:
        raise InputError("the data in a formula must be an array, not rows of different lengths") from None
    if data.dtype == object and all(isinstance(item, Real) for item in data.flat):
        data = data.astype(np.float64)
    if data.dtype.kind not in "biuf":
        raise InputError(f"a formula is made of variables and real numbers, not {type(value).__name__} ({data.dtype})")
    if not np.isfinite(data).all():
        raise InputError("the data in a formula contains NaN or infinity")
    return data.astype(np.float64)


def _into_objects(out: Any, formula: Any) -> Any:
    """As in ``slopes += x``."""
    if not (isinstance(out, np.ndarray) and out.dtype == object):
        raise InputError("an array of numbers cannot hold formulas; write a = a + x, not a += x or out=")
    out[...] = np.asarray(formula)
    return out


def _call(name: str, *operands: Any) -> Any:
    """NumPy's or SciPy's function of this name, which works entry by entry."""
    if name in ENTRYWISE:
        return Expression(ENTRYWISE[name](*map(node_of, operands)))
    if name in _MIRRORED:
        return _compare(name, *(formula_of(side) if _is_container(side) else side for side in operands))
    if name in ("less", "greater", "not_equal"):
        raise InputError(refusals.STRICT)
    raise refusals.refusal(f"numpy.{name}" if hasattr(np, name) else name)


def _is_container(value: Any) -> bool:
    return not isinstance(value, Expression | float | int) and holds_formulas(value)


def _compare(name: str, left: Any, right: Any) -> Comparison:
    """A side with no variable becomes the limit, so it may be infinite."""
    if not isinstance(left, Expression) or (_varies(right) and not _varies(left)):
        name, left, right = _MIRRORED[name], right, left
    if _varies(right):
        left, right = left - right, 0.0
    elif right is None:
        raise InputError("a formula cannot be compared with None")
    limit = right.copy() if isinstance(right, np.ndarray) else right
    lower, upper = _NO_LOWER if name == "less_equal" else limit, math.inf if name == "greater_equal" else limit
    return Comparison(left._node, lower, upper)


def _varies(value: Any) -> bool:
    return isinstance(value, Expression) and value._node.varies
