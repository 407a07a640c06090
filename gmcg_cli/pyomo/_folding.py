"""What is left of a graph once its parameters have values, by the rules of Pyomo's .nl writer.

A formula of constants is a constant. So are 0 * f, 0 / f and f ** 0, whatever f is, and an Expr_if with a constant
condition is one of its branches. The rest is dropped: it may be undefined, and its variables are not solved for.
"""

# ruff: noqa: E701

from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Bytes, Flags, Floats, Integers, inline, kernel
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli._model.formulas.operations import Op

NEITHER, LEFT, RIGHT = range(3)  # the operand that a node drops


class Folded(NamedTuple):
    """An entry for each node, and a last one that an absent operand reads."""

    is_constant: Flags
    values: Floats  # of the constants; NaN for one that is undefined
    drops: Bytes
    is_needed: Flags  # by one of the roots
    has_undefined_condition: bool  # a needed comparison or choice rests on a constant that is NaN

    def needed_parameters(self, graph: Graph) -> Integers:
        """Their positions in p."""
        return graph.value[(graph.op == Op.DATA) & self.is_needed[:-1]].astype(np.int64)


def fold(graph: Graph, roots: Integers, p: Floats) -> Folded:
    size = len(graph.op) + 1
    is_constant, values, drops = np.ones(size, np.bool_), np.ones(size), np.full(size, NEITHER, np.uint8)
    _fold(graph.op, graph.left, graph.right, graph.value, p, is_constant, values, drops)
    is_needed = np.zeros(size, np.bool_)
    is_needed[roots] = True
    undefined = _mark_needed(graph.op, graph.left, graph.right, is_constant & np.isnan(values), drops, is_needed)
    return Folded(is_constant, values, drops, is_needed, undefined)


def droppable(graph: Graph) -> tuple[Flags, Flags]:
    """For each node, whether some values of the parameters may make its left operand idle, and its right one."""
    left, right = np.zeros((2, len(graph.op)), np.bool_)
    _find_droppable(graph.op, graph.left, graph.right, graph.value, left, right)
    return left, right


@inline
def _compute(op: int, a: float, b: float) -> float:
    """The operations that Pyomo's expressions become. The tape has them too, but a kernel cannot call across files."""
    # fmt: off
    if op == Op.ADD: return a + b
    if op == Op.MULTIPLY: return a * b
    if op == Op.DIVIDE: return a / b
    if op == Op.POWER: return a**b
    if op == Op.MIN: return min(a, b)
    if op == Op.MAX: return max(a, b)
    if op == Op.LESS: return 1.0 if a < b else 0.0
    if op == Op.AT_MOST: return 1.0 if a <= b else 0.0
    if op == Op.EQUAL: return 1.0 if a == b else 0.0
    if op == Op.WHEN: return b if a != 0 else 0.0
    if op == Op.NEGATE: return -a
    if op == Op.SQUARE: return a * a
    if op == Op.ABS: return np.abs(a)
    if op == Op.SQRT: return np.sqrt(a)
    if op == Op.EXP: return np.exp(a)
    if op == Op.LOG: return np.log(a)
    if op == Op.SIN: return np.sin(a)
    if op == Op.COS: return np.cos(a)
    if op == Op.TAN: return np.tan(a)
    if op == Op.ASIN: return np.arcsin(a)
    if op == Op.ACOS: return np.arccos(a)
    if op == Op.ATAN: return np.arctan(a)
    if op == Op.SINH: return np.sinh(a)
    if op == Op.COSH: return np.cosh(a)
    if op == Op.TANH: return np.tanh(a)
    if op == Op.ASINH: return np.arcsinh(a)
    if op == Op.ACOSH: return np.arccosh(a)
    if op == Op.ATANH: return np.arctanh(a)
    if op == Op.FLOOR: return np.floor(a)
    # fmt: on
    return np.nan


@kernel
def _fold(
    op: Bytes, left: Integers, right: Integers, own: Floats, p: Floats, is_constant: Flags, values: Floats, drops: Bytes
) -> None:
    for v in range(len(op)):
        a, b = left[v], right[v]
        a_is_zero = is_constant[a] and values[a] == 0
        b_is_zero = is_constant[b] and values[b] == 0
        if op[v] == Op.NUMBER:
            values[v] = own[v]
        elif op[v] == Op.DATA:
            values[v] = p[int(own[v])]
        elif a_is_zero and (op[v] == Op.MULTIPLY or op[v] == Op.WHEN or (op[v] == Op.DIVIDE and not is_constant[b])):
            values[v], drops[v] = 0.0, RIGHT
        elif b_is_zero and op[v] == Op.MULTIPLY:
            values[v], drops[v] = 0.0, LEFT
        elif b_is_zero and op[v] == Op.POWER:
            values[v], drops[v] = 1.0, LEFT
        elif op[v] == Op.VARIABLE or not (is_constant[a] and is_constant[b]):
            is_constant[v] = False
        elif np.isnan(values[a]) or np.isnan(values[b]):
            values[v] = np.nan
        else:
            values[v] = _compute(op[v], values[a], values[b])


@kernel
def _mark_needed(op: Bytes, left: Integers, right: Integers, is_nan: Flags, drops: Bytes, is_needed: Flags) -> bool:
    """Returns whether a needed condition is undefined."""
    undefined = False
    for v in range(len(op) - 1, -1, -1):
        if is_needed[v]:
            is_needed[left[v]] |= drops[v] != LEFT
            is_needed[right[v]] |= drops[v] != RIGHT
            if op[v] == Op.LESS or op[v] == Op.AT_MOST or op[v] == Op.EQUAL:  # every Expr_if has one of these
                undefined |= is_nan[left[v]] or is_nan[right[v]]
    return undefined


@kernel
def _find_droppable(
    op: Bytes, left: Integers, right: Integers, own: Floats, left_may_idle: Flags, right_may_idle: Flags
) -> None:
    """The branches of an Expr_if are left out, because the one that is not taken does no harm."""
    may_be_constant, may_be_zero = np.ones(len(op) + 1, np.bool_), np.zeros(len(op) + 1, np.bool_)
    for v in range(len(op)):
        a, b = left[v], right[v]
        left_may_idle[v] = may_be_zero[b] and (op[v] == Op.MULTIPLY or op[v] == Op.POWER)
        right_may_idle[v] = may_be_zero[a] and (op[v] == Op.MULTIPLY or op[v] == Op.DIVIDE)
        may_drop = left_may_idle[v] or right_may_idle[v] or (may_be_zero[a] and op[v] == Op.WHEN)
        may_be_constant[v] = op[v] != Op.VARIABLE and (may_drop or (may_be_constant[a] and may_be_constant[b]))
        may_be_zero[v] = own[v] == 0 if op[v] == Op.NUMBER else may_be_constant[v]

    may_idle = np.zeros(len(op) + 1, np.bool_)
    for v in range(len(op) - 1, -1, -1):
        left_may_idle[v] |= may_idle[v]
        right_may_idle[v] |= may_idle[v]
        may_idle[left[v]] |= left_may_idle[v]
        may_idle[right[v]] |= right_may_idle[v]
