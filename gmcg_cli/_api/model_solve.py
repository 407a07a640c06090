"""What `Model.solve` does. A control loop comes through here a thousand times a second, so it does little."""

import os
import threading
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

from gmcg_cli._api.model_result import Result, result_of
from gmcg_cli._api.results import display, display_level, observer_for, settings_from
from gmcg_cli._api.solution_files import read_start
from gmcg_cli._api.solution_matching import matched
from gmcg_cli._api.starts import checked_start, matched_start
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._model.formulas.model import Model, formulation_of
from gmcg_cli._model.problem import Start
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.log import iteration_log
from gmcg_cli._solver.methods import method_name
from gmcg_cli._solver.outcome import Interrupted, Progress
from gmcg_cli._solver.solve import solve

_DEFAULTS = settings_from({})
_compiling = threading.Lock()


def solve_model(
    model: Model, method: str, start: Any, callback: Callable[..., Any] | None, disp: int, options: dict[str, Any]
) -> Result:
    began = perf_counter()
    settings = settings_from(options, others=("start", "callback", "disp"), strict=True) if options else _DEFAULTS
    name, problem = method_name(method or "auto"), _as_it_stands(model)
    x, u, z = (None, None, None) if start is None else _start(problem, start)
    if problem.maximises:
        u, z = (None if multipliers is None else -multipliers for multipliers in (u, z))
    result_type: Any = partial(Result, model, problem)
    observer = observer_for(callback, partial(_in_users_sign, problem.sign), result_type)
    level = display_level(disp or options.get("disp"))
    if level > 1:
        observer = _logging(problem, observer)
    try:
        outcome = solve(problem, name, settings, observer, x, u, z, own_units=True)
    except Interrupted as interrupt:
        vars(interrupt)["result"] = result_of(model, problem, interrupt.outcome, name, perf_counter() - began)
        raise
    result = result_of(model, problem, outcome, name, perf_counter() - began)
    if level:
        display(result)
    return result


def _logging(problem: CompiledModel, observer: Observer | None) -> Observer:
    log = iteration_log(problem, print, problem.sign)

    def observe(now: Progress) -> None:
        log(now)
        if observer:
            observer(now)

    return observe


def _as_it_stands(model: Model) -> CompiledModel:
    """A problem for this solve alone, with the parameters' present values. The code is kept until the model grows."""
    source = formulation_of(model)
    p = source.present_values()
    if source.compiled is None or source.compiled.extent != source.extent:
        with _compiling:
            if source.compiled is None or source.compiled.extent != source.extent:
                source.compiled = CompiledModel(model)
    return source.compiled.at(p)


def _start(problem: CompiledModel, start: Any) -> Start:
    if isinstance(start, dict) and (layout := getattr(start, "_blocks", None)):  # a result, perhaps a pickled one
        given = {key: dict.get(start, key) for key in "xuz"}
        if layout is problem.layout:
            return checked_start(problem, given, "start")
        return matched_start(problem, problem.layout, given, layout)
    if isinstance(start, str | os.PathLike):
        return read_start(Path(start).expanduser(), problem)
    if isinstance(start, Mapping) and ("variable_names" in start or "arrays" in start):  # a loaded JSON solution
        start = matched(Path("start"), problem, dict(start))
    return checked_start(problem, start if isinstance(start, Mapping) else {"x": start}, "start")


def _in_users_sign(sign: float, now: Progress) -> dict[str, Any]:
    return {"fun": sign * now.objective, "u": sign * now.u, "z": 0.0 * now.x if now.z is None else sign * now.z}
