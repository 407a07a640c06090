"""From a `Model`'s formulas to terms and a scalar graph.

An array formula is a term as it stands, and so are a few scalar ones. Others go into the graph, and so, entry by entry,
does an array formula that is too large for a loop or has a sum inside a nonlinear function.
"""

import math
from array import array
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gmcg_cli._memory import require_memory
from gmcg_cli._model.compiled.graph import LITERAL_EXPONENTS, Graph, Pieces, Tables
from gmcg_cli._model.compiled.grouping import Formulas, Source
from gmcg_cli._model.compiled.terms import MOST_NODES, Budget, Column, Lookup, Outline, Term, make_term
from gmcg_cli._model.formulas.formulation import Part
from gmcg_cli._model.formulas.nodes import (
    JOIN,
    PARAMETER,
    REARRANGING,
    RUNNING,
    TABLE,
    Node,
    apply,
    constant,
    rearranged,
    walk,
)
from gmcg_cli._model.formulas.operations import OUTSIDE, Op, compute

_ARRAY_STEPS = 20_000  # compiled however few rows they have
_FEW_PARTS = 32  # of one shape keep a loop each, in which even spacing and equal numbers need no loads
_FEW_SCALARS = 32  # more come from a Python loop
_MOST_SCALAR_NODES = 200
_MOST_SCALINGS = 8  # of one sum are applied in turn; more are multiplied out
_BYTES_PER_NODE = 100
_KNOWN = Op.NUMBER, Op.DATA

Scalings = list[tuple[int, Any]]  # operations with data or with a Node that has no variable, the innermost first


def lower(objective: list[Part], constraints: list[Part], n: int, has_parameters: bool = False) -> Source:
    sides = [_terms_and_rest(parts, has_parameters) for parts in (objective, constraints)]
    builder = _GraphBuilder(n if any(rest for _, rest in sides) else 0)
    formulas = [Formulas(terms, builder.pieces(rest)) for terms, rest in sides]
    return Source(builder.graph(), *formulas)


def written_out(parts: list[Part], n: int) -> tuple[Graph, Pieces]:
    """For values and first derivatives that are needed too seldom to be compiled."""
    builder = _GraphBuilder(n)
    pieces = builder.pieces(parts)
    return builder.graph(), pieces


def _terms_and_rest(parts: list[Part], has_parameters: bool) -> tuple[list[Term], list[Part]]:
    parts = list(_without_outer_sums(parts))
    single = [isinstance(part.rows, int) or not part.rows.ndim for part in parts]
    scalar_nodes = _MOST_SCALAR_NODES if sum(single) <= _FEW_SCALARS else 0
    alike: dict[Any, list[tuple[int, list[Node]]]] = {}
    rest = []
    for k, part in enumerate(parts):
        most = scalar_nodes if single[k] else MOST_NODES
        if most and part.node.elementwise and (nodes := walk(part.node, set(), most)):
            alike.setdefault(_shape(nodes), []).append((k, nodes))
        else:
            rest.append(part)
    found, budget = {}, Budget(_ARRAY_STEPS)
    for (outline, _), members in alike.items():
        for group in [members] if len(members) > _FEW_PARTS else [[member] for member in members]:
            if term := _term(outline, [(np.asarray(parts[k].rows), nodes) for k, nodes in group], budget):
                found[group[0][0]] = term
            else:
                rest += [parts[k] for k, _ in group]
    kinds: dict[object, list[Term]] = {}  # the order of the terms is that of the additions
    for _, term in sorted(found.items()):
        kinds.setdefault(term.kind, []).append(term)
    terms = [term for kind in kinds.values() for term in kind]
    if has_parameters:
        rest = [each for part in rest for each in _with_factors_inside(part)]
    return terms, rest


def _with_factors_inside(part: Part) -> list[Part]:
    """A graph takes numbers into a Python loop's long sum, but not parameters, so that is done here."""
    if part.node.shape or walk(part.node, set(), _MOST_SCALAR_NODES):
        return [part]
    return list(_without_outer_sums([part], all_sums=True))


def _without_outer_sums(parts: list[Part], all_sums: bool = False) -> Iterator[Part]:
    """A sum that is only added to others and scaled by data or parameters just sends its entries to their rows.

    With `all_sums`, a + b counts as such a sum too.
    """
    for part in parts:
        pending: list[tuple[Node, Any, Scalings]] = [(part.node, part.rows, [])]
        seen = set()
        while pending:
            node, rows, scalings = pending.pop()
            may_open = (all_sums or not node.elementwise) and node not in seen
            if may_open and (inner := _linear_operands(node, rows, scalings)):
                seen.add(node)
                pending += reversed(inner)
            elif isinstance(rows, int) or rows.size:
                for op, factor in scalings:
                    node = apply(op, node, _as_node(factor))
                yield Part(node, rows)


