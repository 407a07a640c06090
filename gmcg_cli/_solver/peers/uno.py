"""Uno, through unopy. By default it runs its preset `ipopt`, an interior-point method with MUMPS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmcg_cli._errors import BadOption, import_extra
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import largest, norm
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate
from gmcg_cli._solver.peers.native import NativePeer
from gmcg_cli._solver.peers.peer import NEVER

unopy = import_extra("unopy", "uno")

_DEFAULT = 1e-8  # of Uno's tolerances, and of its relative widening of limits
_SCALED_TO = 100.0  # Uno scales a function whose gradient at the start has a larger entry
_STATUSES = {
    "INFEASIBLE_STATIONARY_POINT": "infeasible",
    "UNBOUNDED_OBJECTIVE": "unbounded",
    "DIVERGING_ITERATE": "unbounded",
}


class Uno(NativePeer):
    """Uno reports an iterate with the multipliers of its scaled problem, and does not tell the scales.

    Its next call for the Hessian has the true multipliers, before any other work, so the iterate is judged then.
    """

    name = "Uno"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        problem = run.problem
        jacobian, hessian, fill = problem.jacobian_pattern, problem.hessian_pattern, self._filling
        self._model = model = unopy.Model(unopy.PROBLEM_NONLINEAR, problem.n, unopy.ZERO_BASED_INDEXING)
        model.set_variables_lower_bounds(problem.lower.tolist())
        model.set_variables_upper_bounds(problem.upper.tolist())
        model.set_objective(unopy.MINIMIZE, lambda x: self._answer(self.objective, x)[0], fill(self.gradient))
        if problem.m:
            limits = problem.constraint_lower.tolist(), problem.constraint_upper.tolist()
            entries = jacobian.size, jacobian.rows().tolist(), jacobian.indices.tolist()
            model.set_constraints(problem.m, fill(self.constraints), *limits, *entries, fill(self.jacobian))
        if run.options.hessian != "limited-memory":
            entries = hessian.size, hessian.rows().tolist(), hessian.indices.tolist()
            model.set_lagrangian_hessian(entries[0], unopy.UPPER_TRIANGLE, *entries[1:], fill(self._hessian))
        model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
        self._unjudged: tuple[Floats, Floats, Floats] | None = None
        self._undefined = False  # a function was, before the first iterate

    def _answer(self, function: Callable[..., Floats], x: Floats, *others: Any) -> Floats:
        """Uno's x goes on with its slacks. It takes an exception for a point outside the domain."""
        values = self.guarded(function, x[: self.run.problem.n], *others)
        if self.raised:
            raise ArithmeticError
        if not self.run.work.nit and not np.isfinite(values).all():
            self._undefined = True
        return values

    def _filling(self, function: Callable[..., Floats]) -> Callable[..., None]:
        def fill(*arguments: Any) -> None:
            values = self._answer(function, *arguments[:-1])
            arguments[-1][: len(values)] = values

        return fill

    def _hessian(self, x: Floats, weight: float, u: Floats) -> Floats:
        u = u[: self.run.problem.m].copy()
        if self._unjudged and weight and np.array_equal(x, self._unjudged[0]):
            z, self._unjudged = self._unjudged[2], None
            self.visit(self.iterate(x, u / weight, z / weight))
        return self.hessian(x.copy(), u, weight)

    def _accepted(self, x: Floats, lower: Floats, upper: Floats, u: Floats, *_: float) -> None:
        n, m, run = self.run.problem.n, self.run.problem.m, self.run
        if self._unjudged:  # no Hessian of F was asked for: restoration, or a quasi-Newton model
            self.visit(self._unscaled(*self._unjudged))
        run.work.nit += 1
        self._unjudged = x[:n].copy(), -u[:m], -(lower[:n] + upper[:n])

    def _unscaled(self, x: Floats, u: Floats, z: Floats) -> Iterate:
        """With the scales that Uno's rule gives, or with none, since a preset may use none: whichever fits better."""
        of_f, of_rows = self._scales
        candidates = self.iterate(x, u, z), self.iterate(x, u * of_rows / of_f, z / of_f)
        return min(candidates, key=lambda iterate: iterate.g_norm)

    def _tolerances(self, x: Floats) -> dict[str, Any]:
        problem, delta = self.run.problem, self.run.options.delta
        if self.by_own_test:
            return {"primal_tolerance": delta, "dual_tolerance": delta}
        # Uno widens each limit in its scaled units. Together these must not use up the test's tolerance.
        unscaled = np.sqrt(problem.jacobian_pattern.squared_row_norms(self.jacobian(x))) / _SCALED_TO
        ranged = problem.constraint_lower != problem.constraint_upper
        sides = [
            np.maximum(np.abs(side), unscaled)[ranged] for side in (problem.constraint_lower, problem.constraint_upper)
        ]
        sizes = np.maximum(np.abs(np.concatenate([problem.lower, problem.upper, *sides])), 1.0)
        return {
            "bound_relaxation_factor": min(_DEFAULT, delta / (2 * norm(sizes[np.isfinite(sizes)]) or 1.0)),
            # It also sets the floor of the barrier parameter.
            "dual_tolerance": min(_DEFAULT, delta * _SCALED_TO / max(largest(self.gradient(x)), _SCALED_TO)),
            "tight_unscaled_stationarity_tolerance": NEVER,
            "tight_unscaled_primal_infeasibility_tolerance": delta / (2 * np.sqrt(problem.n + problem.m)),
            "acceptable_unscaled_stationarity_tolerance": NEVER,
            "acceptable_unscaled_primal_infeasibility_tolerance": NEVER,
        }

    def _solver(self, x: Floats) -> Any:
        settings, solver = self.run.options, unopy.UnoSolver()
        given = settings.method_options
        try:
            solver.set_preset(preset := str(given.pop("preset", "ipopt")))
        except RuntimeError as error:
            raise BadOption("uno", f"Uno has no preset '{preset}'; try ipopt, filtersqp or funnelsqp") from error
        left = min(settings.max_iter - self.run.work.nit, 2**31 - 1)
        ours = {"logger": "SILENT", "max_iterations": left}
        if settings.hessian == "limited-memory":
            ours["hessian_model"] = "LBFGS"
        for name, value in (ours | self._tolerances(x) | given).items():
            _set(solver, name, value)
        solver.set_notify_acceptable_iterate_callback(lambda *state: self.guarded(self._accepted, *state) and None)
        solver.set_termination_callback(lambda *_: self.raised is not None)
        return solver

    def launch(self, x: Floats) -> None:
        x, self._unjudged = self.as_given(x), None
        steepest = np.zeros(self.run.problem.m)
        np.fmax.at(steepest, self.run.problem.jacobian_pattern.rows(), np.abs(self.jacobian(x)))
        self._scales = [_SCALED_TO / np.maximum(size, _SCALED_TO) for size in (largest(self.gradient(x)), steepest)]
        solver = self._solver(x)
        self._model.set_initial_primal_iterate(x.tolist())
        with self.solving():
            try:
                result = solver.optimize(self._model)
            except (IndexError, ValueError) as error:
                raise BadOption("uno", str(error)) from error
        ending, found = result.optimization_status.name, result.solution_status.name
        if ending == "USER_INTERRUPTION":  # it catches Ctrl-C itself
            raise KeyboardInterrupt
        # It reports an unknown ingredient as it does a function that is undefined at the start.
        failed_at_once = ending == "EVALUATION_ERROR" and not result.number_iterations
        if failed_at_once and not self._undefined and self.run.options.method_options:
            raise BadOption("uno", f"Uno cannot start with {self.run.options.passed}")
        z = np.add(result.lower_bound_dual_solution, result.upper_bound_dual_solution)[: len(x)]
        u = np.array(result.constraint_dual_solution, np.float64)[: self.run.problem.m]
        self.visit(self.iterate(np.array(result.primal_solution)[: len(x)], u, z))
        self.end(found == "FEASIBLE_KKT_POINT", found if ending == "SUCCESS" else ending, _STATUSES.get(found))


def _set(solver: Any, name: str, value: Any) -> None:
    try:
        solver.set_option(name, value)
    except KeyError as error:
        raise BadOption("uno", f"Uno has no option '{name}'") from error
    except TypeError as error:
        if type(value) is not int:
            raise BadOption("uno", f"Uno does not take {name} = {value!r}") from error
        _set(solver, name, float(value))
