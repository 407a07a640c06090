"""Ipopt with MUMPS, as shipped in CasADi. Values cross in shared buffers, with no conversion."""

import io
import math
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

import numpy as np
from threadpoolctl import OpenBLASController, register

from gmcg_cli._errors import BadOption, import_extra, unknown
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.peers.native import NativePeer
from gmcg_cli._solver.peers.peer import NEVER

casadi = import_extra("casadi", "ipopt")
casadi.has_nlpsol("ipopt")  # loads the library now, so that its BLAS can be pinned

_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}  # an ipopt.opt would change runs unrecorded
# Ipopt's defaults, except that it never stops by its own tolerances: `Peer.visit` stops it.
# `tol` itself stays, because it also sets how Ipopt regularises dependent constraints.
OPTIONS = {**_QUIET, "dual_inf_tol": NEVER, "acceptable_iter": 0}
_PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "tuned": {
        "mumps_pivot_order": 0,
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0,
        "min_refinement_steps": 0,
        "fast_step_computation": "yes",
    },
}
_CASADI = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
_CASADI["inputs_check"] = False  # it would print a warning about more equalities than variables
_STATUSES = {"Infeasible_Problem_Detected": "infeasible", "Diverging_Iterates": "unbounded"}


class _BundledBlas(OpenBLASController):
    filename_prefixes = ("libcasadi-tp-openblas",)


register(_BundledBlas)


class _Function(casadi.Callback):  # type: ignore[name-defined]
    """A CasADi function whose k-th output is ``outputs[k][1](*inputs)``."""

    def __init__(
        self, peer: "Ipopt", name: str, inputs: list[int], outputs: list[tuple[Any, Callable[..., Any]]]
    ) -> None:
        casadi.Callback.__init__(self)
        self._peer, self._inputs, self._outputs = peer, inputs, outputs
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, k: int) -> Any:
        return casadi.Sparsity.dense(self._inputs[k], 1)

    def get_sparsity_out(self, k: int) -> Any:
        return self._outputs[k][0]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: list[Any], results: list[Any]) -> int:
        inputs = [np.frombuffer(buffer) if buffer else None for buffer in arguments]
        for buffer, (_, function) in zip(results, self._outputs, strict=True):
            if buffer:
                np.frombuffer(buffer)[:] = self._peer.guarded(function, *inputs)
        return 0


def _own(u: Floats | None) -> Floats:
    """Buffers are read-only, and an empty one is missing."""
    return np.zeros(0) if u is None else u.copy()


def _by_columns(transposed: Pattern) -> Any:
    """CasADi stores columns, so the rows of a matrix's transpose."""
    return casadi.Sparsity(transposed.width, transposed.height, transposed.indptr.tolist(), transposed.indices.tolist())


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    """The user's options as Ipopt takes them. Each is tried alone, because CasADi's error does not name it."""
    preset = str(given.pop("preset", "default"))
    if preset not in _PRESETS:
        raise BadOption("ipopt", str(unknown("preset", preset, _PRESETS)))
    options = {name: ("no", "yes")[value] if isinstance(value, bool) else value for name, value in given.items()}
    x = casadi.SX.sym("x")
    for name, value in options.items():
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                casadi.nlpsol("trial", "ipopt", {"x": x, "f": x**2}, {"ipopt": _QUIET | {name: value}})
        except (RuntimeError, NotImplementedError) as error:
            cause = f"has no option '{name}'" if "No such" in str(error) else f"does not take {name} = {value!r}"
            raise BadOption("ipopt", f"Ipopt {cause}") from error
    return _PRESETS[preset] | options


class Ipopt(NativePeer):
    name = "Ipopt"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        problem = run.problem
        n, m, dense = problem.n, problem.m, casadi.Sparsity.dense
        jacobian, jacobian_order = problem.jacobian_pattern.transpose()
        hessian, hessian_order = problem.hessian_pattern.transpose()
        f = dense(1, 1), lambda x, *_: self.objective(x)
        c = dense(m, 1), lambda x, *_: self.constraints(x)
        gradient = dense(n, 1), lambda x, _: self.gradient(x)
        a = _by_columns(jacobian), lambda x, _: self.jacobian(x)[jacobian_order]
        h = _by_columns(hessian), lambda x, _, weight, u: self.hessian(x.copy(), _own(u), weight[0])[hessian_order]
        sizes = {"x": n, "f": 1, "g": m, "lam_x": n, "lam_g": m, "lam_p": 0}
        self._functions = {
            "f": _Function(self, "f", [n], [f]),
            "g": _Function(self, "g", [n], [c]),
            "grad_f": _Function(self, "grad_f", [n, 0], [f, gradient]),
            "jac_g": _Function(self, "jac_g", [n, 0], [c, a]),
            "hess_lag": _Function(self, "hess_lag", [n, 0, 1, m], [h]),
            "iteration_callback": _Function(self, "visit", list(sizes.values()), [(dense(1, 1), self._iteration)]),
        }
        if run.options.hessian == "limited-memory":
            del self._functions["hess_lag"]
        supplied: dict[str, Any] = dict(self._functions)
        x = casadi.MX.sym("x", n)
        nlp = {"x": x, "f": supplied.pop("f")(x), "g": supplied.pop("g")(x)}
        self._solver = casadi.nlpsol("ipopt", "ipopt", nlp, {**supplied, **_CASADI, "ipopt": self._options()})
        limits = problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper
        self._limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), map(casadi.DM, limits), strict=True))

    def _options(self) -> dict[str, Any]:
        problem, settings = self.run.problem, self.run.options
        if self.by_own_test:
            ours = _QUIET | {"tol": settings.delta}
        else:
            # The first also caps how far Ipopt widens each limit, and the second lowers its barrier parameter's floor.
            widening = settings.delta / (2 * math.sqrt(problem.n + problem.m))
            ours = OPTIONS | {"constr_viol_tol": widening, "compl_inf_tol": settings.delta}
        if settings.hessian == "limited-memory":
            ours["hessian_approximation"] = "limited-memory"
        return ours | {"max_iter": min(settings.max_iter, 2**31 - 1)} | _checked(settings.method_options)

    def launch(self, x: Floats) -> None:
        work, self._started = self.run.work, False
        earlier, x = work.nit, self.as_given(x)
        with self.solving():
            self._solver(x0=x, **self._limits)
            stats = self._solver.stats()
            if not self.raised or isinstance(self.raised, Stop):
                work.nit = max(work.nit, earlier + stats["iter_count"] * self._started)
        if (word := stats["return_status"]) == "Invalid_Option":
            raise BadOption("ipopt", f"this build of Ipopt cannot run with {self.run.options.passed}")
        self.end(stats["success"], word, _STATUSES.get(word))

    def _iteration(self, x: Floats, f: Floats, c: Floats, z: Floats, u: Floats, lam_p: Floats) -> float:
        counted, self._started = self._started, True
        self.guarded(lambda: self.visit(self.iterate(x, _own(u), z), counted))
        return float(self.raised is not None)
