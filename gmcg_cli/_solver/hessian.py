"""Step 3 of Algorithm 2: the Lagrangian's Hessian, exact or by Curtis-Powell-Reid differences of its gradient."""

import math

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.vectors import norm1
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import HessianDifferences, usual_steps
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate


class HessianSource:
    """Differences are taken over column groups of `grouping`, which contains the Hessian's pattern."""

    def __init__(self, run: Run, grouping: Pattern) -> None:
        self._run = run
        exact = run.options.hessian == "exact"
        self._differences = None if exact else HessianDifferences(run.problem.hessian_pattern, grouping)

    def __call__(self, iterate: Iterate) -> Floats:
        run, x, u = self._run, iterate.x, iterate.u
        if self._differences:
            g = iterate.g if iterate.z is None else iterate.g - iterate.z
            box = Box(run.problem.lower, run.problem.upper)
            # Only `auto` reads units. They shorten the steps of variables that are far below 1.
            steps = usual_steps(x, least=np.minimum(run.units.x, 1.0) if run.units.are_read else 1.0)
            h = self._differences.estimate(lambda y: run.lagrangian_gradient(y, u), x, g, steps, box)
        else:
            with run.evaluating:
                h = run.problem.hessian(x, u)
        # Where a second derivative is infinite, as for |x|^1.5 at 0, move on with the curvature that is known.
        # One that is negative keeps its sign, or the top of a cone would pass for a minimum.
        return h if math.isfinite(norm1(h)) else np.nan_to_num(h, posinf=0.0, neginf=-1.0 * run.units.are_read)