def _linear_operands(node: Any, rows: Any, scalings: Scalings) -> list[tuple[Node, Any, Scalings]]:
    if len(scalings) > _MOST_SCALINGS:
        scalings = [(Op.MULTIPLY, _multiplied_out(scalings))]
    a, b, negated = node.left, node.right, [(Op.MULTIPLY, -1.0), *scalings]
    if node.op == Op.SUM and node.shape == np.shape(rows):
        if not node.shape:
            return [(a, np.broadcast_to(rows, a.shape), scalings)]
        return [(a, rows.ravel()[node.data], [(op, _for_each_entry(factor, node)) for op, factor in scalings])]
    if node.op in (Op.ADD, Op.SUBTRACT):
        return [(a, rows, scalings), (b, rows, scalings if node.op == Op.ADD else negated)]
    if node.op == Op.NEGATE:
        return [(a, rows, negated)]
    if node.op == Op.MULTIPLY and _is_factor(a):
        a, b = b, a
    if node.op in (Op.MULTIPLY, Op.DIVIDE) and _is_factor(b):
        return [(a, rows, [(node.op, b.data if b.op in _KNOWN else b), *scalings])]
    return []


def _is_factor(node: Node) -> bool:
    return node.op in _KNOWN or (node.elementwise and not node.varies)


def _as_node(factor: Any) -> Node:
    return factor if isinstance(factor, Node) else constant(factor)


def _multiplied_out(scalings: Scalings) -> Any:
    with np.errstate(all="ignore"):
        product: Any = math.prod(compute(op, 1.0, factor) for op, factor in scalings if not isinstance(factor, Node))
    for op, factor in scalings:
        if isinstance(factor, Node):
            product = apply(op, _as_node(product), factor)
    return product


def _for_each_entry(factor: Any, sums: Node) -> Any:
    """The factor of the sum that each entry joins."""

    def move(array: Any) -> Any:
        return _flat(array, sums.shape, array.dtype)[sums.data]

    if isinstance(factor, Node):
        return rearranged(factor, move) if factor.shape else factor
    return move(factor) if np.ndim(factor) else factor


def _shape(nodes: list[Node]) -> tuple[Outline, tuple[float, ...]]:
    """What formulas must have in common to share a loop: an outline, simple exponents and boundary values."""
    place: dict[Node | None, int] = {None: -1, **{node: k for k, node in enumerate(nodes)}}
    outline = tuple((node.op, place[node.left], place[node.right]) for node in nodes)
    exponents = [node.right.data for node in nodes if node.op == Op.POWER and node.right and node.right.op == Op.NUMBER]
    literals = [exponent if exponent in LITERAL_EXPONENTS else math.inf for exponent in exponents]
    return outline, (*literals, *(node.outside for node in nodes))


def _term(outline: Outline, group: list[tuple[Any, list[Node]]], budget: Budget) -> Term | None:
    """For each formula, `group` has its rows and its nodes. None if it is not worth compiling."""
    from gmcg_cli._model.compiled.canonical import canonical_form  # only here, so .nl files never wait for symengine

    def column(values: list[Any], kind: Any) -> Any:
        flat = [_flat(value, rows.shape, kind) for value, (rows, _) in zip(values, group, strict=True)]
        return flat[0] if len(flat) == 1 else np.concatenate(flat)

    if not budget.may_admit(sum(rows.size for rows, _ in group), len(outline)):
        return None
    leaves: dict[int, Any] = {}
    tables = Tables()
    for k, leaf in enumerate(group[0][1]):
        values = [nodes[k].data for _, nodes in group]
        if leaf.op == Op.VARIABLE:
            leaves[k] = Column(column(values, np.uint32), leaf.outside)
        elif leaf.op == PARAMETER:
            leaves[k] = Lookup(column(values, np.uint32))
        elif leaf.op == TABLE:
            leaves[k] = column([tables.place(table) for table in values], np.float64)
        elif leaf.op == Op.NUMBER and leaf.owner and len(group) == 1:  # a single variable beyond the ends
            leaves[k] = Column(column([OUTSIDE], np.uint32), leaf.data)
        elif leaf.left is None:
            leaves[k] = leaf.data if leaf.op == Op.NUMBER and len(set(values)) == 1 else column(values, np.float64)
    term = make_term(outline, leaves, column([rows for rows, _ in group], np.uint32), tables.joined())
    return replace(term, canonical=canonical_form(term, outline, leaves)) if budget.admit(term) else None


