"""Products of vectors, matrices and larger arrays. The zeros of data are left out, so dense data may be sparse."""

import math
from collections import Counter
from string import ascii_letters
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from gmcg_cli._errors import InputError
from gmcg_cli._model.formulas.expression import Expression, formula_of, node_of, require_plain_result
from gmcg_cli._model.formulas.nodes import Node, broadcast, numbered, rearranged, summed, taken
from gmcg_cli._model.formulas.numpy_functions.moves import filled_zeros
from gmcg_cli._model.formulas.numpy_functions.register import version_of
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.formulas.refusals import refusal


def _operand(value: Any) -> Any:
    """A formula, an array of numbers or a sparse matrix."""
    if hasattr(value, "tocoo") and not isinstance(value, Expression):
        return value
    node = node_of(value)
    return node.data if node.op == Op.DATA else Expression(node)


def _mismatch(left: Any, right: Any) -> InputError:
    return InputError(f"the shapes {left.shape} and {right.shape} do not match in a matrix product")


@version_of(np.matmul, np.linalg.matmul)
def _matmul(left: Any, right: Any) -> Expression:
    left, right = _operand(left), _operand(right)
    if not (left.ndim and right.ndim and left.shape[-1] == right.shape[-min(right.ndim, 2)]):
        raise _mismatch(left, right)
    if max(left.ndim, right.ndim) > 2:
        row, column = "i" * (left.ndim > 1), "j" * (right.ndim > 1)
        return _einsum(f"...{row}k,...k{column}->...{row}{column}", left, right)
    if left.ndim == right.ndim == 1 and isinstance(left, Expression) and isinstance(right, Expression):
        return (left * right).sum()
    shape, inner = left.shape[:-1] + right.shape[1:], right.shape[0]
    height, width = math.prod(left.shape[:-1]), math.prod(right.shape[1:])
    if filled_zeros(left) is not None or filled_zeros(right) is not None:
        return Expression(summed(*_sparse_products(left, right, (height, inner, width)), shape))
    left, right = left.reshape(height, inner), right.reshape(inner, width)
    if not isinstance(left, Expression):
        i, k, entries = _nonzeros(left)
        products, groups = entries[:, None] * formula_of(right)[k], i[:, None] * width + np.arange(width)
    elif not isinstance(right, Expression):
        k, j, entries = _nonzeros(right)
        products, groups = left[:, k] * entries, np.arange(height)[:, None] * width + j
    else:
        products, groups = left[:, :, None] * right[None], numbered((height, 1, width))
    return Expression(summed(node_of(products), groups, shape))


def _sparse_products(left: Any, right: Any, lengths: tuple[int, int, int]) -> tuple[Node, Any]:
    """Each pair of entries that are not zero and share their inner index, and the sum that their product joins."""
    height, inner, width = lengths
    (i, k, of_left), (l, j, of_right) = _listed(left, (height, inner)), _listed(right, (inner, width))
    order, counts = np.argsort(l, kind="stable"), np.bincount(l, minlength=inner)
    first = np.repeat(np.arange(len(k)), counts[k])
    second = order[(np.cumsum(counts) - counts)[k[first]] + np.arange(len(first)) - np.searchsorted(first, first)]
    return node_of(of_left[first] * of_right[second]), i[first] * width + j[second]


def _listed(matrix: Any, shape: tuple[int, int]) -> tuple[Any, Any, Any]:
    if not isinstance(matrix, Expression):
        return _nonzeros(matrix.reshape(shape))
    node: Any = node_of(matrix)
    zeros = filled_zeros(matrix)
    places = np.arange(matrix.size) if zeros is None else np.flatnonzero(~zeros)
    entries = taken(node, places) if zeros is None else taken(node.left, node.data.ravel()[places])
    return *np.divmod(places, shape[1]), Expression(entries)


def _nonzeros(matrix: Any) -> tuple[Any, Any, Any]:
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return rows, columns, matrix[rows, columns]
    listed = matrix.tocoo()
    return listed.row.astype(np.int64), listed.col.astype(np.int64), listed.data


