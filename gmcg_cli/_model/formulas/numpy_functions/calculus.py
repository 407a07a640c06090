"""Differences, integrals, polynomials and other functions of samples."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from gmcg_cli._errors import InputError
from gmcg_cli._model.formulas.expression import Expression, formula_of, holds_formulas
from gmcg_cli._model.formulas.numpy_functions.register import version_of
from gmcg_cli._model.formulas.refusals import refusal
from gmcg_cli._model.formulas.tables import broken_line


def _neighbours(a: Expression, axis: int) -> tuple[Expression, Expression]:
    """All but the last along the axis, and all but the first."""
    before = (slice(None),) * normalize_axis_index(axis, a.ndim)
    return a[(*before, slice(-1))], a[(*before, slice(1, None))]


@version_of(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Expression:
    a = formula_of(a)
    if n < 0:
        raise InputError(f"the order of numpy.diff cannot be negative, as {n} is")
    if n and (prepend is not None or append is not None):
        thin = [1 if k == axis % a.ndim else length for k, length in enumerate(a.shape)]
        parts = [formula_of(part) for part in (prepend, a, append) if part is not None]
        a = np.concatenate([part if part.ndim else np.broadcast_to(part, thin) for part in parts], axis)
    for _ in range(n):
        earlier, later = _neighbours(a, axis)
        a = later - earlier
    return a


@version_of(np.trapezoid, vars(np).get("trapz"))
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Expression:
    y = formula_of(y)
    if x is not None:
        x = formula_of(x)
        dx = _diff(x, axis=axis) if x.ndim > 1 else _diff(x).reshape(-1, *[1] * (y.ndim - 1 - axis % y.ndim))
    earlier, later = _neighbours(y, axis)
    return (dx * (later + earlier) / 2).sum(axis)


@version_of(np.gradient)
def _gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    """A result has at most three neighbours in it. NumPy's slopes of combs, with a 1 in every third, weigh them."""
    f = formula_of(f)
    axes = range(f.ndim) if axis is None else np.atleast_1d(axis)
    if len(spacings) <= 1 and not any(formula_of(spacing).ndim for spacing in spacings):
        spacings = (spacings or (1.0,)) * len(axes)
    if len(spacings) != len(axes):
        raise InputError(f"numpy.gradient needs a spacing for each of its {len(axes)} axes, not {len(spacings)}")
    slopes = [_slopes(f, int(k), spacing, edge_order) for k, spacing in zip(axes, spacings, strict=True)]
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def _slopes(f: Any, axis: int, spacing: Any, edge_order: Any) -> Expression:
    if holds_formulas(spacing):
        if formula_of(spacing).ndim:
            raise refusal("numpy.gradient with formulas for coordinates", "use np.diff(f) / np.diff(t)")
        return _slopes(f, axis, 1.0, edge_order) / spacing
    f, places = np.moveaxis(f, axis, -1), np.arange(f.shape[axis])
    first, terms = np.clip(places - 1, 0, max(len(places) - 3, 0)), []
    for tooth in range(min(3, len(places))):
        weights = np.gradient(1.0 * (places % 3 == tooth), spacing, edge_order=edge_order)
        terms.append(weights * f[..., first + (tooth - first) % 3])
    return np.moveaxis(sum(terms[1:], terms[0]), -1, axis)


@version_of(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Expression:
    a, v = np.atleast_1d(formula_of(a), formula_of(v))
    length = len(np.convolve(np.ones(a.shape), np.ones(v.shape), mode))
    size = len(a) + len(v) - 1
    full = (a[:, None] * v).sum_by(np.arange(len(a))[:, None] + np.arange(len(v)), size)
    return full if length == size else full[(size - length) // 2 :][:length]


@version_of(np.polyval)
def _polyval(p: Any, x: Any) -> Expression:
    x = formula_of(x)
    value = formula_of(np.zeros(x.shape))
    for coefficient in formula_of(p.coeffs if isinstance(p, np.poly1d) else p):
        value = value * x + coefficient
    return value


@version_of(np.linspace)
def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Expression:
    start, span = formula_of(start), formula_of(stop) - start
    return start + np.linspace(0, 1, num, endpoint).reshape(-1, *[1] * span.ndim) * span


@version_of(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Expression:
    """A limit may be infinite."""
    a, largest = formula_of(a), np.finfo(np.float64).max
    for nearest, limits in (np.maximum, (a_min, min)), (np.minimum, (a_max, max)):
        for limit in (limit for limit in limits if limit is not None):
            a = nearest(a, limit if holds_formulas(limit) else np.clip(limit, -largest, largest))
    return a


@version_of(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Expression:
    if holds_formulas([x, xp]):
        if holds_formulas([xp, fp, left, right]):
            raise refusal("numpy.interp with formulas in more than x or fp alone", "write each piece of the line out")
        return broken_line(x, xp, fp, left, right)
    fp, last = formula_of(fp), len(xp) - 1
    if fp.shape != (len(xp),) or left is not None or right is not None:
        raise refusal("numpy.interp with these arguments", "give a value for each point, and neither left nor right")
    places = np.asarray(np.interp(x, xp, np.arange(last + 1)))
    before = places.astype(np.int64)
    return (1 - (places - before)) * fp[before] + (places - before) * fp[np.minimum(before + 1, last)]
