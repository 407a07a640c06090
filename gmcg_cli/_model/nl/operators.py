"""The operators of AMPL's language, each written in our own operations.

A rule takes ``f``, which applies an operation to nodes and floats, and then the operands. A condition is 0 or 1.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from gmcg_cli._model.formulas.operations import Op


class Operator(NamedTuple):
    name: str
    operands: int  # 0 for a list of any length, which the rule takes in pairs
    rule: Callable[..., Any]
    jumps: bool = False


def _plain(op: Op, operands: int = 2) -> Operator:
    return Operator(op.name.lower(), operands, lambda f, *given: f(op, *given))


def _choice(f: Any, condition: Any, a: Any, b: Any) -> Any:
    otherwise = f(Op.WHEN, f(Op.EQUAL, condition, 0.0), b)
    return f(Op.ADD, f(Op.WHEN, condition, a), otherwise)


def _with_sign(f: Any, a: Any, size: Any) -> Any:
    return f(Op.MULTIPLY, f(Op.SUBTRACT, 1.0, f(Op.MULTIPLY, 2.0, f(Op.LESS, a, 0.0))), size)


def _toward_zero(f: Any, a: Any, plus: float = 0.0) -> Any:
    return _with_sign(f, a, f(Op.FLOOR, f(Op.ADD, f(Op.ABS, a), plus)))


def _to_places(f: Any, a: Any, places: Any, plus: float) -> Any:
    scale = f(Op.POWER, 10.0, _toward_zero(f, places))
    return f(Op.DIVIDE, _toward_zero(f, f(Op.MULTIPLY, a, scale), plus), scale)


def _log10(f: Any, a: Any) -> Any:
    return f(Op.DIVIDE, f(Op.LOG, a), math.log(10))


def _precision(f: Any, a: Any, digits: Any) -> Any:
    before_point = f(Op.ADD, f(Op.FLOOR, _log10(f, f(Op.ABS, a))), 1.0)
    return f(Op.WHEN, a, _to_places(f, a, f(Op.SUBTRACT, digits, before_point), 0.5))


def _quotient(f: Any, a: Any, b: Any) -> Any:
    return _toward_zero(f, f(Op.DIVIDE, a, b))


_FUNCTIONS = "TANH TAN SQRT SINH SIN LOG LOG EXP COSH COS ATANH ATAN2 ATAN ASINH ASIN ACOSH ACOS"  # from 37 on
OPERATORS = {  # by their codes in an .nl file
    **{code: _plain(Op[name], 2 if name == "ATAN2" else 1) for code, name in enumerate(_FUNCTIONS.split(), 37)},
    **dict(enumerate(map(_plain, (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE)))),
    **dict.fromkeys((5, 76, 78), _plain(Op.POWER)),
    **dict.fromkeys((24, 73), _plain(Op.EQUAL)),
    **dict.fromkeys((11, 70), _plain(Op.MIN, 0)),
    **dict.fromkeys((12, 71), _plain(Op.MAX, 0)),
    **dict.fromkeys((35, 72), Operator("if", 3, _choice)),
    4: Operator("mod", 2, lambda f, a, b: f(Op.SUBTRACT, a, f(Op.MULTIPLY, b, _quotient(f, a, b))), jumps=True),
    6: Operator("excess", 2, lambda f, a, b: f(Op.MAX, f(Op.SUBTRACT, a, b), 0.0)),
    13: Operator("floor", 1, lambda f, a: f(Op.FLOOR, a), jumps=True),
    14: Operator("ceil", 1, lambda f, a: f(Op.NEGATE, f(Op.FLOOR, f(Op.NEGATE, a))), jumps=True),
    15: _plain(Op.ABS, 1),
    16: _plain(Op.NEGATE, 1),
    20: _plain(Op.MAX),
    21: _plain(Op.MIN),
    22: _plain(Op.LESS),
    23: _plain(Op.AT_MOST),
    28: Operator("at_least", 2, lambda f, a, b: f(Op.AT_MOST, b, a)),
    29: Operator("greater", 2, lambda f, a, b: f(Op.LESS, b, a)),
    30: Operator("unequal", 2, lambda f, a, b: f(Op.EQUAL, f(Op.EQUAL, a, b), 0.0)),
    34: Operator("not", 1, lambda f, a: f(Op.EQUAL, a, 0.0)),
    42: Operator("log10", 1, _log10),
    54: _plain(Op.ADD, 0),
    55: Operator("div", 2, _quotient, jumps=True),
    56: Operator("precision", 2, _precision, jumps=True),
    57: Operator("round", 2, partial(_to_places, plus=0.5), jumps=True),
    58: Operator("trunc", 2, partial(_to_places, plus=0.0), jumps=True),
    77: _plain(Op.SQUARE, 1),
    79: Operator("logistic", 1, lambda f, a: f(Op.DIVIDE, 1.0, f(Op.ADD, 1.0, f(Op.EXP, f(Op.NEGATE, a))))),
    80: Operator("signpow", 2, lambda f, a, b: _with_sign(f, a, f(Op.POWER, f(Op.ABS, a), b))),
}
REFUSED = {
    59: "count", 60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 64: "a piecewise-linear term",
    65: "a symbolic if", 66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 74: "alldiff", 75: "!alldiff",
}  # fmt: skip


def about_jumps(model: object, names: list[str]) -> str:
    """The warning for a model with these operators."""
    return f"{model} uses {' and '.join(names)}; gmcg takes the slope between the jumps, and may stall at one"
