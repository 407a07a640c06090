"""Pyomo's expressions as a graph. Whatever can change between solves, but is not solved for, is a parameter."""

from array import array
from collections.abc import Iterable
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


class Node(int):
    """A variable, a parameter or an operation, by its place in the order of reading."""

    __slots__ = ()


Operand = Node | float  # a number becomes a node only when an operation takes it
_ABSENT = Node(-1)


class Translator:
    """Reads expressions into one graph. x is `variables`, and p is `parameters`."""

    def __init__(self, variables: Iterable[Any] = (), parameters: Iterable[Any] = (), *, opened: bool = False) -> None:
        """The given variables and parameters keep their positions, and further ones come after them.

        A formula of Params alone is one parameter, which is computed once a solve. With `opened` it is read like any
        other formula, so that each Param in it is a parameter.
        """
        self.variables: list[Any] = []
        self.parameters: list[Any] = []  # mutable Params, units, formulas of those alone, and fixed variables
        self.named: list[tuple[Any, Any]] = []  # the only nodes that Pyomo lets change, each with its present content
        self.jumps: set[str] = set()
        self._opened = opened
        self._op, self._left, self._right, self._value = array("B"), array("q"), array("q"), array("d")
        self._roots, self._alive = array("q"), list[Any]()
        self._leaves: dict[int, Operand] = {id(each): self._variable(each) for each in variables}
        self._leaves |= {id(each): self._parameter(each) for each in parameters}
        # A formula may be undefined inside an Expr_if that avoids it, so its uses there get a node of their own.
        self._outside_ifs: dict[int, Operand] = {}
        self._inside_ifs: dict[int, Operand] = {}

    def add(self, root: Any, owner: Any) -> None:
        """Without recursion, since expressions nest to any depth. An error names the `owner`."""
        self._alive.append(root)  # so that no id is used again
        leaves, formulas, open_ifs = self._leaves, self._outside_ifs, 0
        done, pending = list[Operand](), [root]
        while pending:
            item = pending.pop()
            if type(item) is tuple:  # a formula whose operands are done
                item, count = item
                if type(item) is expr.Expr_ifExpression:
                    open_ifs -= 1
                    formulas = self._inside_ifs if open_ifs else self._outside_ifs
                start = len(done) - count
                formulas[id(item)] = node = self._combine(item, done[start:], owner)
                done[start:] = [node]
            elif type(item) in native_types:
                if item is None:
                    raise InputError(f"{owner.name} uses an Expression that is empty")
                done.append(float(item))
            elif not item.is_expression_type() or not (item.is_potentially_variable() or self._opens(item)):
                if id(item) not in leaves:
                    leaves[id(item)] = self._leaf(item)
                done.append(leaves[id(item)])
            elif (found := formulas.get(id(item))) is not None:
                done.append(found)
            else:
                if isinstance(item, expr.ExternalFunctionExpression):
                    raise InputError(f"{owner.name} uses the external function {item.getname()}; gmcg supports none")
                if type(item) is expr.Expr_ifExpression:
                    open_ifs += 1
                    formulas = self._inside_ifs
                operands = (item.expr,) if item.is_named_expression_type() else item.args
                pending += (item, len(operands)), *reversed(operands)
        self._roots.append(self._node(done[0]))

    def position(self, parameter: Any) -> int | None:
        """In p. None for what is no parameter of the expressions so far."""
        node = self._leaves.get(id(parameter))
        return int(self._value[node]) if isinstance(node, Node) and self._op[node] == Op.DATA else None

    def graph(self) -> tuple[Graph, Integers]:
        """With the root of each expression that was added."""
        op = np.array(self._op, np.uint8)
        order = np.argsort(op != Op.VARIABLE, kind="stable")  # a graph has its variables first
        place = np.full(len(op) + 1, _ABSENT)  # an absent operand reads the extra entry at the end
        place[order] = np.arange(len(op))
        left, right, roots = (place[np.array(nodes, np.int64)] for nodes in (self._left, self._right, self._roots))
        return Graph(len(self.variables), op[order], left[order], right[order], np.array(self._value)[order]), roots

    def _opens(self, formula_of_params: Any) -> bool:
        """Only Pyomo can call an external function."""
        return self._opened and not isinstance(formula_of_params, expr.ExternalFunctionExpression)

    def _leaf(self, item: Any) -> Operand:
        if item.is_variable_type() and not item.fixed:
            return self._variable(item)
        return float(item()) if item.is_constant() else self._parameter(item)

    def _variable(self, item: Any) -> Node:
        self.variables.append(item)
        return self._append(Op.VARIABLE, _ABSENT, _ABSENT, 0.0)

    def _parameter(self, item: Any) -> Node:
        self.parameters.append(item)
        return self._append(Op.DATA, _ABSENT, _ABSENT, len(self.parameters) - 1)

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

    def _apply(self, op: int, a: Operand, b: Operand = _ABSENT) -> Node:
        if op == Op.POWER and type(b) is float and b == 2:
            op, b = Op.SQUARE, _ABSENT
        return self._append(op, self._node(a), self._node(b), 0.0)

    def _node(self, operand: Operand) -> Node:
        return operand if type(operand) is Node else self._append(Op.NUMBER, _ABSENT, _ABSENT, operand)

    def _append(self, op: int, left: Node, right: Node, value: float) -> Node:
        self._op.append(op)
        self._left.append(left)
        self._right.append(right)
        self._value.append(value)
        return Node(len(self._op) - 1)
