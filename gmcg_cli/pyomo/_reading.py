"""Reading a Pyomo model: its formulas when they have changed, and its numbers at every solve."""

import math
import warnings
from functools import partial
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.numeric_types import native_types
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._model.nl.operators import about_jumps
from gmcg_cli._model.problem import first_few
from gmcg_cli.pyomo._expressions import Translator
from gmcg_cli.pyomo._gates import Gates
from gmcg_cli.pyomo._last_solve import forget
from gmcg_cli.pyomo._parameters import leaves_of, settled
from gmcg_cli.pyomo._problem import PyomoProblem, compiled

_HARMLESS = {pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.ExternalFunction, pyo.Set, pyo.RangeSet, Port}
_SUPPORTED = {pyo.Objective, pyo.Constraint, *_HARMLESS}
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
        self._graph, self._roots = translator.graph()
        self._gates = Gates(self._graph)
        self._inner = _inner_parameters(self._parameters, self._variables, rows)
        senses = tuple(goal.sense == pyo.maximize for goal in goals)
        self._compiled = compiled(*self._gates.inserted(self._roots, len(self._parameters)), senses)

    def __reduce__(self) -> tuple[Any, ...]:
        """A clone or a pickle of the model has None in its place."""
        return type(None), ()

    def fits(self, goals: list[Any], rows: list[Any]) -> bool:
        return (
            self._has_formulas_of(goals, rows)
            and all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self._variables)
        )

    def _has_formulas_of(self, goals: list[Any], rows: list[Any]) -> bool:
        sources = _sources(goals, rows)
        return (
            len(sources) == len(self._sources)
            and all(map(is_, sources, self._sources))
            and all(named.expr is content for named, content in self._named)
        )

    def now(self, suffixes: list[Any]) -> PyomoProblem:
        variables, rows = self._variables, self._rows
        lower, upper = _limits([row.to_bounded_expression(True)[::2] for row in rows])
        goal_roots, row_roots = np.split(self._roots, [len(self._goals)])
        has_limit = (lower != -np.inf) | (upper != np.inf)
        p, folded = settled(self._parameters, self._graph, np.append(goal_roots, row_roots[has_limit]))
        for variable in self._fixed:
            _check_fixed(variable)

        view = self._compiled.at(np.append(p, self._gates.settings(folded)))
        view.goals, view.rows, view.variables, view.suffixes = self._goals, rows, variables, suffixes
        view.parameters, view.dropped = self._parameters, ~folded.is_needed[: view.n]
        view.constraint_lower, view.constraint_upper = lower.copy(), upper.copy()
        view.stated_limits, view.inner = (lower, upper), self._inner
        view.is_unedited = partial(self._has_formulas_of, self._goals, rows)
        _read_variables(view)
        _free_constant_rows(view, folded.is_constant[row_roots])
        if (duals := view.sent("dual", rows)) is not None:
            view.u0 = -view.sign * duals
        if sides := [z for name in ("ipopt_zL_in", "ipopt_zU_in") if (z := view.sent(name, variables)) is not None]:
            view.z0 = -view.sign * np.sum(sides, axis=0)
        return view


def problem_of(model: Any) -> PyomoProblem:
    """The reading stays on the model, so that it serves any solver object and goes when the model does."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"gmcg solves a Pyomo model or block, not {type(model).__name__!r}")
    forget(model)
    if hasattr(model, "is_constructed") and not model.is_constructed():
        raise InputError(f"{_label(model)} is abstract; solve what its create_instance returns")
    blocks, others = categorize_valid_components(model, active=True, valid=_SUPPORTED, targets={pyo.Suffix})
    for kind, found in others.items():
        raise InputError(
            f"{found[0].name} is an active {kind.__name__}, which gmcg does not support; transform it first"
        )
    # One walk over the whole model lists a component once, however many References point to it.
    goals = list(model.component_data_objects(pyo.Objective, active=True))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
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


def _inner_parameters(parameters: list[Any], variables: list[Any], rows: list[Any]) -> list[Any]:
    """The Params and fixed variables inside formulas of Params, and inside limits."""
    limits = [limit for variable in variables for limit in (variable.lower, variable.upper)]
    limits += [limit for row in rows for limit in row.to_bounded_expression()[::2]]
    formulas = [each for each in parameters if each.is_expression_type()]
    return leaves_of([*formulas, *(limit for limit in limits if type(limit) not in native_types)])


def _label(model: Any) -> str:
    return "the model" if model.name in (None, "unknown") else model.name


def _read_variables(view: PyomoProblem) -> None:
    """A dropped variable is held at its value. If it has none, it gets the nearest to 0 within its bounds."""
    variables, dropped = view.variables, view.dropped
    discrete = np.array([not variable.is_continuous() for variable in variables], np.bool_) & ~dropped
    if discrete.any():
        names = first_few(discrete, view.variable_name)
        raise InputError(f"the model has integer variables ({names}); gmcg supports only continuous ones")
    view.x0 = np.array([variable.value or 0.0 for variable in variables], np.float64)
    view.lower, view.upper = _limits([variable.bounds for variable in variables])
    for i in np.flatnonzero(dropped).tolist():
        if variables[i].value is None:
            view.x0[i] = min(max(0.0, view.lower[i]), view.upper[i])
    view.lower[dropped] = view.upper[dropped] = view.x0[dropped]


def _check_fixed(variable: Any) -> None:
    value, (lower, upper) = variable.value, variable.bounds
    if value is None:  # which is allowed in a term that is dropped
        return
    if (lower is not None and value < lower - _SLACK) or (upper is not None and value > upper + _SLACK):
        raise InfeasibleConstraintException(f"{variable.name} is fixed at {value:g}, outside its bounds {lower, upper}")


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[Floats, Floats]:
    return (
        np.array([-math.inf if lower is None else lower for lower, _ in pairs], np.float64),
        np.array([math.inf if upper is None else upper for _, upper in pairs], np.float64),
    )


def _free_constant_rows(view: PyomoProblem, folds_to_constant: Flags) -> None:
    """Fixed variables and zeros leave rows with no variable. One that does not hold stays, for the run to name."""
    has_no_slopes = (view.lifted() or view).jacobian_pattern.lengths()[: view.m] == 0  # as x - x has none
    if (constant := folds_to_constant | has_no_slopes).any():
        c = view.constraints(view.x0)
        holds = constant & (view.constraint_lower - _SLACK <= c) & (c <= view.constraint_upper + _SLACK)
        view.constraint_lower[holds], view.constraint_upper[holds] = -np.inf, np.inf
