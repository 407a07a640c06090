"""The nonlinear parts of an .nl file as one graph. They are in prefix notation, which a stack reads backwards."""

import warnings
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Bytes, Floats, Integers, kernel
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.nl.operators import OPERATORS, REFUSED, about_jumps
from gmcg_cli._model.nl.tokens import FIRST, LATER, Tokens

_OPERATOR, _VARIABLE, _REAL, _SHORT, _LONG, _DEFINITION = b"ovnslV"
_OPERAND = -2  # in a step, the first operand; the others count down from it


def _recipes() -> tuple[Integers, Integers, Floats]:
    """For each code, its number of operands and the range of its steps. A step is a node: an operation with the places
    of its operands among the steps, and its value if it is a number. The last one is the result."""
    table = np.zeros((max(OPERATORS) + 1, 3), np.int64)
    steps: list[tuple[int, int, int, float]] = []

    def step(op: int, *operands: Any) -> int:
        if op == Op.NUMBER:
            steps.append((op, -1, -1, operands[0]))
        else:
            a, b, *_ = (step(Op.NUMBER, each) if isinstance(each, float) else each for each in (*operands, -1))
            steps.append((op, a, b, 0.0))
        return len(steps) - 1

    for code, operator in OPERATORS.items():
        first = len(steps)
        last = operator.rule(step, *(_OPERAND - k for k in range(operator.operands or 2)))
        table[code] = operator.operands, first, last + 1
    return table, np.array([each[:3] for each in steps], np.int64), np.array([each[3] for each in steps])


_TABLE, _STEPS, _CONSTANTS = _recipes()


def check_operators(tokens: Tokens) -> None:
    """Name the first operator that is not supported, and warn of those that jump."""
    found = tokens.where(b"o")
    found = found[: np.searchsorted(found, tokens.count if tokens.unreadable is None else tokens.unreadable + 1)]
    codes = tokens.numbers[found]
    for k in found[~np.isin(codes, list(OPERATORS))][:1]:
        if not ((code := tokens.numbers[k]) >= 0 and code.is_integer()):
            raise tokens.damage(k, f"there is no operator o{code:g}")
        name = REFUSED.get(code, f"the operator o{code:.0f}")
        why = ": it is not smooth" if code in REFUSED else ""
        raise InputError(f"{tokens.path} uses {name} ({tokens.place(k)}), which gmcg does not support{why}")
    if names := [operator.name for code, operator in OPERATORS.items() if operator.jumps and code in codes]:
        warnings.warn(about_jumps(tokens.path, names), stacklevel=1)


def read_expressions(
    tokens: Tokens, heads: Integers, starts: Integers, ends: Integers, n: int, defined: int
) -> tuple[Graph, Integers]:
    """The graph, and each segment's root in it. Its expression is the tokens from `starts` to `ends`."""
    recipes = _TABLE[tokens.numbers[tokens.where(b"o")].astype(np.int64)]
    room = n + 2 * int((ends - heads).sum() + len(heads)) + int((recipes[:, 2] - recipes[:, 1]).sum())
    arrays = np.zeros(room, np.uint8), np.empty(room, np.int64), np.empty(room, np.int64), np.zeros(room)
    arrays[1][:n] = arrays[2][:n] = -1
    known, roots = np.concatenate([np.arange(n), np.full(defined, -1)]), np.empty(len(heads), np.int64)
    size, table, steps = np.array([n]), _TABLE.ravel(), _STEPS.ravel()
    fault = _read(
        tokens.letters, tokens.numbers, table, steps, _CONSTANTS, heads, starts, ends, known, roots, size, *arrays
    )
    if fault >= 0:
        unknown = tokens.letters[fault] in (_VARIABLE, FIRST)
        raise tokens.damage(fault, "there is no such variable" if unknown else "this expression is incomplete or wrong")
    nodes: list[Any] = [array[: size[0]] for array in arrays]
    return Graph(n, *nodes), roots


@kernel
def _node(size: Integers, op: Bytes, left: Integers, right: Integers, kind: int, a: int, b: int) -> int:
    v = size[0]
    op[v], left[v], right[v] = kind, a, b
    size[0] += 1
    return v


@kernel
def _number(size: Integers, op: Bytes, left: Integers, right: Integers, value: Floats, number: float) -> int:
    value[size[0]] = number
    return _node(size, op, left, right, Op.NUMBER.value, -1, -1)


@kernel
def _look_up(known: Integers, number: float) -> int:
    return known[int(number)] if 0 <= number < len(known) and number == int(number) else -1


@kernel
def _read(
    letters: Bytes,
    numbers: Floats,
    table: Integers,
    steps: Integers,
    constants: Floats,
    heads: Integers,
    starts: Integers,
    ends: Integers,
    known: Integers,
    roots: Integers,
    size: Integers,
    op: Bytes,
    left: Integers,
    right: Integers,
    value: Floats,
) -> int:
    """The token that is at fault, or -1. `known` has the node of each variable, and of each defined one so far."""
    graph, stack = (size, op, left, right), np.empty(len(letters), np.int64)
    for s in range(len(heads)):
        top = 0
        for k in range(ends[s] - 1, starts[s] - 1, -1):
            letter = letters[k]
            if letter in (_REAL, _SHORT, _LONG):
                node = _number(*graph, value, numbers[k])
            elif letter == _VARIABLE:
                node = _look_up(known, numbers[k])
            elif letter == FIRST and letters[k - 1] == _OPERATOR and table[3 * int(numbers[k - 1])] == 0:
                continue
            elif letter != _OPERATOR:
                return k - int(letter == FIRST)
            else:
                count, first, end = table[3 * int(numbers[k]) :][:3]
                kind, listed = steps[3 * first], count == 0
                if listed and letters[k + 1] == FIRST and 0 < numbers[k + 1] <= top:
                    count = int(numbers[k + 1])
                if not 0 < count <= top:
                    return k
                node = stack[top - 1]
                if listed:
                    for i in range(2, count + 1):
                        node = _node(*graph, kind, node, stack[top - i])
                elif kind == Op.POWER and op[stack[top - 2]] == Op.NUMBER and value[stack[top - 2]] == 2:
                    node = _node(*graph, Op.SQUARE.value, node, -1)
                else:
                    shift = size[0] - first
                    for i in range(first, end):
                        a, b = steps[3 * i + 1], steps[3 * i + 2]
                        a = a + shift if a >= 0 else stack[top + 1 + a] if a <= _OPERAND else a
                        b = b + shift if b >= 0 else stack[top + 1 + b] if b <= _OPERAND else b
                        node = _node(*graph, steps[3 * i], a, b)
                        value[node] = constants[i]
                top -= count
            if node < 0:
                return k
            stack[top] = node
            top += 1
        if top != 1:
            return heads[s]
        roots[s] = stack[0]
        if letters[heads[s]] == _DEFINITION:
            for k in range(heads[s] + 3, starts[s], 2):  # its linear part
                node = _look_up(known, numbers[k])
                if node < 0 or letters[k] != FIRST or letters[k + 1] != LATER:
                    return k
                node = _node(*graph, Op.MULTIPLY.value, _number(*graph, value, numbers[k + 1]), node)
                roots[s] = _node(*graph, Op.ADD.value, roots[s], node)
            known[int(numbers[heads[s]])] = roots[s]
    return -1
