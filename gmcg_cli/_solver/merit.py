"""The merit function (2.5) and the Armijo rule (2.8): Steps 5 and 6 of Algorithm 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from gmcg_cli._linalg.jit import EPS, Floats, kernel
from gmcg_cli._linalg.vectors import along, largest, norm
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, Point

_ULPS = 10
_VIOLATION_GROWTH = 10


@dataclass(slots=True)
class Merit:
    """F + multipliers.c + 1/2 sum penalties c^2 + sigma |c|_1. In the paper every penalty is rho."""

    multipliers: Floats
    penalties: Floats
    sigma: float

    def __call__(self, point: Point) -> float:
        return point.f + _constraint_terms(point.c, self.multipliers, self.penalties, self.sigma)


@dataclass(slots=True)
class Direction:
    d: Floats
    v: Floats
    merit: Merit
    slope: float  # the change in the merit function's linear model (2.6) over the whole step


class Move(NamedTuple):
    point: Point
    u: Floats
    alpha: float


def sufficient(run: Run, reference: float, value: float, predicted: float) -> bool:
    """(2.8). A value that overflowed fails it. Near a solution the change drowns in the rounding of a large P."""
    rounding = _ULPS * EPS * abs(reference) if run.options.rounding else 0.0
    return -float("inf") < value - reference <= run.options.epsilon * predicted + rounding


def most_violation(c_norm: float) -> float:
    """Large multipliers can make (2.5) welcome a point that is wildly infeasible. This is as far as one step may go."""
    return _VIOLATION_GROWTH * max(c_norm, 1.0)


def step_lengths(run: Run, x: Floats, d: Floats, first: float = 1.0) -> Iterator[float]:
    """first, first beta, first beta^2, ..., for as long as the step can change x."""
    alpha = first
    yield alpha
    length, least = largest(d), EPS * max(largest(x), EPS)
    while least < (alpha := alpha * run.options.beta) * length < float("inf"):
        yield alpha


def armijo(run: Run, iterate: Iterate, direction: Direction, most: float) -> Move | None:
    """The first acceptable step that keeps the norm of c at `most` or below, or None."""
    start = direction.merit(iterate)
    for alpha in step_lengths(run, iterate.x, direction.d):
        trial = run.point(along(iterate.x, alpha, direction.d))
        if norm(trial.c) <= most and sufficient(run, start, direction.merit(trial), alpha * direction.slope):
            return Move(trial, along(iterate.u, alpha, direction.v), alpha)
    return None


@kernel
def _constraint_terms(c: Floats, multipliers: Floats, penalties: Floats, sigma: float) -> float:
    total = 0.0
    for k in range(len(c)):
        total += (multipliers[k] + 0.5 * penalties[k] * c[k]) * c[k] + sigma * abs(c[k])
    return total
