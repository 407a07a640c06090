"""Pyomo's expressions as a graph. Whatever can change between solves, but is not solved for, is a parameter."""

from array import array
from functools import partial, reduce
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Integers
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli._model.nl.operators import OPERATORS

_BY_NAME = {operator.name: operator for operator in OPERATORS.values()}
_BY_NAME |= {"Expr_if": _BY_NAME["if"], "neg": _BY_NAME["negate"]}
_ARITHMETIC = {
    "sum": Op.ADD, "prod": Op.MULTIPLY, "mon": Op.MULTIPLY, "div": Op.DIVIDE, "pow": Op.POWER, "min": Op.MIN,
    "max": Op.MAX,
}  # fmt: skip
_FIRST_VARIABLE = -2  # until their number is known, variables count down from here

Operand = int | float  # a node, or a number


class Translator:
    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []  # mutable Params, units, formulas of those alone, and fixed variables
        self.named: list[tuple[Any, Any]] = []  # the only nodes that Pyomo lets change, each with its present content
        self.jumps: set[str] = set()
        self._op, self._left, self._right, self._value = array("B"), array("q"), array("q"), array("d")
        self._known: dict[int, Operand] = {}
        self._given = {-1}  # the nodes that depend on no variable
        self._roots, self._alive = array("q"), list[Any]()

    def add(self, root: Any, owner: Any) -> None:
        """Without recursion, since expressions nest to any depth."""
        self._alive.append(root)  # so that no id in `_known` is used again
        known, done, pending = self._known, list[Operand](), [root]
        while pending:
            item = pending.pop()
            if type(item) is tuple:
                item, count = item
                start = len(done) - count
                done[start:] = [known.setdefault(id(item), self._combine(item, done[start:], owner))]
            elif type(item) in native_types:
                if item is None:
                    raise InputError(f"{owner.name} uses an Expression that is empty")
                done.append(float(item))
            elif (found := known.get(id(item))) is not None:
                done.append(found)
            elif not item.is_expression_type() or not item.is_potentially_variable():
                done.append(known.setdefault(id(item), self._leaf(item)))
            else:
                if isinstance(item, expr.ExternalFunctionExpression):
                    raise InputError(f"{owner.name} uses the external function {item.getname()}; gmcg supports none")
                operands = (item.expr,) if item.is_named_expression_type() else item.args
                pending += (item, len(operands)), *reversed(operands)
        self._roots.append(self._node(done[0]))

    def graph(self) -> tuple[Graph, Integers]:
        """With the root of each expression that was added."""
        n = len(self.variables)

        def places(nodes: Any) -> Integers:
            nodes = np.frombuffer(nodes, np.int64)
            return np.select([nodes >= 0, nodes == -1], [nodes + n, -1], _FIRST_VARIABLE - nodes)

        left, right = (np.concatenate([np.full(n, -1), places(side)]) for side in (self._left, self._right))
        op = np.concatenate([np.full(n, Op.VARIABLE, np.uint8), np.frombuffer(self._op, np.uint8)])
        return Graph(n, op, left, right, np.concatenate([np.zeros(n), self._value])), places(self._roots)

    def _leaf(self, item: Any) -> Operand:
        if item.is_variable_type() and not item.fixed:
            self.variables.append(item)
            return _FIRST_VARIABLE + 1 - len(self.variables)
        if item.is_constant():
            return float(item())
        self.parameters.append(item)
        return self._append(Op.DATA, -1, -1, len(self.parameters) - 1)

    def _combine(self, item: Any, operands: list[Operand], owner: Any) -> Operand:
        if item.is_named_expression_type():
            self.named.append((item, item.expr))
            return operands[0]
        if isinstance(item, expr.InequalityExpression | expr.RangedExpression):
            signs = [Op.LESS if strict else Op.AT_MOST for strict in np.atleast_1d(item.strict)]
            return reduce(partial(self._apply, Op.MIN), map(self._apply, signs, operands, operands[1:]))
        if isinstance(item, expr.EqualityExpression):
            return self._apply(Op.EQUAL, *operands)
        if (name := item.getname()) in _ARITHMETIC:
            return reduce(partial(self._apply, _ARITHMETIC[name]), operands) if operands else 0.0
        if name not in _BY_NAME:
            raise InputError(f"{owner.name} uses {name}, which gmcg does not support")
        if _BY_NAME[name].jumps:
            self.jumps.add(name)
        return _BY_NAME[name].rule(self._apply, *operands)

    def _apply(self, op: int, a: Operand, b: Operand = -1) -> int:
        if op == Op.POWER and type(b) is float and b == 2:
            op, b = Op.SQUARE, -1
        a, b = self._node(a), self._node(b)
        if op == Op.MULTIPLY and min(a, b) >= 0 and (a in self._given) != (b in self._given):
            factor, formula = (a, b) if a in self._given else (b, a)
            if self._op[factor] != Op.NUMBER:  # Pyomo drops what is multiplied by 0, so it may be undefined
                a, b = factor, self._append(Op.WHEN, factor, formula, 0.0)
        return self._append(op, a, b, 0.0)

    def _node(self, operand: Operand) -> int:
        return operand if isinstance(operand, int) else self._append(Op.NUMBER, -1, -1, operand)

    def _append(self, op: int, left: int, right: int, value: float) -> int:
        if left in self._given and right in self._given:
            self._given.add(len(self._op))
        self._op.append(op)
        self._left.append(left)
        self._right.append(right)
        self._value.append(value)
        return len(self._op) - 1
