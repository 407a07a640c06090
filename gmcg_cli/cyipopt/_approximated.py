"""Models that lack some derivatives. They are solved as `minimize` solves them."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import NonlinearConstraint

from gmcg_cli._api.hessian_choice import solve_choosing
from gmcg_cli._ipopt.run import Source
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.problem import CallbackProblem
from gmcg_cli._model.functions.user_functions import Constraint, Objective
from gmcg_cli._model.problem import Problem, moved_in
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Outcome


class Approximated(Source):
    """`build` makes the problem anew for any scales, because differences have to be taken in the solver's units."""

    def __init__(self, build: Callable[[Scales], CallbackProblem], scales: Callable[[], Scales] = Scales) -> None:
        self._build = build
        super().__init__(build(Scales()), scales)

    def scaled(self, scales: Scales) -> Problem:
        return self._build(scales)

    def solve(
        self, problem: Problem, method: str, options: Options, observer: Observer | None, start: Outcome | None = None
    ) -> Outcome:
        assert isinstance(problem, CallbackProblem)
        own_start = problem.x0, problem.u0, problem.z0
        if start:
            problem.x0, problem.u0, problem.z0 = start.x, start.u, start.z
        try:
            return solve_choosing(problem, method, options, observer or (lambda now: None))
        finally:
            problem.x0, problem.u0, problem.z0 = own_start


def without_hessian(declared: Problem, differenced: set[str], scales: Scales) -> CallbackProblem:
    """Its values and first derivatives as functions. `differenced` may name "gradient" and "jacobian" to leave out."""
    given = declared if all(np.all(part == 1) for part in scales) else Scaled(declared, scales)
    box, pattern = Box(given.lower, given.upper), given.jacobian_pattern
    is_cold = given.u0 is None and given.z0 is None
    x0 = moved_in(given.x0, given.lower, given.upper) if is_cold else box.clip(given.x0)
    gradient = None if "gradient" in differenced else given.gradient
    objective = Objective(given.objective, (), gradient, None, None, box, None)
    rows = NonlinearConstraint(
        given.constraints,
        given.constraint_lower,
        given.constraint_upper,
        jac="2-point" if "jacobian" in differenced else lambda x: pattern.matrix(given.jacobian(x)),
        finite_diff_jac_sparsity=pattern.matrix(np.ones(pattern.size)),
    )
    constraints = [Constraint("constraints", rows, x0, box, None)] if given.m else []
    problem = CallbackProblem(x0, box, objective, constraints, use_hessians=True)
    problem.maximises, problem.u0, problem.z0 = given.maximises, given.u0, given.z0
    return problem
