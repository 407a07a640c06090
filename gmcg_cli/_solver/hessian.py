"""Step 3 of Algorithm 2: the Lagrangian's Hessian, exact or by Curtis-Powell-Reid differences of its gradient."""

from collections.abc import Callable


from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._model.differences import HessianDifferences
from gmcg_cli._solver.run import Iterate, Run


def hessian_source(run: Run, grouping: Pattern) -> Callable[[Iterate], Floats]:
    """Differences are taken over column groups of `grouping`, which contains the Hessian's pattern."""
    problem = run.problem

    def exact(iterate: Iterate) -> Floats:
        with run.evaluating:
            return problem.hessian(iterate.x, iterate.u)

    if run.options.hessian == "exact":
        return exact
    differences = HessianDifferences(problem.hessian_pattern, grouping)

    def differenced(iterate: Iterate) -> Floats:
        return differences.estimate(lambda x: run.lagrangian_gradient(x, iterate.u), iterate.x, iterate.g)

    return differenced
