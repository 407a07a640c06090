"""Other people's solvers, given our problem and derivatives, and stopped by our test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np

from gmcg_cli._clock import wall_time
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import Watchdog
from gmcg_cli._solver.hessian import HessianSource
from gmcg_cli._solver.iterate import Iterate, Point, with_equalities
from gmcg_cli._solver.outcome import Stop

NEVER = 1e-300  # a tolerance that keeps a peer going until our test stops it


class _Latest:
    """A function that remembers its last result."""

    def __init__(self, run: Run, function: Callable[[Floats], Floats], count: str | None = None) -> None:
        self._run, self._function, self._count = run, function, count
        self._at, self._value = b"", np.empty(0)

    def remember(self, x: Floats, value: Floats) -> None:
        self._at, self._value = x.tobytes(), value

    def __call__(self, x: Floats) -> Floats:
        if (at := x.tobytes()) != self._at:
            with self._run.evaluating:
                self._at, self._value = at, self._function(x)
            if self._count:
                setattr(self._run.work, self._count, getattr(self._run.work, self._count) + 1)
        return self._value


class Peer(ABC):
    """The constructor does what is not timed: loading the library and describing the problem to it.

    Only the test and the limits end a peer's run. We explain a failure afterwards, and never predict one.
    """

    name: str

    def __init__(self, run: Run) -> None:
        self.run, problem = run, run.problem
        self.by_own_test = run.options.stopping == "own"
        self.objective = _Latest(run, lambda x: np.array([problem.objective(x)]), "nfv")
        self.constraints = _Latest(run, problem.constraints)
        self.gradient = _Latest(run, problem.gradient, "ngr")
        self.jacobian = _Latest(run, problem.jacobian)
        self._differenced = HessianSource(run, problem.hessian_pattern)
        self._h = np.zeros(problem.hessian_pattern.size)

    @abstractmethod
    def launch(self, x: Floats) -> None:
        """Run the solver, calling `visit` at each iterate. Ends by raising `Stop`."""

    def optimise(self) -> None:
        start = self.run.latest
        self.objective.remember(start.x, np.array([start.f]))
        self.constraints.remember(start.x, start.c)
        self.gradient.remember(start.x, start.gradient)
        self.jacobian.remember(start.x, start.a)
        try:
            self.launch(start.x.copy())
        except Stop as stop:
            gave_up = stop.args[0] in ("no_progress", "iteration_limit") and not self.by_own_test
            if gave_up and self.run.latest is not start:
                cause = Watchdog(self.run, start).why_stuck(self.run.latest, self._h)
                if cause != "no_progress":
                    raise Stop(cause) from stop
            raise

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        """Of weight F + u.c."""
        self.run.check_time()  # in its restoration phase a peer may report no iterate
        if self.run.options.hessian == "exact":
            with self.run.evaluating:
                h = self.run.problem.hessian(x, u, weight)
        elif weight:
            h = weight * self._by_differences(x, u / weight)
        else:
            h = self._by_differences(x, u) - self._by_differences(x, 0 * u)
        if weight:
            self._h = h
        return h

    def iterate(self, x: Floats, u: Floats, z: Floats | None) -> Iterate:
        return self.run.iterate(self._point(x.copy()), u.copy(), self.gradient(x), self.jacobian(x), z)

    def visit(self, iterate: Iterate, counted: bool = False) -> None:
        """`counted` if it ends an iteration. A peer also reports its start, with its own first multipliers."""
        self.run.work.nit += counted
        if not iterate.finite:
            raise Stop("no_progress", f"{self.name} reached a point where a function or derivative is not finite.")
        try:
            self.run.judge(iterate)
        except Stop as stop:
            if not (self.by_own_test and stop.args[0] == "converged"):
                raise

    def end(self, success: bool, word: str, status: str | None = None) -> NoReturn:
        """The solver has stopped by itself, and said `word`. `status` is ours for that word, if there is one."""
        run = self.run
        if self.by_own_test:
            run.work.claim = success, word
        if status:
            raise Stop(status)
        if run.work.nit >= run.options.max_iter:
            raise Stop("iteration_limit")
        message = f"{self.name} stopped at a point that fails the test, and said: {word.rstrip('.')}."
        if (equalities := np.sum(run.problem.constraint_lower == run.problem.constraint_upper)) > run.problem.n:
            message += f" There are {equalities} equality constraints on {run.problem.n} variables; auto allows that."
        raise Stop("no_progress", message)

    @contextmanager
    def judging(self) -> Iterator[None]:
        """Work that only our test needs. A record leaves it out of the solver's time."""
        seconds, began = self.run.work.seconds, wall_time()
        try:
            yield
        finally:
            seconds["judging"] = seconds.get("judging", 0.0) + wall_time() - began

    def _point(self, x: Floats) -> Point:
        return Point(x, float(self.objective(x)[0]), self.constraints(x))

    def _by_differences(self, x: Floats, u: Floats) -> Floats:
        iterate = with_equalities(self.run.problem, self._point(x), u, self.gradient(x), self.jacobian(x))
        return self._differenced(iterate)
