"""A run of `auto` on a lifted problem, whose sums stay with x, and which is judged without them."""

from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.substitution import pulled_back
from gmcg_cli._linalg.vectors import largest
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.auto.success import LEEWAY, Success
from gmcg_cli._solver.context import Observer, Run
from gmcg_cli._solver.iterate import Iterate, Point
from gmcg_cli._solver.outcome import Outcome, Progress


class LiftedRun(Run):
    """`point` and `point_of_step` correct the sums in their argument."""

    def start(self, x: Floats, u: Floats, z: Floats | None = None) -> Iterate:
        """If there are multipliers, the sums get those that the others imply."""
        iterate = super().start(self._with_sums(x.copy()), u, z)
        is_warm = largest(u) > 0 or (z is not None and largest(z) > 0)
        return self._with_implied_multipliers(iterate) if is_warm else iterate

    def point(self, x: Floats) -> Point:
        return super().point(self._with_sums(x))

    def point_of_step(self, origin: Iterate, x: Floats) -> Point:
        """The step bends, so that the sums' rows are where their linearisation puts them, which is about 0.

        Along a straight one, the sum of squares in a norm would fall behind, and might become negative.
        """
        linearised = origin.c + self.problem.jacobian_pattern.times(origin.a, x - origin.x)
        return super().point(self._with_sums(x, -linearised[-self.problem.sums :]))

    def iterate(self, point: Point, u: Floats, gradient: Floats, a: Floats, z: Floats | None = None) -> Iterate:
        iterate, problem = super().iterate(point, u, gradient, a, z), self.problem
        if self.has_inequalities:  # the common test is relative to the model's own gradient
            own = pulled_back(problem.jacobian_pattern, a, np.zeros(problem.m - problem.sums), gradient)
            iterate.scale = max(1.0, largest(own[: -problem.sums]))
        return iterate

    def measured(self, iterate: Iterate) -> Iterate:
        """With exact sums and multipliers for them, its F, c and norms are those of the model itself."""
        fresh = LiftedRun(self.problem, self.options)
        return fresh._with_implied_multipliers(fresh.start(iterate.x, iterate.u, iterate.z))

    def bears_out(self, passed: Iterate) -> bool:
        """Small errors in the sums' rows can add up, or be magnified, in the model's own."""
        measured, delta = self.measured(passed), self.options.delta
        needs_common_test = (self.options.absolute or not self.own_units) and passed.passes(delta)
        if needs_common_test:
            return measured.passes(delta) and (not self.own_units or Success(self).rows_hold(measured, LEEWAY))
        return measured.finite and Success(self).rows_hold(measured, LEEWAY)

    def _with_sums(self, x: Floats, offsets: Floats | None = None) -> Floats:
        with self.evaluating:
            x[-self.problem.sums :] = self.problem.sums_at(x, offsets)
        return x

    def _with_implied_multipliers(self, iterate: Iterate) -> Iterate:
        sums = self.problem.sums
        own = iterate.u[:-sums]
        implied = pulled_back(self.problem.jacobian_pattern, iterate.a, own, iterate.gradient)[-sums:]
        return self.with_multipliers(iterate, np.append(own, implied), iterate.z)


def with_room_for_sums(lifted: Problem, vector: Floats | None) -> Floats | None:
    return None if vector is None else np.append(vector, np.zeros(lifted.sums))


def without_sums(problem: Problem, outcome: Outcome) -> Outcome:
    x, sums = outcome.x[: problem.n].copy(), len(outcome.x) - problem.n
    u, z = outcome.u[: problem.m].copy(), outcome.z[: problem.n].copy()
    return replace(outcome, x=x, u=u, z=z, gradient=problem.gradient(x), n=outcome.n - sums)


def observing_without_sums(problem: Problem, observer: Observer) -> Observer:
    def observe(now: Progress) -> None:
        x, z = now.x[: problem.n], None if now.z is None else now.z[: problem.n]
        observer(now._replace(x=x, objective=problem.objective(x), u=now.u[: problem.m], z=z))

    return observe
