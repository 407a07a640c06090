"""cyipopt's `Problem`."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.run import Source, applied_scales, run
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.derivative_check import check_derivatives
from gmcg_cli._model.functions.user_functions import real_array
from gmcg_cli._model.problem import check_limits
from gmcg_cli._model.scaled import Scales
from gmcg_cli._solver.options import number
from gmcg_cli.cyipopt import _options
from gmcg_cli.cyipopt._approximated import Approximated, without_hessian
from gmcg_cli.cyipopt._callbacks import Delivery, callbacks_of
from gmcg_cli.cyipopt._declared import Declared
from gmcg_cli.cyipopt._info import info_of
from gmcg_cli.cyipopt._intermediate import Intermediate


class _SizeError(InputError, TypeError):
    """cyipopt raises `TypeError` for a bad n or m."""


class Problem:
    """Minimise f(x) subject to cl <= g(x) <= cu and lb <= x <= ub, with n variables and m constraints.

    The callbacks are methods of `problem_obj`, or of a subclass of this one:

    - ``objective(x)`` and ``gradient(x)``; if m > 0, ``constraints(x)`` and ``jacobian(x)`` too.
    - ``hessian(x, lagrange, obj_factor)``, optional: the second derivatives of obj_factor f + lagrange.g.
    - ``jacobianstructure()`` and ``hessianstructure()``, optional: the rows and the columns of the values that those
      two return. By default they are the whole Jacobian and the Hessian's lower triangle, row by row.
    - ``intermediate(alg_mod, iter_count, obj_value, inf_pr, inf_du, mu, d_norm, regularization_size, alpha_du,
      alpha_pr, ls_trials)``, optional: called at each iteration. Returning False stops the run.

    A limit that is left out, or is 1e19 or more in size, stands for none.
    """

    # The attributes have two underscores, so that a subclass's own cannot replace them.

    def __init__(
        self,
        n: int,
        m: int,
        problem_obj: Any = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        cl: ArrayLike | None = None,
        cu: ArrayLike | None = None,
    ) -> None:
        for name, size, least in (("n", n, 1), ("m", m, 0)):
            if not isinstance(size, Integral) or size < least:
                raise _SizeError(f"{name} must be an integer of at least {least}, not {size!r}")
        if m and cl is None and cu is None:
            raise InputError(f"with m = {m} constraints, give cl or cu or both")
        self.__n, self.__m = int(n), int(m)
        self.__bounds = _vector("lb", lb, n, -np.inf), _vector("ub", ub, n, np.inf)
        self.__limits = _vector("cl", cl if m else None, m, -np.inf), _vector("cu", cu if m else None, m, np.inf)
        self.__callbacks = callbacks_of(self if problem_obj is None else problem_obj, m)
        self.__options: dict[str, Any] = {}
        self.__scales = Scales()
        self.__intermediate: Intermediate | None = None

    def add_option(self, keyword: str | bytes, val: Any) -> None:
        """Set one of Ipopt's options, or of gmcg's. An unknown name or a bad value raises `TypeError`."""
        keyword, val = _options.checked_option(keyword, val)
        self.__options.pop(keyword, None)  # of two names for one option, the one that was set last counts
        self.__options[keyword] = val

    def set_problem_scaling(
        self, obj_scaling: float = 1.0, x_scaling: ArrayLike | None = None, g_scaling: ArrayLike | None = None
    ) -> None:
        """Factors for f, x and g, used if nlp_scaling_method is user-scaling. A negative `obj_scaling` maximises."""
        if not (objective := number("obj_scaling", obj_scaling)):
            raise InputError("obj_scaling must not be 0")
        self.__scales = Scales(
            objective, _factors("x_scaling", x_scaling, self.__n), _factors("g_scaling", g_scaling, self.__m)
        )

    def solve(
        self, x: ArrayLike, lagrange: ArrayLike | None = (), zl: ArrayLike | None = (), zu: ArrayLike | None = ()
    ) -> tuple[Floats, dict[str, Any]]:
        """Start from x, and from the multipliers too if warm_start_init_point is yes. Returns the last x, and `info`.

        `info` has x, g, obj_val, mult_g, mult_x_L, mult_x_U, status (0 for success) and status_msg.
        """
        settings = _options.settings_of(self.__options)
        with Delivery(), np.errstate(all="ignore"):
            source = self.__source(settings, x, lagrange, zl, zu)
            callback = self.__callbacks.get("intermediate")
            watcher = Intermediate(callback, source.problem, applied_scales(source, settings)) if callback else None
            self.__intermediate = watcher
            try:
                answer = run(source, settings, partial(print, flush=True), watcher)
            finally:
                self.__intermediate = None
            info = info_of(answer, settings)
        return info["x"], info

    def get_current_iterate(self, scaled: bool = False) -> dict[str, Floats] | None:
        """x, g, mult_g, mult_x_L and mult_x_U. Call it from `intermediate`; other callbacks get None."""
        return self.__watcher("get_current_iterate").iterate(scaled)

    def get_current_violations(self, scaled: bool = False) -> dict[str, Floats] | None:
        """x_L_violation, x_U_violation, g_violation, compl_x_L, compl_x_U, compl_g and grad_lag_x, likewise."""
        return self.__watcher("get_current_violations").violations(scaled)

    def close(self) -> None:
        """cyipopt frees Ipopt's memory here. gmcg holds none between solves, and closes `output_file` after each."""

    def __watcher(self, asker: str) -> Intermediate:
        if not self.__intermediate:
            raise RuntimeError(f"{asker} works only during a solve, from the callback intermediate")
        return self.__intermediate

    def __source(self, settings: Settings, x: Any, lagrange: Any, zl: Any, zu: Any) -> Source:
        """The problem for one solve. It takes the options that concern it out of `settings.idle`."""
        n, m = self.__n, self.__m
        x0 = _vector("the start x", x, n)
        multipliers = _multipliers("lagrange", lagrange, m), _multipliers("zl", zl, n), _multipliers("zu", zu, n)
        infinities, differenced = _options.take_infinities(settings), _options.take_differenced(settings)
        bounds, limits = (_options.opened(*sides, infinities) for sides in (self.__bounds, self.__limits))
        use_hessian = _options.choose_hessian(settings, supplied="hessian" in self.__callbacks and not differenced)

        declared = Declared(self.__callbacks, x0, bounds, limits, use_hessian)
        check_limits(declared.lower, declared.upper, declared.variable_name)
        check_limits(declared.constraint_lower, declared.constraint_upper, declared.constraint_name)
        if settings.given["warm_start_init_point"] and any(part.any() for part in multipliers):
            declared.u0, declared.z0 = multipliers[0], multipliers[2] - multipliers[1]

        if _options.take_derivative_test(settings) and not differenced:
            _report_on_derivatives(declared)

        scales = self.__scales._replace(objective=abs(self.__scales.objective))
        if self.__scales.objective < 0 and settings.given.get("nlp_scaling_method") == "user-scaling":
            settings.given["obj_scaling_factor"] = -settings.given.get("obj_scaling_factor", 1.0)
        if use_hessian:
            return Source(declared, lambda: scales)
        return Approximated(partial(without_hessian, declared, differenced), lambda: scales)


def _report_on_derivatives(problem: Declared) -> None:
    """As in Ipopt, the solve goes ahead whatever is found."""
    try:
        check_derivatives(problem)
    except InputError as finding:
        print(f"derivative_test: {finding}")
    else:
        print("derivative_test: the derivatives agree with differences")


def _vector(name: str, given: Any, length: int, default: float | None = None) -> Floats:
    if given is None and default is not None:
        return np.full(length, default)
    values = real_array(name, given).ravel()
    if len(values) != length:
        raise InputError(f"{name} has {len(values)} entries, but should have {length}")
    if np.isnan(values).any():
        raise InputError(f"entry {np.flatnonzero(np.isnan(values))[0]} of {name} is not a number")
    return values


def _multipliers(name: str, given: Any, length: int) -> Floats:
    """An empty list stands for zeros."""
    return _vector(name, given if np.size(given) else None, length, 0.0)


def _factors(name: str, given: Any, length: int) -> Floats:
    factors = _vector(name, given, length, 1.0)
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise InputError(f"every entry of {name} must be finite and above 0")
    return factors