def _flat(values: Any, shape: tuple[int, ...], kind: Any = np.int64) -> Any:
    values = np.asarray(values, kind)
    return values.ravel() if values.shape == shape else np.full(shape, values).ravel()


class _GraphBuilder:
    """Gives each entry of each formula a node. A scalar's is an int, and an array has an array of them."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._op, self._left, self._right, self._value = array("B"), array("q"), array("q"), array("d")
        self._nodes: dict[Node | None, Any] = {None: -1}
        self._seen: set[Node] = set()
        self._tables = Tables()
        self._add_array(Op.VARIABLE, (n,))

    def pieces(self, parts: list[Part]) -> Pieces:
        roots, rows = array("q"), array("q")
        for part in parts:
            for node in walk(part.node, self._seen):
                self._nodes[node] = self._array(node) if node.shape or node.op in REARRANGING else self._one(node)
            if isinstance(part.rows, int):
                roots.append(self._nodes[part.node])
                rows.append(part.rows)
            else:
                roots.frombytes(_flat(self._nodes[part.node], part.rows.shape).tobytes())
                rows.frombytes(_flat(part.rows, part.rows.shape).tobytes())
        return Pieces(np.array(roots, np.int64), np.ones(len(roots)), np.array(rows, np.int64))

    def graph(self) -> Graph:
        """Nothing can be added afterwards."""
        op, left, right, value = (np.asarray(each) for each in (self._op, self._left, self._right, self._value))
        return Graph(self._n, op, left.view(np.int64), right.view(np.int64), value, self._tables.joined())

    def _one(self, node: Node) -> int:
        if node.op == Op.VARIABLE:
            return node.data
        if node.op == TABLE:
            node = constant(self._tables.place(node.data))
        self._op.append(Op.DATA if node.op == PARAMETER else node.op)
        self._left.append(self._nodes[node.left])
        self._right.append(self._nodes[node.right])
        self._value.append(node.data or 0.0)
        return len(self._op) - 1

    def _array(self, node: Node) -> Any:
        operand = self._nodes[node.left]
        if node.op == Op.VARIABLE:
            absent = node.data == OUTSIDE
            return np.where(absent, self._one(constant(node.outside)), node.data) if absent.any() else node.data
        if node.op in (Op.DATA, PARAMETER):
            return self._add_array(Op.DATA if node.op == PARAMETER else Op.NUMBER, node.shape, value=node.data)
        if node.op == Op.TAKE:
            return np.ravel(operand)[node.data]
        if node.op == JOIN:
            return np.concatenate([operand, self._nodes[node.right]], axis=None, dtype=np.int64)
        if node.op == RUNNING:
            return self._running(node.data, np.asarray(operand, np.int64))
        if node.op != Op.SUM:
            return self._add_array(node.op, node.shape, operand, self._nodes[node.right])
        order = np.argsort(node.data, axis=None, kind="stable")
        groups, zero = node.data.ravel()[order], self._one(constant(0.0))
        before = np.where(np.diff(groups, prepend=-1), zero, len(self._op) - 1 + np.arange(len(order)))
        partial_sums = self._add_array(Op.ADD, order.shape, before, np.ravel(operand)[order])
        sums = np.full(math.prod(node.shape), zero)
        np.maximum.at(sums, groups, partial_sums)
        return sums.reshape(node.shape)[()]

    def _running(self, op: int, entries: Any) -> Any:
        """Along the last axis, each node after the first joins the one before it and a new entry."""
        results, later = entries.copy(), entries[..., 1:]
        results[..., 1:] = len(self._op) + np.arange(later.size).reshape(later.shape)
        self._add_array(op, later.shape, results[..., :-1], later)
        return results

    def _add_array(self, op: int, shape: tuple[int, ...], left: Any = -1, right: Any = -1, value: Any = 0.0) -> Any:
        start, count = len(self._op), math.prod(shape)
        require_memory(_BYTES_PER_NODE * count, "this formula, written out entry by entry,")
        for target, entries in ((self._op, op), (self._left, left), (self._right, right), (self._value, value)):
            target.frombytes(_flat(entries, shape, target.typecode).tobytes())
        return np.arange(start, start + count).reshape(shape)
