"""Derivatives by parameters: the formulas again, with some entries of p as further variables after those of x."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.compiled.lowering import lower, written_out
from gmcg_cli._model.compiled.problem import CompiledModel, CompiledProblem
from gmcg_cli._model.compiled.slopes import Slopes
from gmcg_cli._model.formulas.formulation import Part
from gmcg_cli._model.formulas.nodes import PARAMETER, Node, numbered, variable, walk


class Freed(NamedTuple):
    """The formulas here take x and then `theta`, and have `p` for the other parameters."""

    theta: Floats
    p: Floats
    problem: CompiledProblem | None  # the terms of F and c that have theta in them, and perhaps others
    limits: Slopes  # the lower limits of x and c and then the upper ones, as far as they have theta in them
    outputs: Slopes  # what the derivatives are asked of


def freed_model(problem: CompiledModel, span: range, formula: Node) -> Freed:
    """For the entries `span` of p, which are one parameter's or none. The model's part is made once for all solves."""
    size = problem.n + len(span)
    if span not in problem.derived:
        all_parts = *problem.parts, problem.limit_parts
        objective, constraints, limits = (_changed(parts, problem.n, span) for parts in all_parts)
        changing = None
        if objective or constraints:
            changing = CompiledProblem(np.zeros(size), problem.m, lower(objective, constraints, size))
        problem.derived[span] = changing, Slopes(*written_out(limits, size), len(problem.limits))
    changing, limit_formulas = problem.derived[span]
    rows = numbered(formula.shape)
    outputs = Slopes(*written_out(_freed([Part(formula, rows)], problem.n, span), size), rows.size)
    return Freed(problem.p[span], problem.p, changing and changing.at(problem.p), limit_formulas, outputs)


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