@version_of(np.dot)
def _dot(a: Any, b: Any, out: None = None) -> Expression:
    require_plain_result(None, out)
    a, b = _operand(a), _operand(b)
    if not (a.ndim and b.ndim):
        return a * b
    return _matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@version_of(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Expression:
    a, b = formula_of(a), formula_of(b)
    if isinstance(axes, int | np.integer):
        axes = range(-axes, 0), range(axes)
    of_a, of_b = normalize_axis_tuple(axes[0], a.ndim), normalize_axis_tuple(axes[1], b.ndim)
    if (inner := [a.shape[k] for k in of_a]) != [b.shape[k] for k in of_b]:
        raise _mismatch(a, b)
    a, b = np.moveaxis(a, of_a, range(-len(inner), 0)), np.moveaxis(b, of_b, range(len(inner)))
    rows, columns, length = a.shape[: a.ndim - len(inner)], b.shape[len(inner) :], math.prod(inner)
    product = _matmul(a.reshape(math.prod(rows), length), b.reshape(length, math.prod(columns)))
    return product.reshape(rows + columns)


@version_of(np.inner)
def _inner(a: Any, b: Any) -> Expression:
    a, b = formula_of(a), formula_of(b)
    return _tensordot(a, b, (-1, -1)) if a.ndim and b.ndim else a * b


@version_of(np.vdot)
def _vdot(a: Any, b: Any) -> Expression:
    return _matmul(formula_of(a).ravel(), formula_of(b).ravel())


@version_of(np.vecdot, np.linalg.vecdot)
def _vecdot(a: Any, b: Any, *, axis: int = -1) -> Expression:
    a, b = np.moveaxis(formula_of(a), axis, -1), np.moveaxis(formula_of(b), axis, -1)
    if a.shape[-1] != b.shape[-1]:
        raise _mismatch(a, b)
    return _einsum("...k,...k", a, b)


@version_of(np.outer, np.linalg.outer)
def _outer(a: Any, b: Any, out: None = None) -> Expression:
    require_plain_result(None, out)
    return formula_of(a).reshape(-1, 1) * formula_of(b).ravel()


@version_of(np.kron)
def _kron(a: Any, b: Any) -> Expression:
    a, b = formula_of(a), formula_of(b)
    of_a, of_b = np.kron(numbered(a.shape), np.ones(b.shape, int)), np.kron(np.ones(a.shape, int), numbered(b.shape))
    return a.ravel()[of_a] * b.ravel()[of_b]


@version_of(np.cross)
def _cross(a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None) -> Expression:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = np.moveaxis(formula_of(a), axisa, -1), np.moveaxis(formula_of(b), axisb, -1)
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if not a.shape[-1] == b.shape[-1] == 3:
        raise InputError(f"a cross product takes vectors of 3 entries, not of {a.shape[-1]} and {b.shape[-1]}")
    ahead, behind = [1, 2, 0], [2, 0, 1]
    return np.moveaxis(a[..., ahead] * b[..., behind] - a[..., behind] * b[..., ahead], -1, axisc)


version_of(np.linalg.cross)(lambda a, b, axis=-1: _cross(a, b, axis=axis))


@version_of(np.linalg.matrix_power)
def _matrix_power(a: Any, n: int) -> Expression:
    if n < 0:
        raise refusal("numpy.linalg.inv")
    product = formula_of(a if n else np.broadcast_to(np.eye(a.shape[-1]), a.shape))
    for _ in range(n - 1):
        product = product @ a
    return product


@version_of(np.einsum)
def _einsum(subscripts: Any, *operands: Any, optimize: Any = False, dtype: Any = None, out: None = None) -> Expression:
    """The operands are multiplied from the left, and an index is summed over as soon as no later one has it."""
    require_plain_result(dtype, out)
    if not isinstance(subscripts, str):
        raise refusal("numpy.einsum with lists of axes", "give the subscripts as a string")
    factors = [formula_of(operand) for operand in operands]
    inputs, output = _indices(subscripts, factors)
    product, present = _without_repeats(factors[0], inputs[0])
    for k in range(1, len(factors)):
        factor, own = _without_repeats(factors[k], inputs[k])
        needed = output + "".join(inputs[k + 1 :])
        product, present = _contracted(product, present, factor, own, needed)
    if spare := tuple(k for k, index in enumerate(present) if index not in output):
        product, present = product.sum(spare), "".join(index for index in present if index in output)
    return product if present == output else product.transpose([present.index(index) for index in output])


def _indices(subscripts: str, factors: list[Expression]) -> tuple[list[str], str]:
    """A letter for each axis of each operand, and of the result."""
    try:  # NumPy checks them, on arrays of one entry
        np.einsum(subscripts, *(np.ones((1,) * factor.ndim) for factor in factors))
    except ValueError as error:
        raise InputError(f"numpy.einsum: {error}") from None
    listed, arrow, output = subscripts.replace(" ", "").partition("->")
    inputs, unused = listed.split(","), "".join(letter for letter in ascii_letters if letter not in subscripts)
    if not arrow:
        output = "..." + "".join(sorted(index for index, n in Counter(listed).items() if n == 1 and index.isalpha()))
    dotted = [factor.ndim - len(own.replace("...", "")) for factor, own in zip(factors, inputs, strict=True)]
    shared = unused[: max(dotted)]
    inputs = [own.replace("...", shared[len(shared) - count :]) for own, count in zip(inputs, dotted, strict=True)]
    return inputs, output.replace("...", shared)


def _without_repeats(factor: Expression, indices: str) -> tuple[Expression, str]:
    """An index that occurs twice takes a diagonal."""
    if (distinct := "".join(dict.fromkeys(indices))) == indices:
        return factor, indices
    return Expression(rearranged(node_of(factor), lambda array: np.einsum(f"{indices}->{distinct}", array))), distinct


def _contracted(a: Expression, of_a: str, b: Expression, of_b: str, needed: str) -> tuple[Expression, str]:
    """The product, summed over the indices that are not `needed`, and the indices that it has left."""
    indices = "".join(dict.fromkeys(of_a + of_b))
    a, b = _aligned(a, of_a, indices), _aligned(b, of_b, indices)
    spare = tuple(k for k, index in enumerate(indices) if index not in needed)
    if not spare:
        return a * b, indices
    data = [node.data for node in map(node_of, (a, b)) if node.op == Op.DATA and not node.data.all()]
    where = np.broadcast_to(data[0] != 0, broadcast(a.shape, b.shape)) if data else True
    return (a * b).sum(spare, where=where), "".join(index for index in indices if index in needed)


def _aligned(factor: Expression, own: str, indices: str) -> Expression:
    """With an axis for each of `indices`, in their order."""
    if not own:
        return factor
    shape = [factor.shape[own.index(index)] if index in own else 1 for index in indices]
    return factor.transpose([own.index(index) for index in indices if index in own]).reshape(shape)
