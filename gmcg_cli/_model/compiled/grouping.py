"""From scalar formulas to terms: split sums, lift numbers into data, and group what has one shape."""

from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.compiled.tape import Tape
from gmcg_cli._model.compiled.terms import MOST_NODES, Budget, Column, Lookup, Term, make_term
from gmcg_cli._model.formulas.operations import Op

_SHORT_ROW = 100  # nodes
_RARE_STEPS = 2000  # compiled although they have few rows, so that a small model needs no tape


class Formulas(NamedTuple):
    """The objective, or the constraints, as a source hands them over: the sum of the terms and of a graph's pieces."""

    terms: list[Term]
    pieces: Pieces


class Source(NamedTuple):
    graph: Graph  # it may have no nodes at all, if there are no pieces
    objective: Formulas
    constraints: Formulas


class Functions(NamedTuple):
    """The objective, or the constraints: the sum of the terms and the tape."""

    terms: list[Term]
    tape: Tape | None


def functions_of(graph: Graph, formulas: Formulas) -> Functions:
    """Short rows are first grouped whole, so that the parts of each can share a sine or an exponential."""
    terms, pieces = formulas
    if not len(pieces.roots):
        return Functions(terms, None)
    whole, rest = _group(graph, pieces, _SHORT_ROW, Budget(0))
    parts, rest = _group(graph, rest.split(graph), MOST_NODES, Budget(_RARE_STEPS))
    return Functions(terms + whole + parts, Tape(graph, rest) if len(rest.roots) else None)


def _group(graph: Graph, pieces: Pieces, largest: int, budget: Budget) -> tuple[list[Term], Pieces]:
    """Terms for the shapes that are worth compiling, the commonest first, and the pieces that are left."""
    pieces = pieces.without_zeros(graph)
    small = np.flatnonzero(graph.size[pieces.roots] <= largest)
    if not len(small):
        return [], pieces
    prints = graph.fingerprints(pieces.roots[small])
    order = np.argsort(prints, kind="stable")
    _, starts, counts = np.unique(prints[order], return_index=True, return_counts=True)
    sizes = graph.size[pieces.roots[small[order[starts]]]]
    terms, left = [], np.ones(len(pieces.roots), np.bool_)
    for g in np.lexsort((order[starts], -counts)).tolist():
        if budget.may_admit(counts[g], sizes[g]):
            members = small[order[starts[g] : starts[g] + counts[g]]]
            if budget.admit(term := _term(graph, pieces.select(members))):
                terms.append(term)
                left[members] = False
    return terms, pieces.select(left)


def _term(graph: Graph, pieces: Pieces) -> Term:
    nodes = graph.reach_each(pieces.roots)
    place = {-1: -1} | {node: k for k, node in enumerate(nodes[0].tolist())}
    outline = [(int(graph.op[v]), place[graph.left[v]], place[graph.right[v]]) for v in nodes[0]]
    leaves: dict[int, Any] = {len(outline): pieces.factors}
    for k, (op, _, _) in enumerate(outline):
        if op == Op.VARIABLE:
            leaves[k] = Column(nodes[:, k].astype(np.uint32))
        elif op == Op.NUMBER:
            leaves[k] = graph.value[nodes[:, k]]
        elif op == Op.DATA:
            leaves[k] = Lookup(graph.value[nodes[:, k]].astype(np.uint32))
    outline += [(Op.DATA, -1, -1), (Op.MULTIPLY, len(outline) - 1, len(outline))]
    return make_term(outline, leaves, pieces.rows, graph.tables)
