"""The callback `intermediate`, and the iterate that it may ask about."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gmcg_cli._ipopt.columns import Rows
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import Problem
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._solver.outcome import Progress, Stop
from gmcg_cli.cyipopt._callbacks import carrying
from gmcg_cli.cyipopt._info import iterate_of, violations_of


class Intermediate:
    """An observer of one run. `problem` is as the user stated it, and `scales` are those that the run applies."""

    def __init__(self, callback: Callable[..., Any], problem: Problem, scales: Scales) -> None:
        self._callback, self._problem, self._scales = carrying(callback), problem, scales
        self._sign = float(np.sign(scales.objective))
        self._rows = Rows(self._sign)
        self._now: Progress | None = None  # while the callback runs

    def __call__(self, now: Progress) -> None:
        if not (row := self._rows.next(now)):
            return
        self._now = now
        try:
            go_on = self._callback(*row)
        finally:
            self._now = None
        if go_on is not None and not go_on:
            raise Stop("stopped")

    def iterate(self, scaled: bool) -> dict[str, Floats] | None:
        return iterate_of(*self._point(self._now, scaled)) if self._now else None

    def violations(self, scaled: bool) -> dict[str, Floats] | None:
        if not self._now:
            return None
        problem, x, u, z, sign = self._point(self._now, scaled)
        return violations_of(problem, iterate_of(problem, x, u, z, sign), sign)

    def _point(self, now: Progress, scaled: bool) -> tuple[Problem, Floats, Floats, Floats, float]:
        """The arguments of `iterate_of`."""
        z = np.zeros(len(now.x)) if now.z is None else now.z
        if not scaled:
            return self._problem, now.x, now.u, z, self._sign
        of_f, of_x, of_c = self._scales
        return Scaled(self._problem, self._scales), of_x * now.x, abs(of_f) * now.u / of_c, abs(of_f) * z / of_x, 1.0
