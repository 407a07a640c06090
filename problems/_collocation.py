"""Differential equations as constraints, for the problems that import this file. Copy it along with them."""

from math import factorial
from typing import Any

import numpy as np

from gmcg_cli import Model

POINTS = 3  # of collocation, in each interval


def trapezium(model: Model, state: Any, rate: Any, step: Any) -> None:
    model.constrain(state[1:] - state[:-1] - step / 2 * (rate[1:] + rate[:-1]))


class State:
    """A continuous function of time that is a cubic in each interval, with its `values` and `rates` at Gauss points."""

    def __init__(self, model: Model, intervals: int, step: float, start: Any) -> None:
        gauss = (np.polynomial.legendre.leggauss(POINTS)[0] + 1) / 2
        start = np.broadcast_to(start, intervals)[:, None]
        self._step = step
        self._nodes = model.variables((intervals, 1), start)
        self._taylor = model.variables((intervals, POINTS))
        self.values = model.variables((intervals, POINTS), start)
        self.rates = model.variables((intervals, POINTS))
        self.initial = self._nodes[0, 0]

        model.constrain(self.values == self._nodes + step * self._series(gauss, 1))
        model.constrain(self.rates == self._series(gauss, 0))
        ends = self._nodes + step * self._series(1.0, 1)
        model.constrain(ends[:-1] == self._nodes[1:])

    def at(self, interval: Any, fraction: Any) -> Any:
        terms = (self._taylor[interval, k] * fraction ** (k + 1) / factorial(k + 1) for k in range(POINTS))
        return self._nodes[interval, 0] + self._step * sum(terms)

    def _series(self, fraction: Any, lowest: int) -> Any:
        powers = enumerate(range(lowest, lowest + POINTS))
        return sum(self._taylor[:, k : k + 1] * fraction**power / factorial(power) for k, power in powers)
