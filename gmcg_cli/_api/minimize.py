"""`minimize`, with the arguments and the result of `scipy.optimize.minimize`."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from gmcg_cli._api.hessian_choice import solve_choosing
from gmcg_cli._api.results import display, display_level, observer_for, result_fields, settings_from
from gmcg_cli._api.scipy_fields import point_fields, slsqp_multipliers, state_fields
from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.derivative_check import check_derivatives
from gmcg_cli._model.functions.problem import CallbackProblem
from gmcg_cli._model.functions.user_functions import Constraint, Objective, as_matrix, given_steps, real_array
from gmcg_cli._model.problem import check_limits, moved_in
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.log import iteration_log
from gmcg_cli._solver.methods import method_name
from gmcg_cli._solver.options import number
from gmcg_cli._solver.outcome import Progress

_OWN_OPTIONS = (
    *("method", "ftol", "disp", "verbose", "iprint"),
    *("check_derivatives", "hess_sparsity", "eps", "finite_diff_rel_step"),
)
_IGNORED_OPTIONS = (  # they tune the insides of SciPy's methods
    *("xtol", "barrier_tol", "sparse_jacobian", "factorization_method", "workers", "initial_tr_radius"),
    *("initial_constr_penalty", "initial_barrier_parameter", "initial_barrier_tolerance"),
)
_NO_LIMIT = {"tol": (0, sys.float_info.min), "gtol": (0, sys.float_info.min), "maxiter": (np.inf, sys.maxsize // 2)}
_LEAST_FROM_FTOL = 1e-8  # `ftol` is about F, whose error is of the order of delta squared


class Result(OptimizeResult):
    def explain(self) -> str:
        """What went wrong and where to look. A run that did not fail gets one line."""
        return self._account


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimise ``fun(x, *args)`` subject to bounds and constraints. No function is evaluated outside the bounds.

    The arguments mean what they do in `scipy.optimize.minimize`, to which this function can be passed as `method`.
    `method` is "auto" (the default), "gmcg", "bp", "cg", "ipopt", "uno", "slsqp" or "trust-constr". `tol` bounds the
    2-norms of the violations and of the Lagrangian's gradient (default 1e-6). Derivatives may be dense or sparse, and
    those left out are differenced. Options: those of SLSQP and trust-constr, `time_limit`, `check_derivatives`,
    `hess_sparsity`, and a config file's parameters and safeguards. `hessian="limited-memory"` is taken unasked where
    the Hessian to be differenced is large and dense.

    The result also has the multipliers `u` and `z`, with L = F + u.c + z.x, `constraint_norm`, `gradient_norm`,
    `complementarity`, `second_order`, and `reason`, the status as a word. `result.explain()` gives the account of a
    failure. Bad input raises `ValueError`.
    """
    began, given = perf_counter(), {"method": method, "tol": tol, **more_options, **(options or {})}
    for key, (endless, stand_in) in _NO_LIMIT.items():
        if np.array_equal(given.get(key), endless):  # type: ignore[arg-type]
            given[key] = stand_in
    settings, name = settings_from(given, _OWN_OPTIONS + _IGNORED_OPTIONS), method_name(given["method"] or "auto")
    if given.get("ftol") is not None and not settings.absolute:
        settings = replace(settings, delta=max(number("ftol", given["ftol"]), _LEAST_FROM_FTOL))
    start = np.atleast_1d(real_array("x0", x0))
    if start.ndim != 1 or not start.size:
        raise InputError(f"x0 must have one dimension and at least one entry, not shape {start.shape}")
    n, bounded = len(start), bounds is not None
    lower, upper = _limits(bounds, n)
    box, start = Box(lower, upper), moved_in(start, lower, upper)
    steps = given_steps("finite_diff_rel_step", given.get("finite_diff_rel_step"), n, relative=True)
    steps = steps or given_steps("eps", given.get("eps"), n, relative=False)

    with np.errstate(all="ignore"), _within_memory(n):
        objective = Objective(fun, args if isinstance(args, tuple) else (args,), jac, hess, hessp, box, steps)
        rows = [Constraint(f"constraints[{k}]", c, start, box, steps) for k, c in enumerate(_listed(constraints))]
        if settings.hessian == "exact" and not (objective.has_second and all(row.has_second for row in rows)):
            raise InputError("hessian='exact' needs hess for the objective and for every nonlinear constraint")
        sparsity = given.get("hess_sparsity")
        sparsity = None if sparsity is None else as_matrix("hess_sparsity", sparsity, (n, n))
        problem = CallbackProblem(start, box, objective, rows, settings.hessian != "differences", sparsity)
    if any(row.keep_feasible for row in rows):
        message = "keep_feasible holds for bounds only: a constraint may be violated on the way to the solution"
        warnings.warn(message, OptimizeWarning, stacklevel=2)
    if given.get("check_derivatives"):
        check_derivatives(problem)

    observer = observer_for(callback, lambda now: state_fields(problem, now, bounded, name), method=name)
    verbosity = given.get("verbose") or (given.get("iprint", display_level(given["disp"])) if given.get("disp") else 0)
    log = iteration_log(problem, print) if verbosity > 1 else None
    with np.errstate(all="ignore"), _within_memory(n):
        outcome = solve_choosing(problem, name, settings, _watching(box, log, observer))
    outcome = replace(outcome, x=box.clip(outcome.x))  # where the functions were evaluated, if a peer strayed
    at_point = point_fields(problem, outcome.x, outcome.u, outcome.z, bounded)  # with the counts of the run alone
    outcome = explained(problem, outcome, settings.delta)
    result = Result(result_fields(outcome) | at_point)
    object.__setattr__(result, "_account", outcome.explain())  # an assignment would make it a field
    result.update(jac=result.grad, multipliers=slsqp_multipliers(problem, outcome.u), method=name)
    result.update(niter=result.nit, cg_niter=outcome.work.ncg, execution_time=perf_counter() - began)
    if verbosity > 0:
        display(result)
    return result


def _listed(constraints: Any) -> list[Any]:
    if constraints is None:
        return []
    return list(constraints) if np.iterable(constraints) and not isinstance(constraints, Mapping) else [constraints]


def _limits(bounds: Any, n: int) -> tuple[Floats, Floats]:
    """None or NaN stands for no limit, and a single limit holds for every variable."""
    try:
        if isinstance(bounds, Bounds):
            sides = [bounds.lb, bounds.ub]
        else:
            pairs = [] if bounds is None else list(bounds)
            sides = [[np.squeeze(limit)[()] for limit in side] for side in zip(*pairs, strict=True)] or [None, None]
        lower, upper = (np.broadcast_to(np.array(side, np.float64), n) for side in sides)
    except (TypeError, ValueError):
        raise InputError(f"bounds must be a Bounds object or (min, max) pairs, for the {n} entries of x0") from None
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    check_limits(lower, upper, "x[{}]".format)
    return lower, upper


@contextmanager
def _within_memory(n: int) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        advice = "give sparse derivatives, or use hessian='limited-memory' with the method auto"
        raise TooLarge(f"n = {n:,} is too large for memory with these derivatives: {advice}") from error


def _watching(box: Box, *observers: Observer | None) -> Observer:
    """A callback sees no point outside the box either."""

    def observe(now: Progress) -> None:
        for observer in filter(None, observers):
            observer(now._replace(x=box.clip(now.x)))

    return observe
