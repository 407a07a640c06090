"""A problem as one run sees it: every evaluation counted and timed, and the limits watched."""

import math
from collections.abc import Callable

import numpy as np

from gmcg_cli._clock import wall_time
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import despite_growth
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.iterate import Iterate, Point, has_inequalities, with_equalities, with_inequalities
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Progress, Stop, Work
from gmcg_cli._solver.units import Units

Observer = Callable[[Progress], None]


class _Stopwatch:
    def __init__(self, seconds: dict[str, float], activity: str) -> None:
        self._seconds, self._activity = seconds, activity

    def __enter__(self) -> None:
        self._seconds[self._activity] -= wall_time()

    def __exit__(self, *error: object) -> None:
        self._seconds[self._activity] += wall_time()


class Run:
    latest: Iterate  # the last one judged, which is what the run returns

    def __init__(
        self, problem: Standard, options: Options, observer: Observer | None = None, own_units: bool = False
    ) -> None:
        self.problem, self.options, self.work = problem, options, Work()
        self.own_units = own_units  # as in `solve`
        self.has_inequalities = has_inequalities(problem)
        self.units = Units(problem)
        self.cold_start: Floats | None = None  # the problem's own start, for as long as a warm one is being tried
        self.thrifty_start: Floats | None = None  # where the run began, if it has saved on derivatives since
        self.has_drafted = False  # whether it has gone on from a draft
        self.tolerable_errors: Callable[[], Floats] | None = None  # in the gradient at which `auto`'s test was passed
        self.second_order: bool | None = None  # whether `latest` passed the check for negative curvature
        self.saddle: Iterate | None = None  # the last point that passed the test, and was left for a lower one
        self.evaluating = _Stopwatch(self.work.seconds, "evaluation")
        self.factoring = _Stopwatch(self.work.seconds, "factorisation")
        self.iterating = _Stopwatch(self.work.seconds, "cg")
        self._observer = observer
        self._deadline = math.inf

    def start_clock(self) -> None:
        self._deadline = wall_time() + (self.options.time_limit or math.inf)

    def check_time(self) -> None:
        if wall_time() > self._deadline:
            raise Stop("time_limit")

    def start(self, x: Floats, u: Floats, z: Floats | None = None) -> Iterate:
        """Evaluate everything at x, whatever the time, and again if that widens a pattern."""
        point = self._values(x)
        return despite_growth(lambda: self.derive(point, u, z))

    def measured(self, iterate: Iterate) -> Iterate:
        """Evaluated afresh, and not counted."""
        return Run(self.problem, self.options).start(iterate.x, iterate.u, iterate.z)

    def bears_out(self, passed: Iterate) -> bool:
        """Whether an iterate that has passed the test is a solution of the problem that the caller has."""
        return True

    def point(self, x: Floats) -> Point:
        self.check_time()
        return self._values(x)

    def point_of_step(self, origin: Iterate, x: Floats) -> Point:
        """For an x that a step has led to."""
        return self.point(x)

    def _values(self, x: Floats) -> Point:
        self.work.nfv += 1
        with self.evaluating:
            return Point(x, self.problem.objective(x), self.problem.constraints(x))

    def derive(self, point: Point, u: Floats, z: Floats | None = None) -> Iterate:
        self.work.ngr += 1
        with self.evaluating:
            gradient, a = self.problem.gradient(point.x), self.problem.jacobian(point.x)
        return self.iterate(point, u, gradient, a, z)

    def iterate(self, point: Point, u: Floats, gradient: Floats, a: Floats, z: Floats | None = None) -> Iterate:
        if not self.has_inequalities:
            return with_equalities(self.problem, point, u, gradient, a)
        return with_inequalities(self.problem, point, u, np.zeros(len(point.x)) if z is None else z, gradient, a)

    def with_multipliers(self, iterate: Iterate, u: Floats, z: Floats | None = None) -> Iterate:
        return self.iterate(iterate, u, iterate.gradient, iterate.a, z)

    def constraints(self, x: Floats) -> Floats:
        self.work.nfv += 1
        with self.evaluating:
            return self.problem.constraints(x)

    def lagrangian_gradient(self, x: Floats, u: Floats) -> Floats:
        self.check_time()
        self.work.ngr += 1
        with self.evaluating:
            return self.problem.lagrangian_gradient(x, u)

    def note_factor(self, nonzeros: int) -> None:
        self.work.factor_nonzeros = max(nonzeros, self.work.factor_nonzeros or 0)

    def judge(self, iterate: Iterate, step: float | None = None) -> None:
        """Report an iterate, then apply Step 2's test and the limits."""
        self.report(iterate, step)
        if iterate.passes(self.options.delta):
            raise Stop("converged")
        self.check_limits()

    def report(self, iterate: Iterate, step: float | None = None) -> None:
        self.latest = iterate
        if not iterate.finite:
            raise Stop("invalid_start")
        if self._observer:
            values = iterate.x, iterate.f, iterate.c_norm, iterate.g_norm
            self._observer(
                Progress(self.work.nit, *values, step, self.work.ncg, iterate.complementarity, iterate.u, iterate.z)
            )

    def check_limits(self) -> None:
        if self.work.nit >= self.options.max_iter:
            raise Stop("iteration_limit")
        self.check_time()
