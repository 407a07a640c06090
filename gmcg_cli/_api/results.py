"""What `minimize` and `Model.solve` share: SciPy's options and callbacks on the way in, its result on the way out."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.options import PARAMETERS, SAFEGUARDS, Options, checked, options_from
from gmcg_cli._solver.outcome import MESSAGES, Outcome, Progress, Stop

_SYNONYMS = {"tol": "delta", "maxiter": "max_iter", "gtol": "delta"}
_STATUS_CODES = {name: code for code, name in enumerate(MESSAGES)} | {"stopped": 99}


def settings_from(given: Mapping[str, Any], others: Iterable[str] = (), strict: bool = False) -> Options:
    """The solver's options among a user's. None means "not given", and of two names for one option the later counts.

    `others` are names that the caller reads itself. Any other name is an error if `strict`, and else a warning.
    """
    values: dict[str, Any] = {}
    choices = (*_SYNONYMS, *others, *PARAMETERS, *SAFEGUARDS)
    for key, value in given.items():
        name = _SYNONYMS.get(key, key)
        if name in PARAMETERS + SAFEGUARDS:
            values |= {} if value is None else {name: checked(name, value)}
        elif name == "integrality":
            if np.any(value):
                raise InputError("integer variables (integrality) are not supported")
        elif name not in choices:
            if strict:
                raise unknown("solver option", key, choices)
            warnings.warn(str(unknown("solver option", key, choices)), OptimizeWarning, stacklevel=3)
    return options_from(values)


def observer_for(
    callback: Callable[..., Any] | None,
    more: Callable[[Progress], Mapping[str, Any]] = lambda progress: {},
    result_type: type[OptimizeResult] = OptimizeResult,
    method: str = "auto",
) -> Observer | None:
    """SciPy's three forms: callback(intermediate_result), callback(x), and trust-constr's callback(x, state).

    `more` gives further fields of the state, or replaces some. `method` settles what SciPy's methods disagree on.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise InputError(f"callback must be callable, not {type(callback).__name__}")
    try:
        parameters = inspect.signature(callback).parameters
    except ValueError:  # a built-in
        parameters = inspect.Signature().parameters
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    takes_state = sum(p.default is p.empty for p in positional) == 2
    if method == "trust-constr":
        takes_state = len(positional) > 1 or any(p.kind == p.VAR_POSITIONAL for p in parameters.values())
    reported, began = 0, perf_counter()

    def state(now: Progress) -> OptimizeResult:
        fields = {"x": now.x.copy(), "fun": now.objective, "u": now.u.copy(), "nit": now.nit}
        fields |= {name: getattr(now, name) for name in ("constraint_norm", "gradient_norm", "complementarity")}
        return result_type({**fields, "execution_time": perf_counter() - began, **more(now)})

    def observe(now: Progress) -> None:
        nonlocal reported
        if now.nit <= reported:
            return
        reported = now.nit
        try:
            if set(parameters) == {"intermediate_result"}:
                answer = callback(intermediate_result=state(now))
                if isinstance(answer, bool | np.bool_) and answer and method != "slsqp":
                    raise StopIteration
            elif not takes_state:
                callback(now.x.copy())
            elif callback(now.x.copy(), state(now)):
                raise StopIteration
        except StopIteration:
            raise Stop("stopped") from None

    return observe


def result_fields(outcome: Outcome) -> dict[str, Any]:
    """The fields of an `OptimizeResult`, for the problem as it was minimised."""
    return {
        "x": outcome.x,
        "fun": outcome.objective,
        "jac": outcome.gradient,
        "u": outcome.u,
        "z": outcome.z,
        "success": outcome.status == "converged",
        "status": _STATUS_CODES[outcome.status],
        "reason": outcome.status,
        "message": outcome.message,
        "constraint_norm": outcome.constraint_norm,
        "gradient_norm": outcome.gradient_norm,
        "complementarity": outcome.complementarity,
        "second_order": outcome.second_order,
        "nit": outcome.work.nit,
        "nfev": outcome.work.nfv,
        "njev": outcome.work.ngr,
    }


def display_level(disp: Any) -> int:
    """0 for silence, 1 for a summary, and 2 for a line at each iteration too."""
    return 2 if isinstance(disp, Integral) and int(disp) > 1 else int(bool(disp))


def display(result: OptimizeResult) -> None:
    """What the option `disp` prints."""
    print(f"{result.message}\nObjective {result.fun:.10g} after {result.nit} iterations, {result.nfev} evaluations.")
