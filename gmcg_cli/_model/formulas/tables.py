"""Splines in formulas. Each becomes a polynomial whose coefficients are read from tables, by the interval that its
argument lies in. The derivatives then follow from the arithmetic."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.formulas.expression import Expression, formula_of, node_of
from gmcg_cli._model.formulas.nodes import Node, apply, broadcast, table
from gmcg_cli._model.formulas.operations import Op

_REWRITINGS = {
    "RectBivariateSpline": "NdBSpline(s.tck[:2], s.tck[2].reshape(len(s.tck[0]) - s.degrees[0] - 1, -1), s.degrees)",
    "RegularGridInterpolator": "an NdBSpline, from make_interp_spline along each axis in turn",
}


class _Place(NamedTuple):
    """Where an argument lies along one axis."""

    interval: Expression
    offset: Expression  # from the interval's own origin
    validity: Expression | None  # 1 within the spline's range and NaN beyond, if it does not extrapolate


def lookup(spline: Any, *formulas: Any) -> Expression:
    """The values of one of SciPy's splines, at each entry of a formula. The spline's data is copied.

    It is a `PPoly`, such as a `CubicSpline`, or a `BSpline`, or an `NdBSpline` with a formula for each axis.
    """
    from scipy import interpolate

    if isinstance(spline, interpolate.BPoly):
        spline = interpolate.PPoly.from_bernstein_basis(spline)
    if not isinstance(spline, interpolate.PPoly | interpolate.BSpline | interpolate.NdBSpline):
        name = type(spline).__name__
        advice = _REWRITINGS.get(name, "CubicSpline(x, y) or make_interp_spline(x, y)")
        raise InputError(f"lookup() takes a PPoly, a BSpline or an NdBSpline of SciPy's, not {name}; use {advice}")
    axes = len(spline.t) if isinstance(spline, interpolate.NdBSpline) else 1
    if len(formulas) != axes:
        raise InputError(f"lookup() takes a formula for each of this spline's axes: {axes}, not {len(formulas)}")
    if np.iscomplexobj(spline.c) or not np.isfinite(spline.c).all():
        raise InputError("a spline in a formula must have real and finite coefficients")
    arguments = [formula_of(formula) for formula in formulas]
    rank = len(broadcast(*(argument.shape for argument in arguments)))

    if isinstance(spline, interpolate.NdBSpline):
        return _b_spline(spline.t, spline.k, spline.c, spline.extrapolate, arguments)
    values: Any
    if isinstance(spline, interpolate.BSpline):
        values = _b_spline([spline.t], [spline.k], spline.c, spline.extrapolate, arguments)
    else:
        values = _piecewise(spline.x, spline.c, spline.extrapolate, arguments[0])
    # A spline of vectors puts the argument's axes where its data had theirs.
    return np.moveaxis(values, range(rank), range(spline.axis, spline.axis + rank)) if spline.axis else values


def broken_line(x: Any, points: Any, values: Any, left: float | None, right: float | None) -> Expression:
    """As `np.interp`."""
    points, values = np.array(points, np.float64), np.array(values, np.float64)
    if not (points.ndim == 1 and points.size and points.shape == values.shape and (np.diff(points) > 0).all()):
        raise InputError("numpy.interp needs points that rise, and a value for each")
    if not np.isfinite([points, values]).all():
        raise InputError("the data in a formula contains NaN or infinity")
    breaks = np.array([points[0], *points, np.nextafter(points[-1], np.inf), np.inf])
    slopes = [0.0, *np.diff(values) / np.diff(points), 0.0, 0.0]
    levels = [values[0] if left is None else left, *values, values[-1] if right is None else right]
    return _polynomial(np.array([slopes, levels]), _place(breaks, True, formula_of(x)))


def _piecewise(breaks: Floats, coefficients: Floats, extrapolate: Any, x: Expression) -> Expression:
    """`coefficients` has a row for each power, the highest first, and a column for each interval."""
    if breaks[-1] < breaks[0]:
        powers = np.arange(len(coefficients))[::-1].reshape(-1, *[1] * (coefficients.ndim - 1))
        breaks, coefficients, x = -breaks, coefficients * (-1.0) ** powers, -x
    return _polynomial(coefficients, _place(breaks, extrapolate, _with_axes(x, coefficients.ndim - 2)))


def _b_spline(knots: Any, degrees: Any, weights: Floats, extrapolate: Any, arguments: list[Expression]) -> Expression:
    """On each interval of an axis, degree + 1 basis functions are not zero. Their products are weighted and added."""
    trailing = weights.shape[len(arguments) :]
    corner: Any = np.arange(math.prod(trailing)).reshape(trailing)  # the flat index of the first weight that counts
    bases, strides = [], [math.prod(weights.shape[axis + 1 :]) for axis in range(len(arguments))]
    for t, k, x, stride in zip(knots, degrees, arguments, strides, strict=True):
        breaks, firsts, pieces = _basis(np.asarray(t, np.float64), int(k))
        place = _place(breaks, extrapolate, _with_axes(x, len(trailing)))
        bases.append([_polynomial(piece, place) for piece in pieces])
        corner = _entry(stride * firsts, place.interval) + corner
    leaf = _table(weights)

    def weighted(axis: int, offset: int) -> Expression:
        if axis == len(bases):
            return Expression(apply(Op.ENTRY, node_of(corner + offset), leaf))
        terms = [basis * weighted(axis + 1, offset + a * strides[axis]) for a, basis in enumerate(bases[axis])]
        return sum(terms[1:], terms[0])

    return weighted(0, 0)


def _basis(knots: Floats, degree: int) -> tuple[Floats, Any, Floats]:
    """The breaks; for each interval, the first basis function on it; and each such function's coefficients there."""
    from scipy.interpolate import BSpline

    count = len(knots) - degree - 1
    firsts = np.flatnonzero(np.diff(knots[degree : count + 1]) > 0)
    breaks = np.append(knots[degree + firsts], knots[count])
    # Functions that are degree + 1 apart never overlap, so one spline can hold all of them.
    combs = BSpline(knots, 1.0 * (np.arange(count)[:, None] % (degree + 1) == np.arange(degree + 1)), degree)
    taylor = np.array([combs(breaks[:-1], power) / math.factorial(power) for power in range(degree, -1, -1)])
    intervals = np.arange(len(firsts))
    return breaks, firsts, np.array([taylor[:, intervals, (firsts + a) % (degree + 1)] for a in range(degree + 1)])


