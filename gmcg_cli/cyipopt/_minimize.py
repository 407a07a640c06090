"""cyipopt's `minimize_ipopt`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gmcg_cli._api.minimize import _limits, _listed, _within_memory
from gmcg_cli._api.results import observer_for
from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.run import run
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._model.functions.problem import CallbackProblem
from gmcg_cli._model.functions.user_functions import Constraint, Objective, given_steps, real_array
from gmcg_cli._model.problem import moved_in
from gmcg_cli._model.scaled import Scales
from gmcg_cli.cyipopt import _options
from gmcg_cli.cyipopt._approximated import Approximated
from gmcg_cli.cyipopt._callbacks import Delivery
from gmcg_cli.cyipopt._functions import Functions, as_constraint, for_scipy, with_keywords
from gmcg_cli.cyipopt._info import info_of


def minimize_ipopt(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> optimize.OptimizeResult:
    """Minimise ``fun(x, *args, **kwargs)``, with the arguments of `scipy.optimize.minimize` and Ipopt's options.

    A constraint's dict may also have `kwargs`, ``hess(x, v)``, and ``jac=True`` if its function returns the Jacobian
    too. `disp` and `maxiter` stand for `print_level` and `max_iter`, and `eps` is the first step of differences.
    With a `method`, the call goes to SciPy.

    The result has x, fun, success, status, message, nit, nfev, njev, and the `info` of `Problem.solve`.
    """
    for name, mapping in (("kwargs", kwargs), ("options", options)):
        if not (mapping is None or isinstance(mapping, Mapping)):
            raise InputError(f"{name} must be a dict, not {type(mapping).__name__}")
    start = np.atleast_1d(real_array("x0", x0))
    if start.ndim != 1 or not start.size:
        raise InputError(f"x0 must have one dimension and at least one entry, not shape {start.shape}")
    is_one_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2 and not any(map(np.ndim, bounds))
    sides = _limits([bounds] if is_one_pair else bounds, len(start))
    if method is not None:
        fun, jac, hess, hessp = (with_keywords(function, kwargs) for function in (fun, jac, hess, hessp))
        bounds = None if bounds is None else optimize.Bounds(*sides)
        rows = [for_scipy(constraint) for constraint in _listed(constraints)]
        return optimize.minimize(fun, start, args, method, jac, hess, hessp, bounds, rows, tol, callback, options)

    given = {_options.decoded(key): value for key, value in (options or {}).items()}
    steps = given_steps("eps", given.pop("eps", None), len(start), relative=False)
    settings = _settings(given, tol)
    infinities = _options.take_infinities(settings)
    box = _options.opened(*sides, infinities)
    start = moved_in(start, np.asarray(box.lower), np.asarray(box.upper))
    use_hessians = _options.choose_hessian(settings, supplied=True)
    objective = Functions(fun, jac, hess, hessp, args if isinstance(args, tuple) else (args,), kwargs)
    named = {f"constraints[{k}]": constraint for k, constraint in enumerate(_listed(constraints))}
    built: list[CallbackProblem] = []  # more than one if the objective is scaled

    def build(scales: Scales) -> CallbackProblem:
        value, gradient, hessian, product = objective.times(scales.objective)
        scaled = Objective(value, (), gradient, hessian, product, box, steps)
        rows = [Constraint(name, as_constraint(name, each), start, box, steps) for name, each in named.items()]
        for row in rows:
            row.lower, row.upper = map(np.asarray, _options.opened(row.lower, row.upper, infinities))
        problem = CallbackProblem(start, box, scaled, rows, use_hessians)
        problem.maximises = scales.objective < 0
        built.append(problem)
        return problem

    sign = np.sign(settings.given.get("obj_scaling_factor", 1.0))
    observer = observer_for(callback, lambda now: {"fun": sign * now.objective, "u": sign * now.u})
    with _within_memory(len(start)), Delivery(), np.errstate(all="ignore"):
        answer = run(Approximated(build), settings, partial(print, flush=True), observer)
        info = info_of(answer, settings)
    return optimize.OptimizeResult(
        x=info["x"],
        fun=info["obj_val"],
        success=info["status"] == 0,
        status=info["status"],
        message=info["status_msg"],
        info=info,
        nit=answer.outcome.work.nit,
        nfev=sum(problem.parts[0].fun.calls for problem in built),
        njev=sum(problem.parts[0].gradients for problem in built),
    )


def _settings(given: dict[str, Any], tol: float | None) -> Settings:
    """It is silent by default. An option under Ipopt's own name counts over SciPy's."""
    disp = given.pop("disp", None) or 0
    of_scipy = {"print_level": int(disp) if isinstance(disp, bool) else disp, "max_iter": given.pop("maxiter", None)}
    merged = {**of_scipy, "tol": tol, **given}
    return _options.settings_of(dict(_options.checked_option(*pair) for pair in merged.items() if pair[1] is not None))
