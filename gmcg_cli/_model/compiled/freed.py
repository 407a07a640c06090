"""Derivatives by a parameter: the formulas again, with its entries as further variables after those of x."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.compiled.lowering import interpreted, lower
from gmcg_cli._model.compiled.problem import CompiledModel, CompiledProblem
from gmcg_cli._model.formulas.formulation import Part
from gmcg_cli._model.formulas.nodes import PARAMETER, Node, apply, numbered, variable, walk
from gmcg_cli._model.formulas.operations import Op


class Slopes:
    """Formulas of `height` rows, and their first derivatives by x and by the entries `span` of p."""

    def __init__(self, parts: list[Part], height: int, n: int, span: range) -> None:
        self._shape, self._span = (height, n + len(span)), span
        self._tape = interpreted(_freed(parts, n, span), n + len(span)) if parts and height else None

    def __call__(self, x: Floats, p: Floats) -> tuple[Floats, Any]:
        values, both = np.zeros(self._shape[0]), np.append(x, p[self._span])
        if self._tape is None:
            return values, sparse.csr_array(self._shape)
        self._tape.add_values(both, p, values)
        return values, sparse.csr_array((self._tape.gradients(both, p), self._tape.first), self._shape)


class Freed:
    """What a model needs for derivatives by the entries `span` of p, which are one parameter's or none."""

    def __init__(self, problem: CompiledModel, span: range) -> None:
        n, self._span = problem.n, span
        self.limits = Slopes(problem.limit_parts if span else [], len(problem.limits), n, span)
        self.kinks = Slopes(*kinks_of([*problem.parts[0], *problem.parts[1], *problem.limit_parts]), n, span)
        changed = [
            [new for new, old in zip(_freed(parts, n, span), parts, strict=True) if new is not old]
            for parts in problem.parts
        ]
        size = n + len(span)
        self._problem = None
        if any(changed):
            self._problem = CompiledProblem(np.zeros(size), problem.m, lower(changed[0], changed[1], size))

    @classmethod
    def of(cls, problem: CompiledModel, span: range) -> "Freed":
        """Made once for all the solves of a model."""
        if span not in problem.derived:
            problem.derived[span] = cls(problem, span)
        return problem.derived[span]

    def jacobian(self, x: Floats, p: Floats, m: int) -> Any:
        """Of the constraints, by the parameter."""
        if self._problem is None:
            return sparse.csr_array((m, len(self._span)))
        values = self._problem.at(p).jacobian(np.append(x, p[self._span]))
        return self._problem.jacobian_pattern.matrix(values)[:, len(x) :]

    def hessian(self, x: Floats, p: Floats, u: Floats, weight: float) -> Any:
        """The parameter's columns of the second derivatives of weight F + u.c."""
        if self._problem is None:
            return sparse.csr_array((len(x) + len(self._span), len(self._span)))
        values = self._problem.at(p).hessian(np.append(x, p[self._span]), u, weight)
        return self._problem.hessian_pattern.matrix(values, symmetric=True)[:, len(x) :]


def as_part(node: Node, first_row: int = 0) -> Part:
    """A row for each entry."""
    return Part(node, first_row + numbered(node.shape) if node.shape else first_row)


def kinks_of(parts: list[Part]) -> tuple[list[Part], int]:
    """Formulas that are zero where an `abs`, a `minimum` or a `maximum` changes its branch, and their rows in all."""
    nodes = list(_nodes(parts))
    smooth = {each for node in nodes for each in _in_logaddexp(node)}
    found, height = [], 0
    for node in nodes:
        if node.op in (Op.ABS, Op.MIN, Op.MAX) and node.left and node not in smooth:
            found.append(as_part(apply(Op.SUBTRACT, node.left, node.right) if node.right else node.left, height))
            height += np.size(found[-1].rows)
    return found, height


def _in_logaddexp(node: Any) -> tuple[Node, ...]:
    """It is written with two kinks, which cancel."""
    if node.op != Op.ADD or node.left.op != Op.MAX:
        return ()
    inner = node.right
    for op in (Op.LOG1P, Op.EXP, Op.NEGATE):
        if inner.op != op:
            return ()
        inner = inner.left
    return (node.left, inner) if inner.op == Op.ABS else ()


def _nodes(parts: list[Part]) -> Iterator[Node]:
    seen: set[Node] = set()
    return (node for part in parts for node in walk(part.node, seen))


def _freed(parts: list[Part], n: int, span: range) -> list[Part]:
    """A part that does not have the parameter stays the same object."""
    new: dict[Any, Node] = {}
    for node in _nodes(parts) if span else ():
        if node.op == PARAMETER and np.size(node.data) and int(np.ravel(node.data)[0]) in span:
            new[node] = variable(node.data - span.start + n, node.owner)
        elif node.left in new or node.right in new:
            left, right = new.get(node.left, node.left), new.get(node.right, node.right)
            new[node] = replace(node, left=left, right=right, varies=True)
    return [Part(new[part.node], part.rows) if part.node in new else part for part in parts]
