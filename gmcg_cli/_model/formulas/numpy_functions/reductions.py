"""Sums, products and norms along axes, whole or running."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from gmcg_cli._errors import InputError
from gmcg_cli._model.formulas.expression import Expression, formula_of, node_of, require_plain_result
from gmcg_cli._model.formulas.nodes import running
from gmcg_cli._model.formulas.numpy_functions.register import version_of
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.formulas.refusals import refusal


def _axes(axis: Any, a: Expression) -> tuple[int, ...]:
    return tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)


@version_of(np.sum)
def _sum(a: Any, *arguments: Any, **options: Any) -> Expression:
    return formula_of(a).sum(*arguments, **options)


@version_of(np.mean)
def _mean(a: Any, *arguments: Any, **options: Any) -> Expression:
    return formula_of(a).mean(*arguments, **options)


@version_of(np.average)
def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Expression:
    a = formula_of(a)
    if weights is None:
        return a.mean(axis, keepdims=keepdims)
    weights = formula_of(weights)
    if weights.shape != a.shape:
        if not (isinstance(axis, int | np.integer) and weights.shape == (a.shape[axis],)):
            raise InputError(f"the weights' shape {weights.shape} is neither {a.shape} nor that of one given axis")
        weights = np.broadcast_to(weights.reshape(-1, *[1] * (a.ndim - 1 - axis % a.ndim)), a.shape)
    return (a * weights).sum(axis, keepdims=keepdims) / weights.sum(axis, keepdims=keepdims)


@version_of(np.var)
def _variance(
    a: Any, axis: Any = None, dtype: Any = None, out: None = None, ddof: float = 0, keepdims: bool = False
) -> Expression:
    a = formula_of(a)
    count = math.prod(a.shape[k] for k in _axes(axis, a))
    return ((a - a.mean(axis, keepdims=True)) ** 2).sum(axis, dtype, out, keepdims) / max(count - ddof, 0)


@version_of(np.std)
def _deviation(*arguments: Any, **options: Any) -> Expression:
    return np.sqrt(np.var(*arguments, **options))


@version_of(np.prod)
def _product(a: Any, axis: Any = None, dtype: Any = None, out: None = None, keepdims: bool = False) -> Expression:
    """By halves, which takes few operations on arrays."""
    require_plain_result(dtype, out)
    a = formula_of(a)
    axes = _axes(axis, a)
    kept = tuple(1 if k in axes else length for k, length in enumerate(a.shape))
    shape = kept if keepdims else tuple(length for k, length in enumerate(a.shape) if k not in axes)
    if not a.size:
        return formula_of(np.ones(shape))
    factors, odd_ones = np.moveaxis(a, axes, range(len(axes))).reshape(-1, *shape), []
    while (half := len(factors) // 2) > 0:
        if len(factors) % 2:
            odd_ones.append(factors[-1])
        factors = factors[:half] * factors[half : 2 * half]
    return math.prod(odd_ones, start=factors[0])


def _running(op: int, a: Any, axis: int | None = None, dtype: Any = None, out: None = None) -> Expression:
    require_plain_result(dtype, out)
    a = formula_of(a)
    if axis is None or not a.ndim:
        a, axis = a.ravel(), 0
    if normalize_axis_tuple(axis, a.ndim) == (a.ndim - 1,):
        return Expression(running(op, node_of(a)))
    return _running(op, a.swapaxes(axis, -1), -1).swapaxes(axis, -1)


version_of(np.cumsum)(partial(_running, Op.ADD))
version_of(np.cumprod)(partial(_running, Op.MULTIPLY))
version_of((np.add, "reduce"))(lambda a, axis=0, **options: np.sum(a, axis, **options))
version_of((np.multiply, "reduce"))(lambda a, axis=0, **options: np.prod(a, axis, **options))
version_of((np.add, "accumulate"))(lambda a, axis=0, **options: np.cumsum(a, axis, **options))
version_of((np.multiply, "accumulate"))(lambda a, axis=0, **options: np.cumprod(a, axis, **options))


@version_of(np.trace)
def _trace(a: Any, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Any = None, out: None = None) -> Expression:
    return np.diagonal(a, offset, axis1, axis2).sum(-1, dtype, out)


@version_of(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Expression:
    x = formula_of(x)
    rank = len(_axes(axis, x))
    if rank == 1 and ord != "fro":
        return _vector_norm(x, axis=axis, keepdims=keepdims, ord=2 if ord is None else ord)
    if (rank == 2 and ord in (None, "fro")) or (ord is None and axis is None):
        return _vector_norm(x, axis=axis, keepdims=keepdims)
    raise refusal(f"numpy.linalg.norm with ord={ord!r} over {rank} axes", "give one axis, or leave ord out")


@version_of(np.linalg.vector_norm)
def _vector_norm(x: Any, *, axis: Any = None, keepdims: bool = False, ord: Any = 2) -> Expression:
    x = formula_of(x)
    if isinstance(ord, str) or not 0 < ord < math.inf:
        advice = "for the largest size, add a variable t, constrain -t <= x and x <= t, and use t"
        raise refusal(f"numpy.linalg.norm with ord={ord!r}", advice)
    if ord == 1:
        return abs(x).sum(axis, keepdims=keepdims)
    if ord == 2:
        return np.sqrt((x**2).sum(axis, keepdims=keepdims))
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)
