"""A method of ours, and Algorithm 2, the outer loop of the paper's. Those supply the move to the next iterate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NoReturn

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.vectors import along
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.diagnosis import Watchdog
from gmcg_cli._solver.hessian import HessianSource
from gmcg_cli._solver.iterate import Iterate, Point
from gmcg_cli._solver.merit import Move
from gmcg_cli._solver.outcome import Stop

_RETREATS = 30


class Method(ABC):
    """The constructor does the symbolic work of Step 1."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.jacobian = run.problem.jacobian_pattern

    @abstractmethod
    def optimise(self) -> NoReturn:
        """Iterate from `run.latest` until something raises `Stop`."""


def optimise(run: Run, make_method: Callable[[Run], Method]) -> NoReturn:
    with run.factoring:
        method = make_method(run)  # Step 1
    method.optimise()


class Algorithm2(Method):
    hessian: HessianSource

    def optimise(self) -> NoReturn:
        run, iterate = self.run, self.run.latest
        watchdog = Watchdog(run, iterate)
        while True:
            if iterate.passes(run.options.delta):  # Step 2
                raise Stop("converged")
            run.check_limits()
            h = self.hessian(iterate)  # Step 3
            watchdog.inspect(iterate, h)
            if (move := self.move(iterate, h)) is None:  # Steps 4 to 6
                raise Stop(watchdog.why_stuck(iterate, h))
            iterate, alpha = _arrive(run, iterate, move)
            run.work.nit += 1
            run.report(iterate, alpha)

    @abstractmethod
    def move(self, iterate: Iterate, h: Floats) -> Move | None:
        """Steps 3 to 6, given the Hessian's values. None if no step is acceptable."""


def _arrive(run: Run, origin: Iterate, move: Move) -> tuple[Iterate, float]:
    """Evaluate the derivatives, backing away from a point where F and c are finite but they are not."""
    point: Point = move.point
    u, alpha = move.u, move.alpha
    for _ in range(_RETREATS):
        if (iterate := run.derive(point, u)).finite:
            return iterate, alpha
        point = run.point(along(origin.x, 0.5, point.x - origin.x))
        u, alpha = along(origin.u, 0.5, u - origin.u), alpha / 2
    raise Stop("no_progress")
