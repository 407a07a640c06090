"""A draft: derivatives that take few calls, for the way to a solution. No run ends on them.

Each row has a dense Hessian of its own, so that the multipliers may change at will. It is differenced at the start, and
then follows the row's gradient by secant updates. A gradient that is not given is a forward difference.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import EPS, Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.secants import Sample, updated
from gmcg_cli._model.functions.second_differences import second_differences
from gmcg_cli._model.functions.user_functions import Part

# Steps, as shares of each variable's size.
_FORWARD_STEP = 3e-8
_GRADIENT_STEP, _VALUE_STEP = 1e-6, 1e-4  # for a Hessian, from given gradients and from values
# They suit a function if, beside each row's terms, these differ by less than:
_SLOPES_AGREE = 1e-3  # a forward difference and a central one
_CHANGES_AGREE = 0.5  # the gradient at a nearby point, and its prediction
_TINY = 1e-3  # a start below this may be as good as 0, and give steps too short to change anything

_ROUNDING = 4  # times a forward difference's expected error
_YOUNG = 0.5  # times n updates: younger Hessians are not differenced again, however poorly they fit


class Draft(ABC):
    """Of one part of the Lagrangian. `checkpoint` is called between the differences of a Hessian."""

    hessians: Floats  # one for each row
    _at: Sample  # where they belong

    def __init__(self, part: Part, box: Box, start: Floats, checkpoint: Callable[[], None]) -> None:
        self._part, self._box, self._checkpoint = part, box, checkpoint
        self._least_sizes = np.where(start == 0, 1.0, np.minimum(np.abs(start), 1.0))
        self._age = 0
        self.has_begun = False

    def begin(self, x: Floats, nearby: Floats) -> bool:
        """Difference the Hessians. False if the steps do not suit the function, for its noise or its scale."""
        self._at = self._sample(x)
        self.has_begun = self._first_differences(nearby)
        return self.has_begun

    def move_to(self, x: Floats) -> None:
        if np.array_equal(x, self._at.x) or not np.isfinite((new := self._sample(x)).slopes).all():
            return
        self.hessians, is_poor = updated(self.hessians, self._at, new, self._sizes(x))
        self._at, self._age = new, self._age + 1
        if is_poor and self._age >= _YOUNG * len(x):
            self._age = 0
            if np.isfinite(fresh := self._differenced()).all():
                self.hessians = fresh

    @property
    def sizes(self) -> Floats:
        return self._sizes(self._at.x)

    def _sizes(self, x: Floats) -> Floats:
        return np.maximum(np.abs(x), self._least_sizes)

    def _steps(self, x: Floats, share: float) -> Floats:
        return self._box.clip(x + self._box.inward(x, share * self._sizes(x))) - x

    def _moved(self, x: Floats, j: np.integer, step: float) -> Floats:
        moved = x.copy()
        moved[j] += step
        return self._box.clip(moved)

    @abstractmethod
    def _sample(self, x: Floats) -> Sample: ...

    @abstractmethod
    def _first_differences(self, nearby: Floats) -> bool: ...

    @abstractmethod
    def _differenced(self) -> Floats:
        """The Hessians at the last sample."""


class GradientDraft(Draft):
    """Of a part whose first derivatives are given."""

    def _sample(self, x: Floats) -> Sample:
        values, slopes = self._part.values(x), self._part.jacobian(x).toarray()
        return Sample(x.copy(), values, slopes, _noise(x, values, slopes), EPS * np.abs(slopes))

    def _first_differences(self, nearby: Floats) -> bool:
        step, change = nearby - self._at.x, self._part.jacobian(nearby).toarray() - self._at.slopes
        self._is_curved = change.any(axis=0)  # a variable whose entries are constant needs no difference
        self.hessians = self._differenced()
        misfits = np.abs(change - self.hessians @ step) @ self.sizes
        terms = np.abs(self.hessians) @ np.abs(step) @ self.sizes + np.abs(self._at.slopes) @ np.abs(step)
        return bool((misfits <= _CHANGES_AGREE * terms).all())

    def _differenced(self) -> Floats:
        x, slopes = self._at.x, self._at.slopes
        steps, columns = self._steps(x, _GRADIENT_STEP), np.zeros((*slopes.shape, len(x)))
        for j in np.flatnonzero(steps * self._is_curved):
            self._checkpoint()
            columns[:, :, j] = (self._part.given_jacobian(self._moved(x, j, steps[j])).toarray() - slopes) / steps[j]
        return (columns + columns.transpose(0, 2, 1)) / 2


class ValueDraft(Draft):
    """Of a part that has only its values."""

    _last: Sample | None = None

    def jacobian(self, x: Floats) -> Any:
        """An entry that changes is stored, even if it cannot be told from 0."""
        sample = self._sample(x)
        is_clear = ~(np.abs(sample.slopes) <= _ROUNDING * sample.errors)
        slopes = self._corrected(sample) if self.has_begun else np.where(is_clear, sample.slopes, 0.0)
        places = np.nonzero(sample.slopes)
        return sparse.coo_array((slopes[places], places), shape=slopes.shape)

    def _corrected(self, sample: Sample) -> Floats:
        """Its slopes, less their error of first order."""
        errors = np.diagonal(self.hessians, axis1=1, axis2=2) * self._steps(sample.x, _FORWARD_STEP) / 2
        slopes = sample.slopes - errors
        # A constant entry keeps its first, finer value. Rounding would make dependent linear rows look independent.
        is_constant = ~self.hessians.any(axis=2) & (np.abs(slopes - self._central) <= _ROUNDING * sample.errors)
        return np.where(is_constant, self._central, slopes)

    def _sample(self, x: Floats) -> Sample:
        if self._last is None or not np.array_equal(x, self._last.x):
            values, steps = self._part.values(x), self._steps(x, _FORWARD_STEP)
            slopes = np.zeros((len(values), len(x)))
            for j in np.flatnonzero(steps):
                slopes[:, j] = (self._part.values(self._moved(x, j, steps[j])) - values) / steps[j]
            noise = _noise(x, values, slopes)
            self._last = Sample(x.copy(), values, slopes, noise, np.outer(noise, 1 / (_FORWARD_STEP * self._sizes(x))))
        return self._last

    def _first_differences(self, nearby: Floats) -> bool:
        central, self.hessians = self._quadratics()
        self._central = central
        misfits = np.abs(self._corrected(self._at) - central) @ self.sizes
        terms = (np.abs(central) + np.abs(self.hessians) @ self.sizes) @ self.sizes
        may_be_rounded_away = not terms.any() and self.sizes.min() < _TINY
        return bool((misfits <= _SLOPES_AGREE * terms).all()) and not may_be_rounded_away

    def _differenced(self) -> Floats:
        return self._quadratics()[1]

    def _quadratics(self) -> tuple[Floats, Floats]:
        at, steps = self._at, _VALUE_STEP * self.sizes
        return second_differences(self._part.values, at.x, at.values, at.noise, steps, self._box, self._checkpoint)


def _noise(x: Floats, values: Floats, slopes: Floats) -> Floats:
    """In each value, from rounding it and the variables."""
    return EPS * (np.abs(values) + np.abs(slopes) @ np.abs(x))
