"""The present values of a model's parameters, and what they leave of its formulas."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli.pyomo._expressions import Translator
from gmcg_cli.pyomo._folding import Folded, fold

_OWNER = SimpleNamespace(name="a formula of Params")


def settled(parameters: list[Any], graph: Graph, roots: Integers) -> tuple[Floats, Folded]:
    """p, and the graph folded with it. Only the parameters that the roots then need must have a value."""
    p = _values(parameters)
    failed = [i for i in np.flatnonzero(np.isnan(p)).tolist() if parameters[i].is_expression_type()]
    if failed:  # Pyomo computes all of a formula, also what a 0 or an Expr_if drops
        inner, inner_graph, inner_roots = _opened([parameters[i] for i in failed])
        p[failed] = fold(inner_graph, inner_roots, _values(inner)).values[inner_roots]

    folded = fold(graph, roots, p)
    is_needed = np.zeros(len(p), np.bool_)
    is_needed[folded.needed_parameters(graph)] = True
    undefined = [parameters[i] for i in np.flatnonzero(is_needed & np.isnan(p))]
    if undefined:
        _check_have_values(undefined)
    if folded.has_undefined_condition:
        cause = undefined[0] if undefined else "a formula of fixed variables"
        raise InputError(f"the condition of an Expr_if is undefined, because {cause} is")
    p[~is_needed & ~np.isfinite(p)] = 1.0  # so that 0 times it is 0
    return p, folded


def _values(parameters: list[Any]) -> Floats:
    return np.array([number(each) for each in parameters], np.float64)


def number(parameter: Any) -> float:
    """NaN for what has no value, or none that is a real number."""
    try:
        return float(parameter(exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def leaves_of(formulas: list[Any]) -> list[Any]:
    """The single Params and fixed variables in formulas that have nothing else."""
    found, seen, pending = [], set(), list(formulas)
    while pending:
        item = pending.pop()
        if type(item) not in native_types and id(item) not in seen:
            seen.add(id(item))
            if item.is_expression_type():
                pending += item.args
            elif not item.is_constant():
                found.append(item)
    return found


def _opened(formulas: list[Any]) -> tuple[list[Any], Graph, Integers]:
    """The single Params and fixed variables in them, and their graph and roots."""
    translator = Translator(opened=True)
    for formula in formulas:
        translator.add(formula, _OWNER)
    return translator.parameters, *translator.graph()


def _check_have_values(formulas: list[Any]) -> None:
    """A formula that is merely undefined, as log(-1) is, is left for the run to report with its constraint."""
    parameters, graph, roots = _opened(formulas)
    p = _values(parameters)
    for i in fold(graph, roots, p).needed_parameters(graph):
        if not math.isnan(p[i]) or parameters[i].is_expression_type():
            continue
        name, value = parameters[i].name, parameters[i](exception=False)
        if value is None:
            raise InputError(f"{name} {'is fixed but ' * parameters[i].is_variable_type()}has no value")
        if not isinstance(value, float):
            raise InputError(f"{name} is {value!r}, which is not a real number")
