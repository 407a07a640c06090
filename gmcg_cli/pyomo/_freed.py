"""A solved model read once more, with some Params or fixed variables as further variables."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.compiled.freed import Freed
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.compiled.slopes import Slopes
from gmcg_cli._model.compiled.switches import Switches
from gmcg_cli._model.problem import first_few
from gmcg_cli.pyomo._expressions import Translator
from gmcg_cli.pyomo._folding import fold
from gmcg_cli.pyomo._gates import Gates
from gmcg_cli.pyomo._last_solve import LastSolve
from gmcg_cli.pyomo._problem import PyomoProblem, compiled

Formula = tuple[Any, Any]  # an expression, and what an error about it names


def freed(last: LastSolve, theta: list[Any], outputs: list[Formula]) -> Freed:
    problem, values = last.problem, last.values(theta)
    if not problem.is_unedited():
        raise InputError("the model's objective or constraints have been edited since its last solve; solve it again")
    if not np.isfinite(values).all():
        raise InputError(f"{first_few(~np.isfinite(values), lambda i: theta[i].name)} has no value")

    bodies = [(goal.expr, goal) for goal in problem.goals]
    bodies += [(row.to_bounded_expression()[1], row) for row in problem.rows]
    graph, roots, p = _read(last, theta, bodies)
    changing = compiled(graph, roots, (last.answer.problem.maximises,) * len(problem.goals)).at(p) if theta else None
    in_model = Switches(graph), p

    all_limits = _limits(problem) if theta else {}
    limits = {k: limit for k, limit in all_limits.items() if type(limit[0]) not in native_types}
    graph, roots, p = _read(last, theta, [*limits.values(), *outputs])
    of_limits = Slopes(graph, _pieces(roots[: len(limits)], list(limits)), 2 * (problem.n + problem.m))
    _check_limits(problem, all_limits, of_limits.values(np.append(last.answer.outcome.x, values), p))
    of_outputs = Slopes(graph, _pieces(roots[len(limits) :], range(len(outputs))), len(outputs))
    return Freed(values, p, changing, of_limits, of_outputs, [in_model, (Switches(graph), p)])


def _read(last: LastSolve, theta: list[Any], formulas: list[Formula]) -> tuple[Graph, Integers, Floats]:
    """The graph, the formulas' roots and p."""
    variables, is_freed = [*last.problem.variables, *theta], set(map(id, theta))
    fixed = [each for each in last.problem.parameters if each.is_variable_type() and id(each) not in is_freed]
    translator = Translator(variables, fixed, opened=True)
    for formula, owner in formulas:
        translator.add(formula, owner)
    if strangers := translator.variables[len(variables) :]:
        raise InputError(
            f"{strangers[0].name} is in no active objective or constraint, so the solve did not determine it"
        )

    graph, roots = translator.graph()
    p, gates = last.values(translator.parameters), Gates(graph)
    folded = fold(graph, roots, p)
    is_needed = np.isin(np.arange(len(p)), folded.needed_parameters(graph))
    if (unset := is_needed & np.isnan(p)).any():
        raise InputError(f"{first_few(unset, lambda i: translator.parameters[i].name)} has no value")
    return *gates.inserted(roots, len(p)), np.append(np.where(np.isnan(p), 1.0, p), gates.settings(folded))


def _limits(problem: PyomoProblem) -> dict[int, Formula]:
    """Those that were finite, by their place among the lower limits of x and c and then the upper ones."""
    pairs = [(variable.lower, variable.upper) for variable in problem.variables]
    pairs += [row.to_bounded_expression()[::2] for row in problem.rows]
    owners, is_finite = [*problem.variables, *problem.rows], np.isfinite(_numbers(problem))
    is_finite[: problem.n] &= ~problem.dropped
    is_finite[len(pairs) :][: problem.n] &= ~problem.dropped
    sides = [(pair[side], owner) for side in (0, 1) for pair, owner in zip(pairs, owners, strict=True)]
    return {k: side for k, side in enumerate(sides) if is_finite[k]}


def _check_limits(problem: PyomoProblem, limits: dict[int, Formula], of_formulas: Floats) -> None:
    """Each has to be what it was in the solve."""
    numbers = _numbers(problem)
    for k, (limit, owner) in limits.items():
        now = limit if type(limit) in native_types else of_formulas[k]
        if now is None or not math.isclose(now, numbers[k], rel_tol=1e-9, abs_tol=1e-14):
            raise InputError(f"the limits of {owner.name} have been edited since the last solve; solve the model again")


def _numbers(problem: PyomoProblem) -> Floats:
    low, high = problem.stated_limits
    return np.concatenate([problem.lower, low, problem.upper, high])


def _pieces(roots: Integers, rows: Sequence[int]) -> Pieces:
    return Pieces(roots, np.ones(len(roots)), np.array(rows, np.int64))
