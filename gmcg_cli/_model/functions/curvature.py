"""Second derivatives that were not supplied: from exact gradients, or from a function's values alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import VectorFunction, usual_steps
from gmcg_cli._model.functions.discovery import Differences, DiscoveredHessian
from gmcg_cli._model.functions.draft import Draft
from gmcg_cli._model.functions.nonlinearity import Nonlinearity
from gmcg_cli._model.functions.second_differences import second_differences
from gmcg_cli._model.functions.slopes import Slopes
from gmcg_cli._model.functions.user_functions import Part

EXACT_ACCURACY = 1.5e-5  # of a forward difference of an exact gradient, with a wide margin
_ROUGH_ACCURACY = 1e-2  # and of one of a differenced gradient
ROUGH_STEP = 0.2  # of the gradient's own step
_NO_NEWS = 0.25  # of that step: a shorter move changes the Hessian by less than its error
_STRAIGHT = 1e-4  # the most that a gradient may bend over a step, as a share of its change
_FEW_ROWS, _FAR_OFF = 0.02, 0.1  # but this share of its entries may bend by that much
_CHEAP_SEARCH = 200  # variables: with no more, every sign of a missing entry is followed up
# In a narrow valley, errors too slight for the probe slow a run. So a long run of a small problem measures the bend.
_FEW_VARIABLES, _FEW_CALLS = 50, 5
_SHORTEST_STEP = 64  # units in the last place of x


class FromGradients:
    """Forward differences of given first derivatives. If the steps do not suit, they are chosen anew."""

    def __init__(self, parts: list[Part], box: Box, declared: Any, start: Floats, nearby: Floats) -> None:
        self._parts, self._box, self.nonlinearity = parts, box, Nonlinearity(parts, start, nearby)
        self._hessian = DiscoveredHessian(len(start), declared, self.nonlinearity)
        self._chosen: Floats | None = None
        self._calls = self._next_review = 0

    def take_over(self, draft: Draft) -> None:
        self._hessian.include(draft.hessians.any(axis=0))

    def __call__(self, x: Floats, weights: dict[Part, Floats], checkpoint: Callable[[], None]) -> Any:
        weighted = [(part, weights[part]) for part in self._parts if weights[part].any()]

        def gradient(y: Floats) -> Floats:
            checkpoint()
            return sum((part.weighted_gradient(y, own) for part, own in weighted), np.zeros(len(x)))

        self._calls += 1
        g = gradient(x)
        differences = self._differences(gradient, x, g)
        matrix = self._hessian.estimate(differences)
        is_waiting = self._calls < self._next_review
        if is_waiting and len(x) > _CHEAP_SEARCH:
            return matrix
        rounding = self._precision() * sum(abs(part.jacobian(x)).T @ np.abs(own) for part, own in weighted)
        differences.slack = rounding + EXACT_ACCURACY * _typical_changes(matrix, differences.steps) / 10
        is_seen = self._chosen is not None or differences.change.any() or self.nonlinearity.is_linear(x)
        fits = is_seen and np.isfinite(differences.change).all() and not differences.misfits(matrix).any()
        is_long_run = len(x) <= _FEW_VARIABLES and self._calls > _FEW_CALLS
        if fits and not is_long_run:
            return matrix

        bend, size = differences.bend(), self._hessian.pattern.size
        differences.slack += np.nan_to_num(bend)
        matrix = self._hessian.completed(differences, matrix)
        if is_waiting:
            return matrix
        steps_suit = is_seen and _is_straight(differences, matrix, bend - 10 * rounding)
        has_grown = self._hessian.pattern.size > size
        if not (
            steps_suit and (has_grown or fits)
        ):  # nothing helps at a kink, or for a wrong gradient, so wait ever longer
            self._next_review = 2 * self._calls + 1
        if steps_suit:
            return matrix
        self._chosen = self._best_steps(gradient, x)
        differences = self._differences(gradient, x, g)
        differences.slack = rounding + np.nan_to_num(differences.bend())
        return self._hessian(differences)

    def _differences(self, gradient: VectorFunction, x: Floats, g: Floats) -> Differences:
        steps = usual_steps(x, self._precision()) if self._chosen is None else self._chosen
        steps = np.maximum(steps, _SHORTEST_STEP * np.spacing(np.abs(x)))
        return Differences(gradient, x, g, steps, self._box, EXACT_ACCURACY, np.zeros(len(x)))

    def _best_steps(self, gradient: VectorFunction, x: Floats) -> Floats:
        rows, columns = self._hessian.groups.sightings()
        sparsity = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=2 * x.shape)
        slopes = Slopes(gradient, self._box, sparsity, precision=self._precision, groups=self._hessian.groups.labels)
        slopes(x), slopes.settle()
        return slopes.forward_steps()

    def _precision(self) -> float:
        return max(part.first_precision() for part in self._parts)


def _is_straight(differences: Differences, matrix: Any, bend: Floats) -> bool:
    """Choosing steps takes hundreds of gradients, which a slight bend in a few of many rows is not worth."""
    changes = abs(matrix) @ differences.steps
    if len(changes) > _FEW_VARIABLES:
        changes += _typical_changes(matrix, differences.steps)
    changes = np.maximum(changes, np.abs(differences.change))
    is_bent, is_far_off = ~(bend <= _STRAIGHT * changes), ~(bend <= _FAR_OFF * changes)
    return bool(is_bent.mean() <= _FEW_ROWS and not is_far_off.any())


def _typical_changes(matrix: Any, steps: Floats) -> Floats:
    """Of each entry of the gradient over the steps, if its row curved as the median row does.

    Among thousands of rows some are all but zero, and their errors are large only beside themselves.
    """
    curved = (abs(matrix) @ steps) * steps
    curved = curved[curved > 0]
    return (np.quantile(curved, 0.5, method="lower") if len(curved) else 0.0) / steps


class FromValues:
    """Forward differences of a differenced gradient, with steps that follow the gradient's own.

    Second differences magnify noise more. They serve a smooth function, where they take fewer calls.
    """

    def __init__(self, part: Part, box: Box, declared: Any, n: int) -> None:
        assert part.slopes
        self._part, self._slopes, self._box, self._hessian = part, part.slopes, box, DiscoveredHessian(n, declared)
        self._last: tuple[Floats, Floats] | None = None  # the point of the last second differences, and each row's
        self._is_smooth = False

    def take_over(self, draft: Draft) -> None:
        """A draft has found the function smooth on its scale, and free of noise."""
        self._hessian.include(draft.hessians.any(axis=0))
        self._slopes.start_from(draft.sizes)
        self._is_smooth = True

    def __call__(self, x: Floats, all_weights: dict[Part, Floats], checkpoint: Callable[[], None]) -> Any:
        weights = all_weights[self._part]

        def gradient(y: Floats) -> Floats:
            checkpoint()
            return self._slopes.rough(y, weights)

        self._slopes(x)
        n, groups = len(x), int(self._hessian.groups.labels.max()) + 1
        if self._is_smooth and n * (n + 3) / 2 <= 2 * n * (groups + 2):
            return sparse.coo_array(np.tensordot(weights, self._by_rows(x, checkpoint), 1))
        steps, noise = ROUGH_STEP * self._slopes.steps, 2 * self._slopes.errors(weights)
        return self._hessian(Differences(gradient, x, gradient(x), steps, self._box, _ROUGH_ACCURACY, noise))

    def _by_rows(self, x: Floats, checkpoint: Callable[[], None]) -> Floats:
        slopes = self._slopes
        steps = ROUGH_STEP * slopes.steps
        if self._last is None or (np.abs(x - self._last[0]) > _NO_NEWS * steps).any():
            at = x, slopes.values, slopes.noise()
            self._last = x.copy(), second_differences(self._part.values, *at, steps, self._box, checkpoint)[1]
        return self._last[1]
