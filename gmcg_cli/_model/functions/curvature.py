"""Second derivatives that were not supplied: from exact gradients, or from a function's values alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import VectorFunction, usual_steps, with_dense_rows
from gmcg_cli._model.functions.discovery import DiscoveredHessian
from gmcg_cli._model.functions.slopes import Slopes

EXACT_ACCURACY = 1.5e-5  # of a forward difference of an exact gradient, with a wide margin
_ROUGH_ACCURACY = 1e-2  # and of one of a differenced gradient
ROUGH_STEP = 0.2  # of the gradient's own step
_STRAIGHT = 1e-4  # the most that a gradient may bend over a step, as a share of its change
_SHORTEST_STEP = 64  # units in the last place of x


class FromGradients:
    """Forward differences. One more gradient shows whether the steps suit; if not, they are chosen anew."""

    def __init__(self, n: int, box: Box, declared: Any, precision: Callable[[], float]) -> None:
        self._box, self._precision = box, precision
        self._hessian = DiscoveredHessian(n, box, declared)
        self._chosen: Floats | None = None
        self._calls = self._next_choice = 0

    def __call__(self, gradient: VectorFunction, x: Floats) -> Any:
        self._calls += 1
        g = gradient(x)
        matrix, suited = self._estimate(gradient, x, g)
        if suited or self._calls < self._next_choice:
            return matrix
        self._next_choice = 2 * self._calls + 1  # at a kink no step suits, so wait ever longer
        full, dense = with_dense_rows(self._hessian.pattern)
        sparsity = sparse.diags_array(1.0 * ~dense) @ full.matrix(np.ones(full.size))
        slopes = Slopes(gradient, self._box, sparsity, precision=self._precision)
        slopes(x), slopes.settle()
        self._chosen = slopes.forward_steps()
        return self._estimate(gradient, x, g)[0]

    def _estimate(self, gradient: VectorFunction, x: Floats, g: Floats) -> tuple[Any, bool]:
        steps = usual_steps(x, self._precision()) if self._chosen is None else self._chosen
        steps = np.maximum(steps, _SHORTEST_STEP * np.spacing(np.abs(x)))
        half = self._hessian.probe(x, steps / 2) - x
        middle, end = (gradient(self._box.clip(x + times * half)) - g for times in (1, 2))
        bend = np.where(self._box.clip(x + 2 * half) == x + 2 * half, np.abs(end - 2 * middle), 0.0)
        matrix = self._hessian(gradient, x, g, steps, EXACT_ACCURACY, np.zeros(len(x)), np.nan_to_num(bend))
        seen = self._chosen is not None or end.any()
        return matrix, bool(seen and (bend <= _STRAIGHT * np.maximum(abs(matrix) @ steps, np.abs(end))).all())


class FromValues:
    """Forward differences of a differenced gradient, with steps that follow the gradient's own."""

    def __init__(self, n: int, box: Box, declared: Any, slopes: Slopes) -> None:
        self._slopes, self._hessian = slopes, DiscoveredHessian(n, box, declared)

    def __call__(self, x: Floats, weights: Floats, checkpoint: Callable[[], None]) -> Any:
        def gradient(y: Floats) -> Floats:
            checkpoint()
            return self._slopes.rough(y, weights)

        self._slopes(x)
        steps, noise = ROUGH_STEP * self._slopes.steps, 2 * self._slopes.errors(weights)
        return self._hessian(gradient, x, gradient(x), steps, _ROUGH_ACCURACY, noise)
