"""The operations that formulas are made of, each with its value and its partial derivatives.

A rule for derivatives is written once for two uses: on arrays of numbers, and on the symbols of the code generator.
It takes ``f``, which applies an operation to either kind, the operands ``a`` and ``b``, and the result ``v``.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from importlib import import_module
from typing import Any

import numpy as np

OUTSIDE = 2**32 - 1  # the position of a variable that does not exist


class Op(IntEnum):
    VARIABLE, NUMBER, DATA, SUM, TAKE = range(5)  # DATA is an array; SUM and TAKE rearrange arrays
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, ATAN2, MIN, MAX = range(5, 13)
    LESS, AT_MOST, EQUAL = range(13, 16)  # 1 or 0
    WHEN = 16  # b where a is not 0, else 0
    TIMES = 17  # a b, but 0 if either is 0, even beside an infinity: the product of the chain rule
    NEGATE, ABS, SQUARE, SQRT, EXP, EXPM1, LOG, LOG1P = range(18, 26)
    SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH = range(26, 38)
    ERF, ERFC, FLOOR = range(38, 41)
    INTERVAL = 41  # in which interval a lies, counted from 0, between the rising numbers of the table b
    ENTRY = 42  # entry a of the table b


# Their second derivative is given as a multiple of the first one squared, or it would underflow in log(1 + exp(400)).
LOGARITHMS = (Op.LOG, Op.LOG1P)
ON_TABLES = (Op.INTERVAL, Op.ENTRY)
_ERF_SLOPE = 2 / math.sqrt(math.pi)  # at 0


def _quotient(f: Any, a: Any, b: Any, v: Any) -> tuple[Any, ...]:
    r = 1 / b
    return r, -v * r, None, -r * r, 2 * v * r * r


def _power(f: Any, a: Any, b: Any, v: Any) -> tuple[Any, ...]:
    lower, log = f(Op.POWER, a, b - 1), f(Op.LOG, a)
    by_a, by_b = f(Op.TIMES, b, lower), f(Op.TIMES, v, log)
    twice_by_a = f(Op.TIMES, b * (b - 1), f(Op.POWER, a, b - 2))
    return by_a, by_b, twice_by_a, lower + f(Op.TIMES, by_a, log), f(Op.TIMES, by_b, log)


def _angle(f: Any, a: Any, b: Any, v: Any) -> tuple[Any, ...]:
    r = 1 / (a * a + b * b)
    by_a, by_b = b * r, -a * r
    return by_a, by_b, 2 * by_a * by_b, by_b * by_b - by_a * by_a, -2 * by_a * by_b


def _interval(a: Any, breaks: Any) -> Any:
    """The first and the last interval have no outer end."""
    return np.searchsorted(breaks[1:-1], a, side="right") * 1.0


def _special(name: str) -> Callable[..., Any]:
    """SciPy's function, which is imported only if a formula has it."""
    return lambda a: getattr(import_module("scipy.special"), name)(a)


