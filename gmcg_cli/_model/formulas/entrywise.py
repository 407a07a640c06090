"""NumPy's and SciPy's functions that work entry by entry, each written in our own operations."""

import math
from collections.abc import Callable
from functools import partial

from gmcg_cli._errors import InputError
from gmcg_cli._model.formulas.nodes import Node, apply, constant
from gmcg_cli._model.formulas.operations import Op

_TINY = 1e-150  # its reciprocal can still be squared


def _times(factor: float, a: Node) -> Node:
    return apply(Op.MULTIPLY, a, constant(factor))


def _one_minus(a: Node) -> Node:
    return apply(Op.SUBTRACT, constant(1), a)


def _divide(a: Node, b: Node) -> Node:
    if b.op == Op.NUMBER and b.data == 0:
        raise InputError("this formula is not a finite real number: it divides by zero")
    return apply(Op.DIVIDE, a, b)


def _power(a: Node, b: Node) -> Node:
    return apply(Op.SQUARE, a) if b.op == Op.NUMBER and b.data == 2 else apply(Op.POWER, a, b)


def _logaddexp(a: Node, b: Node) -> Node:
    gap = apply(Op.NEGATE, apply(Op.ABS, apply(Op.SUBTRACT, a, b)))
    return apply(Op.ADD, apply(Op.MAX, a, b), apply(Op.LOG1P, apply(Op.EXP, gap)))


def _log_expit(a: Node) -> Node:
    return apply(Op.NEGATE, _logaddexp(constant(0), apply(Op.NEGATE, a)))


def _xlogy(a: Node, b: Node) -> Node:
    """a log(b), which is 0 where a is. If b has no logarithm there, a tiny number stands in for it."""
    is_spared = apply(Op.MULTIPLY, apply(Op.EQUAL, a, constant(0)), apply(Op.AT_MOST, b, constant(0)))
    positive = apply(Op.ADD, apply(Op.MULTIPLY, b, _one_minus(is_spared)), _times(_TINY, is_spared))
    return apply(Op.MULTIPLY, a, apply(Op.LOG, positive))


_SAME_NAME = "add subtract multiply square sqrt exp expm1 log log1p sin cos tan sinh cosh tanh erf erfc"
_OTHER_NAME = {"negative": Op.NEGATE, "absolute": Op.ABS, "fabs": Op.ABS, "minimum": Op.MIN, "maximum": Op.MAX}
ENTRYWISE: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, Op[name.upper()]) for name in _SAME_NAME.split()},
    **{name: partial(apply, op) for name, op in _OTHER_NAME.items()},
    **{f"arc{op.name[1:].lower()}": partial(apply, op) for op in Op if op.name[1:4] in ("SIN", "COS", "TAN")},
    "divide": _divide,
    **dict.fromkeys(("power", "float_power"), _power),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("deg2rad", "radians"), partial(_times, math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), partial(_times, 180 / math.pi)),
    "reciprocal": lambda a: apply(Op.DIVIDE, constant(1), a),
    "hypot": lambda a, b: apply(Op.SQRT, apply(Op.ADD, apply(Op.SQUARE, a), apply(Op.SQUARE, b))),
    "log10": lambda a: apply(Op.DIVIDE, apply(Op.LOG, a), constant(math.log(10))),
    "log2": lambda a: apply(Op.DIVIDE, apply(Op.LOG, a), constant(math.log(2))),
    "exp2": lambda a: apply(Op.POWER, constant(2), a),
    "logaddexp": _logaddexp,
    # scipy.special
    "expit": lambda a: apply(Op.EXP, _log_expit(a)),
    "log_expit": _log_expit,
    "logit": lambda a: apply(Op.LOG, apply(Op.DIVIDE, a, _one_minus(a))),
    "ndtr": lambda a: _times(0.5, apply(Op.ERFC, _times(-math.sqrt(0.5), a))),
    "xlogy": _xlogy,
    "entr": lambda a: apply(Op.NEGATE, _xlogy(a, a)),
    "rel_entr": lambda a, b: apply(Op.SUBTRACT, _xlogy(a, a), _xlogy(a, b)),
}
