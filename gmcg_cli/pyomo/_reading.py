"""Reading a Pyomo model: its formulas when they have changed, and its numbers at every solve."""

import math
import warnings
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.nl.operators import about_jumps
from gmcg_cli._model.problem import first_few
from gmcg_cli.pyomo._expressions import Translator
from gmcg_cli.pyomo._problem import PyomoProblem, compiled

_HARMLESS = {pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.ExternalFunction, pyo.Set, pyo.RangeSet, Port}
_READ = pyo.Objective, pyo.Constraint, pyo.Suffix
_SLACK = 1e-8  # by which Pyomo lets what is fixed miss its limits


class _Reading:
    def __init__(self, model: Any, goals: list[Any], rows: list[Any]) -> None:
        self._goals, self._rows, self._sources = goals, rows, _sources(goals, rows)
        translator = Translator()
        for goal in goals:
            translator.add(goal.expr, goal)
        for row in rows:
            translator.add(row.to_bounded_expression()[1], row)
        self._variables, self._parameters, self._named = translator.variables, translator.parameters, translator.named
        self._fixed = [each for each in self._parameters if each.is_variable_type()]
        if not (self._variables or self._fixed):
            raise InputError(f"{_label(model)} has no variables in an active objective or constraint")
        if translator.jumps:
            warnings.warn(about_jumps(_label(model), sorted(translator.jumps)), stacklevel=1)
        self._compiled = compiled(*translator.graph(), tuple(goal.sense == pyo.maximize for goal in goals))

    def __reduce__(self) -> tuple[Any, ...]:
        """A clone or a pickle of the model has None in its place."""
        return type(None), ()

    def fits(self, goals: list[Any], rows: list[Any]) -> bool:
        sources = _sources(goals, rows)
        return (
            len(sources) == len(self._sources)
            and all(map(is_, sources, self._sources))
            and all(named.expr is content for named, content in self._named)
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self._variables)
        )

    def now(self, suffixes: list[Any]) -> PyomoProblem:
        variables, rows = self._variables, self._rows
        view = self._compiled.at(np.array([_value(each) for each in self._parameters], np.float64))
        view.goals, view.rows, view.variables, view.suffixes = self._goals, rows, variables, suffixes
        if (discrete := np.array([not variable.is_continuous() for variable in variables])).any():
            names = first_few(discrete, view.variable_name)
            raise InputError(f"the model has integer variables ({names}); gmcg supports only continuous ones")
        for variable in self._fixed:
            _check_fixed(variable)
        view.x0 = np.array([variable.value or 0.0 for variable in variables], np.float64)
        view.lower, view.upper = _limits([variable.bounds for variable in variables])
        view.constraint_lower, view.constraint_upper = _limits([row.to_bounded_expression(True)[::2] for row in rows])
        _free_constant_rows(view)
        if (duals := view.sent("dual", rows)) is not None:
            view.u0 = -view.sign * duals
        if sides := [z for name in ("ipopt_zL_in", "ipopt_zU_in") if (z := view.sent(name, variables)) is not None]:
            view.z0 = -view.sign * np.sum(sides, axis=0)
        return view


def problem_of(model: Any) -> PyomoProblem:
    """The reading stays on the model, so that it serves any solver object and goes when the model does."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"gmcg solves a Pyomo model or block, not {type(model).__name__!r}")
    if hasattr(model, "is_constructed") and not model.is_constructed():
        raise InputError(f"{_label(model)} is abstract; solve what its create_instance returns")
    blocks, others = categorize_valid_components(model, active=True, valid=_HARMLESS, targets=set(_READ))
    for kind, found in others.items():
        raise InputError(
            f"{found[0].name} is an active {kind.__name__}, which gmcg does not support; transform it first"
        )
    goals, rows = (
        [each for block in blocks[kind] for each in block.component_data_objects(kind, active=True, descend_into=False)]
        for kind in _READ[:2]
    )
    if len(goals) > 1:
        raise InputError(f"{goals[0].name} and {goals[1].name} are both active, and gmcg takes one objective")
    reading = vars(model).get("_gmcg_reading")
    if reading is None or not reading.fits(goals, rows):
        reading = vars(model)["_gmcg_reading"] = _Reading(model, goals, rows)
    suffixes = (block.component_objects(pyo.Suffix, active=True, descend_into=False) for block in blocks[pyo.Suffix])
    return reading.now([suffix for found in suffixes for suffix in found])


def _sources(goals: list[Any], rows: list[Any]) -> list[Any]:
    """Pyomo's expressions do not change, so the same objects mean the same formulas."""
    return [*(goal.sense for goal in goals), *goals, *rows, *(each.expr for each in (*goals, *rows))]


def _label(model: Any) -> str:
    return "the model" if model.name in (None, "unknown") else model.name


def _value(parameter: Any) -> float:
    """NaN for a formula that is undefined, as it may be in a branch that is not taken."""
    try:
        value = parameter(exception=False)
    except (ArithmeticError, ValueError):
        value = None
    if value is None and not parameter.is_expression_type():
        raise InputError(f"{parameter.name} {'is fixed but ' * parameter.is_variable_type()}has no value")
    return math.nan if value is None or isinstance(value, complex) else value


def _check_fixed(variable: Any) -> None:
    value, (lower, upper) = variable.value, variable.bounds
    if (lower is not None and value < lower - _SLACK) or (upper is not None and value > upper + _SLACK):
        raise InfeasibleConstraintException(f"{variable.name} is fixed at {value:g}, outside its bounds {lower, upper}")


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    return (
        np.array([-math.inf if lower is None else lower for lower, _ in pairs], np.float64),
        np.array([math.inf if upper is None else upper for _, upper in pairs], np.float64),
    )


def _free_constant_rows(view: PyomoProblem) -> None:
    """Fixing variables leaves rows with none. One that does not hold stays, for the run to name."""
    if (constant := (view.lifted() or view).jacobian_pattern.lengths()[: view.m] == 0).any():
        c = view.constraints(view.x0)
        holds = constant & (view.constraint_lower - _SLACK <= c) & (c <= view.constraint_upper + _SLACK)
        view.constraint_lower[holds], view.constraint_upper[holds] = -np.inf, np.inf