# The derivatives by a and by b, then by a twice, by a and b, and by b twice. None, or one left out, is always zero.
_BINARY: dict[int, tuple[Callable[..., Any], Callable[..., tuple[Any, ...]]]] = {
    Op.ADD: (np.add, lambda f, a, b, v: (1, 1)),
    Op.SUBTRACT: (np.subtract, lambda f, a, b, v: (1, -1)),
    Op.MULTIPLY: (np.multiply, lambda f, a, b, v: (b, a, None, 1)),
    Op.DIVIDE: (np.divide, _quotient),
    Op.POWER: (np.power, _power),
    Op.ATAN2: (np.arctan2, _angle),
    Op.MIN: (np.minimum, lambda f, a, b, v: (d := f(Op.AT_MOST, a, b), 1 - d)),
    Op.MAX: (np.maximum, lambda f, a, b, v: (d := f(Op.AT_MOST, b, a), 1 - d)),
    Op.LESS: (lambda a, b: np.less(a, b) * 1.0, lambda f, a, b, v: ()),
    Op.AT_MOST: (lambda a, b: np.less_equal(a, b) * 1.0, lambda f, a, b, v: ()),
    Op.EQUAL: (lambda a, b: np.equal(a, b) * 1.0, lambda f, a, b, v: ()),
    Op.WHEN: (lambda a, b: np.where(a != 0, b, 0.0), lambda f, a, b, v: (None, f(Op.WHEN, a, 1.0))),
    Op.TIMES: (lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b), lambda f, a, b, v: (b, a, None, 1)),
    Op.INTERVAL: (_interval, lambda f, a, b, v: ()),
    Op.ENTRY: (lambda a, b: b[np.asarray(a, np.int64)], lambda f, a, b, v: ()),
}
# The first and the second derivative.
_UNARY: dict[int, tuple[Callable[..., Any], Callable[..., tuple[Any, Any]]]] = {
    Op.NEGATE: (np.negative, lambda f, a, v: (-1, None)),
    Op.ABS: (np.abs, lambda f, a, v: (1 - 2 * f(Op.LESS, a, 0.0), None)),
    Op.SQUARE: (np.square, lambda f, a, v: (2 * a, 2)),
    Op.SQRT: (np.sqrt, lambda f, a, v: (d := 0.5 / v, -2 * d * d * d)),
    Op.EXP: (np.exp, lambda f, a, v: (v, v)),
    Op.EXPM1: (np.expm1, lambda f, a, v: (d := f(Op.EXP, a), d)),
    Op.LOG: (np.log, lambda f, a, v: (1 / a, -1)),
    Op.LOG1P: (np.log1p, lambda f, a, v: (1 / (1 + a), -1)),
    Op.SIN: (np.sin, lambda f, a, v: (f(Op.COS, a), -v)),
    Op.COS: (np.cos, lambda f, a, v: (-f(Op.SIN, a), -v)),
    Op.TAN: (np.tan, lambda f, a, v: (d := 1 + v * v, 2 * v * d)),
    Op.ASIN: (np.arcsin, lambda f, a, v: (d := 1 / f(Op.SQRT, 1 - a * a), a * d * d * d)),
    Op.ACOS: (np.arccos, lambda f, a, v: (d := -1 / f(Op.SQRT, 1 - a * a), a * d * d * d)),
    Op.ATAN: (np.arctan, lambda f, a, v: (d := 1 / (1 + a * a), -2 * f(Op.TIMES, a, d) * d)),
    Op.SINH: (np.sinh, lambda f, a, v: (f(Op.COSH, a), v)),
    Op.COSH: (np.cosh, lambda f, a, v: (f(Op.SINH, a), v)),
    Op.TANH: (np.tanh, lambda f, a, v: (d := 1 - v * v, -2 * v * d)),
    Op.ASINH: (np.arcsinh, lambda f, a, v: (d := 1 / f(Op.SQRT, a * a + 1), -a * d * d * d)),
    Op.ACOSH: (np.arccosh, lambda f, a, v: (d := 1 / f(Op.SQRT, a * a - 1), -a * d * d * d)),
    Op.ATANH: (np.arctanh, lambda f, a, v: (d := 1 / (1 - a * a), 2 * a * d * d)),
    Op.ERF: (_special("erf"), lambda f, a, v: (d := _ERF_SLOPE * f(Op.EXP, -a * a), -2 * a * d)),
    Op.ERFC: (_special("erfc"), lambda f, a, v: (d := -_ERF_SLOPE * f(Op.EXP, -a * a), -2 * a * d)),
    Op.FLOOR: (np.floor, lambda f, a, v: (None, None)),
}
OPERATIONS = (*_BINARY, *_UNARY)


def compute(op: int, a: Any, b: Any = None) -> Any:
    """The operation on numbers or arrays of them."""
    return _UNARY[op][0](a) if op in _UNARY else _BINARY[op][0](a, b)


def partials(op: int, f: Callable[..., Any], a: Any, b: Any, v: Any) -> tuple[Any, ...]:
    """The five derivatives, in the order of `_BINARY`."""
    if op in _UNARY:
        first, second = _UNARY[op][1](f, a, v)
        return first, None, second, None, None
    return (*_BINARY[op][1](f, a, b, v), None, None, None, None, None)[:5]
