"""Functions that only move, join or choose entries. NumPy does the work, on arrays of the entries' numbers."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._model.formulas.arrays import counts_from_zero
from gmcg_cli._model.formulas.expression import Expression, formula_of, holds_formulas, node_of, require_plain_result
from gmcg_cli._model.formulas.nodes import JOIN, Node, constant, joined, numbered, rearranged, taken
from gmcg_cli._model.formulas.numpy_functions.register import version_of
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.formulas.refusals import refusal

_OF_ONE_ARRAY = """reshape ravel transpose matrix_transpose swapaxes moveaxis squeeze expand_dims broadcast_to roll tile
repeat flip fliplr flipud rot90 diagonal take take_along_axis delete compress copy real"""
_TAKE_POSITIONS = np.take, np.take_along_axis, np.delete, np.insert
# The arguments that hold entries. A star marks a sequence of arrays.
_OF_ENTRIES = {
    "stack": "*arrays",
    "hstack vstack dstack column_stack": "*tup",
    "append insert": "arr values",
    "diag diagflat": "v",
    "tril triu": "m",
    "split array_split hsplit vsplit": "ary",
    "resize": "a",
    "select": "*choicelist default",
}
_PADDINGS = "edge", "reflect", "symmetric", "wrap"  # and "constant"


class _Pool:
    """Numbers the entries of several arrays from 1. So where NumPy fills in a 0, that is the entry too."""

    def __init__(self) -> None:
        self._nodes: list[Node] = [constant(0.0)]
        self._size = 1

    def number(self, array: Any) -> Any:
        self._nodes.append(node := node_of(array))
        numbers = self._size + numbered(node.shape)
        self._size += numbers.size
        return np.asarray(numbers)

    def number_each(self, arrays: Any) -> list[Any]:
        return [self.number(array) for array in arrays]

    def number_nested(self, arrays: Any) -> Any:
        return [self.number_nested(each) for each in arrays] if isinstance(arrays, list) else self.number(arrays)

    def entries(self, numbers: Any) -> Any:
        """Of an array of numbers, or of each of several."""
        if isinstance(numbers, list | tuple):
            return type(numbers)(map(self.entries, numbers))
        numbers = np.array(numbers, np.int64)
        ends = np.cumsum([0, *(np.prod(node.shape, dtype=np.int64) for node in self._nodes)])
        if numbers.size:
            source = int(np.searchsorted(ends, numbers.min(), side="right")) - 1
            if numbers.max() < ends[source + 1]:  # one array has them all, and may stay one loop
                places = numbers - ends[source]
                return Expression(rearranged(self._nodes[source], lambda array: np.ravel(array)[places]))
        return Expression(taken(joined(self._nodes), numbers))


def filled_zeros(array: Any) -> Any:
    """Where NumPy has filled in a 0, as off the diagonal of `np.diag(x)`. None if the array has no such entry."""
    if not isinstance(array, Expression) or (node := node_of(array)).op != Op.TAKE:
        return None
    first: Any = node.left
    while first.op == JOIN:
        first = first.left
    return node.data == 0 if first.op == Op.NUMBER and first.data == 0 and not node.data.all() else None


def _require_data(function: Any, arguments: Any) -> None:
    if holds_formulas(list(arguments)):
        raise refusal(f"numpy.{function.__name__} with a formula for a condition or an index", "these must be data")


def _require_zero_based(function: Any, array: Any) -> None:
    if function in _TAKE_POSITIONS and not counts_from_zero(array):
        raise InputError(f"numpy.{function.__name__} is ambiguous for variables not counted from 0; use x[indices]")


def _move(function: Any, *arguments: Any, **options: Any) -> Expression:
    given = signature(function).bind(*arguments, **options)
    name = "a" if function is np.compress else next(iter(given.arguments))
    array = given.arguments[name]
    require_plain_result(None, given.arguments.get("out"))
    _require_data(function, (value for key, value in given.arguments.items() if key != name))
    _require_zero_based(function, array)
    if given.arguments.get("order", "C") not in ("C", "F", None) and function is not np.copy:
        raise InputError(f"a formula is reshaped in the order 'C' or 'F', not {given.arguments['order']!r}")

    def move(entries: Any) -> Any:
        given.arguments[name] = entries
        return function(*given.args, **given.kwargs)

    return Expression(rearranged(node_of(array), move))


def _gather(function: Any, names: list[str], *arguments: Any, **options: Any) -> Any:
    given, pool = signature(function).bind(*arguments, **options), _Pool()
    require_plain_result(given.arguments.pop("dtype", None), given.arguments.pop("out", None))
    _require_zero_based(function, next(iter(given.arguments.values())))
    for name in names:
        if (key := name.lstrip("*")) in given.arguments:
            given.arguments[key] = (pool.number if name == key else pool.number_each)(given.arguments[key])
    _require_data(function, given.arguments.values())
    return pool.entries(function(*given.args, **given.kwargs))


def _gather_all(function: Any, *arrays: Any, **options: Any) -> Any:
    pool = _Pool()
    return pool.entries(function(*pool.number_each(arrays), **options))


def _register(names: str, version: Callable[..., Any], *details: Any) -> None:
    for name in names.split():
        version_of(getattr(np, name))(partial(version, getattr(np, name), *details))


_register(_OF_ONE_ARRAY, _move)
_register("atleast_1d atleast_2d atleast_3d broadcast_arrays meshgrid", _gather_all)
for _names, _arguments in _OF_ENTRIES.items():
    _register(_names, _gather, _arguments.split())


@version_of(np.concatenate)
def _concatenate(arrays: Any, axis: int | None = 0, out: None = None, *, dtype: Any = None) -> Expression:
    require_plain_result(dtype, out)
    pool = _Pool()
    return pool.entries(np.concatenate(pool.number_each(arrays), axis))


@version_of(np.block)
def _block(arrays: Any) -> Expression:
    pool = _Pool()
    return pool.entries(np.block(pool.number_nested(arrays)))


@version_of(np.where)
def _where(condition: Any, a: Any = None, b: Any = None) -> Expression:
    """An entry that is not chosen is never evaluated, so it may be undefined."""
    if holds_formulas(condition):
        advice = "use np.minimum, np.maximum or gmcg_cli.lookup, or weigh both cases with scipy.special.expit"
        raise refusal("numpy.where with a formula in its condition", advice)
    chosen, pool = np.asarray(condition, np.bool_), _Pool()
    if not holds_formulas(a):
        a = np.where(chosen, a, 0.0)
    if not holds_formulas(b):
        b = np.where(chosen, 0.0, b)
    return pool.entries(np.where(chosen, pool.number(a), pool.number(b)))


@version_of(np.pad)
def _pad(array: Any, pad_width: Any, mode: Any = "constant", *, constant_values: Any = 0.0) -> Expression:
    if mode in _PADDINGS:
        return Expression(rearranged(node_of(array), lambda entries: np.pad(entries, pad_width, mode)))
    if mode != "constant":
        raise refusal(f"numpy.pad with the mode {mode!r}", "join the ends on with np.concatenate")
    pool = _Pool()
    return pool.entries(np.pad(pool.number(array), pad_width, constant_values=pool.number(constant_values)))


def _of_shape(function: Any, a: Any, *arguments: Any, **options: Any) -> Any:
    return function(np.broadcast_to(0, formula_of(a).shape), *arguments, **options)


_register("shape ndim size", _of_shape)


def _filled(value: Any, a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    """An array of objects, so that formulas can be assigned to its entries."""
    return np.full(a.shape if shape is None else shape, np.asarray(value), object if dtype is None else dtype)


version_of(np.zeros_like, np.empty_like)(partial(_filled, 0.0))
version_of(np.ones_like)(partial(_filled, 1.0))
version_of(np.full_like)(lambda a, fill_value, **options: _filled(fill_value, a, **options))
