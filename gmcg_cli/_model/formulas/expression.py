"""Formulas as users write them. Shapes broadcast as in NumPy, and NumPy's own functions (``np.sin``, ...) apply."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Integers
from gmcg_cli._model.formulas.nodes import Node, Shape, apply, broadcast, constant, numbered, rearranged, summed
from gmcg_cli._model.formulas.operations import Op


def _divide(a: Node, b: Node) -> Node:
    if b.op == Op.NUMBER and b.data == 0:
        raise InputError("this formula is not a finite real number: it divides by zero")
    return apply(Op.DIVIDE, a, b)


def _power(a: Node, b: Node) -> Node:
    return apply(Op.SQUARE, a) if b.op == Op.NUMBER and b.data == 2 else apply(Op.POWER, a, b)


def _logaddexp(a: Node, b: Node) -> Node:
    gap = apply(Op.NEGATE, apply(Op.ABS, apply(Op.SUBTRACT, a, b)))
    return apply(Op.ADD, apply(Op.MAX, a, b), apply(Op.LOG1P, apply(Op.EXP, gap)))


_SAME_NAME = "add subtract multiply square sqrt exp expm1 log log1p sin cos tan sinh cosh tanh"
_OTHER_NAME = {"negative": Op.NEGATE, "absolute": Op.ABS, "fabs": Op.ABS, "minimum": Op.MIN, "maximum": Op.MAX}
_FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, Op[name.upper()]) for name in _SAME_NAME.split()},
    **{name: partial(apply, op) for name, op in _OTHER_NAME.items()},
    **{f"arc{op.name[1:].lower()}": partial(apply, op) for op in Op if op.name[1:4] in ("SIN", "COS", "TAN")},
    "divide": _divide,
    "power": _power,
    "positive": lambda a: a,
    "reciprocal": lambda a: apply(Op.DIVIDE, constant(1), a),
    "hypot": lambda a, b: apply(Op.SQRT, apply(Op.ADD, apply(Op.SQUARE, a), apply(Op.SQUARE, b))),
    "log10": lambda a: apply(Op.DIVIDE, apply(Op.LOG, a), constant(math.log(10))),
    "log2": lambda a: apply(Op.DIVIDE, apply(Op.LOG, a), constant(math.log(2))),
    "logaddexp": _logaddexp,
}
_MIRRORED = {"less_equal": "greater_equal", "greater_equal": "less_equal", "equal": "equal"}
_METHODS = {  # NumPy's functions of these names call the method, and have these arguments after the array
    "sum": "axis dtype out keepdims initial where",
    "mean": "axis dtype out keepdims",
    "reshape": "shape order",
    "ravel": "order",
    "transpose": "axes",
}


def _operator(name: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    function = _FUNCTIONS[name]
    return (
        lambda self, other: Expression(function(self._node, node_of(other))),
        lambda self, other: Expression(function(node_of(other), self._node)),
    )


def _calls(name: str) -> Callable[..., Any]:
    return lambda *operands: _call(name, *operands)


class _Opaque:
    """Stands for an array of formulas inside a NumPy array, where arithmetic would take it for one number."""

    def _refuse(self, other: Any) -> NoReturn:
        raise InputError("an array of formulas cannot be part of a NumPy array; write A.dot(x) as A @ x")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse


class Expression:
    """An array of formulas in a model's variables and parameters."""

    __slots__ = ("_node",)
    __pandas_priority__ = 5000  # above a Series, which then leaves `series * x` to us

    def __init__(self, node: Node) -> None:
        self._node = node

    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("subtract")
    __mul__, __rmul__ = _operator("multiply")
    __truediv__, __rtruediv__ = _operator("divide")
    __pow__, __rpow__ = _operator("power")
    __neg__, __pos__, __abs__ = _calls("negative"), _calls("positive"), _calls("absolute")
    __le__, __ge__, __eq__ = _calls("less_equal"), _calls("greater_equal"), _calls("equal")
    __lt__ = __gt__ = __ne__ = _calls("not_equal")
    __matmul__ = dot = _calls("matmul")

    def __rmatmul__(self, other: Any) -> "Expression":
        return _matmul(other, self)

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
        return f"<{type(self).__name__} of shape {self.shape}>"

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single formula has no length")
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Expression":
        return self._moved(lambda array: array[index])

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
        if out is not None:
            raise InputError("a sum of formulas cannot be written to out=; use the value that it returns")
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
            return total / (self.size / total.size)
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
        if method != "__call__" or options:
            raise InputError(f"numpy.{ufunc.__name__}.{method} with these arguments cannot be used in a formula")
        return _call(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name in ("shape", "ndim", "size"):
            return function(np.broadcast_to(0, self.shape), *arguments[1:], **_without_array(options))
        if name == "dot":
            return _matmul(*arguments[:2], *(options[key] for key in "ab" if key in options))
        if name not in _METHODS:
            return _call(name, *arguments)
        options = dict(zip(_METHODS[name].split(), arguments[1:], strict=False)) | _without_array(options)
        leading = [value for key in ("shape", "newshape", "axes") if (value := options.pop(key, None)) is not None]
        return getattr(self, name)(*leading, **{key: value for key, value in options.items() if value is not None})

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        """A single object, which is what makes a SciPy sparse matrix leave ``A @ x`` to us."""
        if dtype not in (None, object):
            raise InputError("a formula is no array of numbers; use it in arithmetic, or in np.sin and the like")
        holder = np.empty((), object)
        holder[()] = _Opaque() if self.shape else self
        return holder

    def __float__(self) -> NoReturn:
        raise InputError("a formula has no numeric value yet; use NumPy's functions (np.sin), not math's")

    def __bool__(self) -> NoReturn:
        raise InputError("a formula is neither true nor false: its form cannot depend on variables or parameters")


@dataclass(eq=False, slots=True)
class Comparison:
    """lower <= body <= upper."""

    body: Node
    lower: Any
    upper: Any

    @property
    def shape(self) -> Shape:
        limits = [np.shape(limit) for limit in (self.lower, self.upper) if not isinstance(limit, int | float)]
        return broadcast(self.body.shape, *limits) if limits else self.body.shape

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a comparison of formulas is neither true nor false; for a range, use constrain(formula, lower=a, "
            "upper=b), and for min and max, np.minimum and np.maximum"
        )


def node_of(value: Any) -> Node:
    """A formula, or data, which is copied."""
    if isinstance(value, Expression):
        return value._node
    if isinstance(value, float | int) and math.isfinite(value):
        return Node(Op.NUMBER, (), data=float(value))
    if isinstance(value, Comparison):
        raise InputError("a comparison is not a formula; it can only be passed to constrain()")
    if hasattr(value, "tocoo"):
        raise InputError("a sparse matrix can only be used in a product, as in A @ x")
    return constant(_numbers(value))


def integers(index: Any) -> Integers:
    array = np.asarray(index)
    if array.dtype.kind not in "iu" and array.size:
        raise InputError(f"indices must be integers, not {array.dtype}; use // to divide and np.flatnonzero for a mask")
    return array.astype(np.int64, copy=False)


def _numbers(value: Any) -> Any:
    data = np.asarray(value)
    if data.dtype.kind not in "biuf":
        advice = "; pass several formulas one by one, or add them with sum()"
        raise InputError(
            f"a formula is made of variables and real numbers, not {type(value).__name__} ({data.dtype})"
            + (advice if data.dtype == object and value is not None else "")
        )
    if not np.isfinite(data).all():
        raise InputError("the data in a formula contains NaN or infinity")
    return data.astype(np.float64)


def _without_array(options: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key != "a"}


def _call(name: str, *operands: Any) -> Any:
    """NumPy's function of this name."""
    if name in _FUNCTIONS:
        return Expression(_FUNCTIONS[name](*map(node_of, operands)))
    if name in _MIRRORED:
        return _compare(name, *operands)
    if name == "matmul":
        return _matmul(*operands)
    if name in ("less", "greater", "not_equal"):
        raise InputError("a constraint cannot be strict; use ==, <= or >= (for min and max: np.minimum, np.maximum)")
    usable = ", ".join(sorted([*_FUNCTIONS, *_METHODS, "dot"]))
    raise InputError(f"numpy.{name} cannot be used in a formula; these can: {usable}")


def _compare(name: str, left: Any, right: Any) -> Comparison:
    """A side with no variable becomes the limit, so it may be infinite."""
    if not isinstance(left, Expression) or (_varies(right) and not _varies(left)):
        name, left, right = _MIRRORED[name], right, left
    if _varies(right):
        left, right = left - right, 0.0
    elif right is None:
        raise InputError("a formula cannot be compared with None")
    limit = right.copy() if isinstance(right, np.ndarray) else right
    lower, upper = -math.inf if name == "less_equal" else limit, math.inf if name == "greater_equal" else limit
    return Comparison(left._node, lower, upper)


def _varies(value: Any) -> bool:
    return isinstance(value, Expression) and value._node.varies


def _matmul(left: Any, right: Any) -> Expression:
    """A product of vectors or matrices. The zeros of data are left out, so a dense array may hold a sparse matrix."""
    left, right = (v if isinstance(v, Expression) or hasattr(v, "tocoo") else _numbers(v) for v in (left, right))
    if not (0 < left.ndim < 3 and 0 < right.ndim < 3 and left.shape[-1] == right.shape[0]):
        raise InputError(f"the shapes {left.shape} and {right.shape} do not match in a matrix product")
    if left.ndim == right.ndim == 1 and isinstance(left, Expression) and isinstance(right, Expression):
        return (left * right).sum()
    shape, inner = left.shape[:-1] + right.shape[1:], right.shape[0]
    height, width = math.prod(left.shape[:-1]), math.prod(right.shape[1:])
    left, right = left.reshape(height, inner), right.reshape(inner, width)
    if not isinstance(left, Expression):
        i, k, entries = _nonzeros(left)
        products, groups = entries[:, None] * right[k], i[:, None] * width + np.arange(width)
    elif not isinstance(right, Expression):
        k, j, entries = _nonzeros(right)
        products, groups = left[:, k] * entries, np.arange(height)[:, None] * width + j
    else:
        products, groups = left[:, :, None] * right[None], numbered((height, 1, width))
    return Expression(summed(products._node, groups, shape))


def _nonzeros(matrix: Any) -> tuple[Any, Any, Any]:
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    listed = matrix.tocoo()
    return listed.row.astype(np.int64), listed.col.astype(np.int64), listed.data