def _place(breaks: Floats, extrapolate: Any, x: Expression) -> _Place:
    if extrapolate == "periodic":
        period = breaks[-1] - breaks[0]
        x = x - period * Expression(apply(Op.FLOOR, node_of((x - breaks[0]) / period)))
    interval = _interval(breaks, x)
    offset = x - _entry(breaks, interval)
    if extrapolate:
        return _Place(interval, offset, None)
    ends = np.array([-np.inf, breaks[0], np.nextafter(breaks[-1], np.inf), np.inf])
    return _Place(interval, offset, _entry([np.nan, 1.0, np.nan], _interval(ends, x)))


def _polynomial(coefficients: Floats, place: _Place) -> Expression:
    """By Horner's rule. After an axis of powers and one of intervals, `coefficients` has those of a value."""
    trailing = coefficients.shape[2:]
    size = math.prod(trailing)
    index = place.interval * size + np.arange(size).reshape(trailing) if trailing else place.interval
    value = _entry(coefficients[0], index)
    for row in coefficients[1:]:
        value = value * place.offset + _entry(row, index)
    return value if place.validity is None else value * place.validity


def _with_axes(x: Expression, count: int) -> Expression:
    return x.reshape(x.shape + (1,) * count) if count else x


def _interval(breaks: Floats, x: Expression) -> Expression:
    return Expression(apply(Op.INTERVAL, node_of(x), _table(breaks)))


def _entry(numbers: Any, index: Expression) -> Expression:
    return Expression(apply(Op.ENTRY, node_of(index), _table(numbers)))


def _table(numbers: Any) -> Node:
    return table(_shared(np.asarray(numbers, np.float64).tobytes()))


@lru_cache(maxsize=256)
def _shared(content: bytes) -> Floats:
    """A Python loop that looks up one spline again and again keeps one copy of it."""
    return np.frombuffer(content)
