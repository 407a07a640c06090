"""Derivatives by parameters: the formulas again, with some entries of p as further variables after those of x."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.compiled.lowering import lower, written_out
from gmcg_cli._model.compiled.problem import CompiledModel, CompiledProblem
from gmcg_cli._model.compiled.slopes import Slopes
from gmcg_cli._model.compiled.switches import SWITCHING, Switches
from gmcg_cli._model.formulas.formulation import Part
from gmcg_cli._model.formulas.nodes import PARAMETER, Node, numbered, variable, walk
from gmcg_cli._model.formulas.operations import Op


class Freed(NamedTuple):
    """The formulas here take x and then `theta`, and have `p` for the other parameters."""

    theta: Floats
    p: Floats
    problem: CompiledProblem | None  # the terms of F and c that have theta in them, and perhaps others
    limits: Slopes  # the lower limits of x and c and then the upper ones, as far as they have theta in them
    outputs: Slopes  # what the derivatives are asked of
    switches: list[tuple[Switches, Floats]]  # of the whole model and of the outputs, each with its p


def freed_model(problem: CompiledModel, span: range, formula: Node) -> Freed:
    """For the entries `span` of p, which are one parameter's or none. The model's part is made once for all solves."""
    size = problem.n + len(span)
    if span not in problem.derived:
        all_parts = *problem.parts, problem.limit_parts
        objective, constraints, limits = (_changed(parts, problem.n, span) for parts in all_parts)
        changing = None
        if objective or constraints:
            changing = CompiledProblem(np.zeros(size), problem.m, lower(objective, constraints, size))
        switches = _switches([part for parts in all_parts for part in parts], problem.n, span)
        problem.derived[span] = changing, Slopes(*written_out(limits, size), len(problem.limits)), switches
    changing, limit_formulas, switches = problem.derived[span]
    asked, p = [Part(formula, numbered(formula.shape))], problem.p
    outputs = Slopes(*written_out(_freed(asked, problem.n, span), size), math.prod(formula.shape))
    both = [(switches, p), (_switches(asked, problem.n, span), p)]
    return Freed(p[span], p, changing and changing.at(p), limit_formulas, outputs, both)


def _switches(parts: list[Part], n: int, span: range) -> Switches:
    """Only the formulas under such operations are written out."""
    seen: set[Node] = set()
    nodes = [node for part in parts for node in walk(part.node, seen)]
    smooth = {each for node in nodes for each in _in_logaddexp(node)}
    found = [Part(node, numbered(node.shape)) for node in nodes if _switches_at_all(node) and node not in smooth]
    return Switches(written_out(_freed(found, n, span), n + len(span))[0])


def _switches_at_all(node: Any) -> bool:
    is_whole_power = node.op == Op.POWER and node.right.op == Op.NUMBER and node.right.data % 1 == 0
    return node.op in SWITCHING and not is_whole_power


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


def _changed(parts: list[Part], n: int, span: range) -> list[Part]:
    return [new for new, old in zip(_freed(parts, n, span), parts, strict=True) if new is not old]


def _freed(parts: list[Part], n: int, span: range) -> list[Part]:
    """A part that does not have the parameter stays the same object."""
    new: dict[Any, Node] = {}
    seen: set[Node] = set()
    for node in (node for part in parts if span for node in walk(part.node, seen)):
        if node.op == PARAMETER and np.size(node.data) and int(np.ravel(node.data)[0]) in span:
            new[node] = variable(node.data - span.start + n, node.owner)
        elif node.left in new or node.right in new:
            left, right = new.get(node.left, node.left), new.get(node.right, node.right)
            new[node] = replace(node, left=left, right=right, varies=True)
    return [Part(new[part.node], part.rows) if part.node in new else part for part in parts]
