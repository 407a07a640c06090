"""First derivatives by differences, with a step for each variable that follows the function's own behaviour.

Five values give a slope of fourth order, and their misfit to a cubic. A misfit above the function's noise is truncation
error, so the step shrinks. Where the values hardly differ from noise, it grows. Either way the slope's error is about
(noise + misfit) / step. The nodes are uneven, so that neither symmetry nor a period can hide a misfit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.colouring import column_groups
from gmcg_cli._linalg.jit import EPS, Flags, Floats, Indices, Integers
from gmcg_cli._linalg.pattern import compress
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import VectorFunction, members
from gmcg_cli._model.functions.noise import measure_noise

# The nodes besides x, in steps: around it, and to one side of it near a bound.
_FINE = np.array([1.0, -0.854, 2.0, -1.618]), np.array([1.0, 2.146, 3.236, 4.0])
_ROUGH = np.array([1.0, -1.0]), np.array([1.0, 2.0])

_FIRST_STEP = 1e-7  # of |x|. Growing from below cannot jump over a narrow feature.
_LONGEST_STEP = 0.1  # of the largest |x| so far, or of 1: it holds where the function itself sets no limit
_HARMLESS_STEP = 1e-4  # of |x|, or of 1: only a misfit shortens a step further
_SLACK = 10  # how much longer than needed a step may stay
_SHORTEST_STEP = 8  # units in the last place of x
_SLOPE_SIGNAL, _CURVE_SIGNAL = 1e12, 1e8  # times the noise: a step that shows either is long enough
_MISFIT_AIM, _MISFIT_LIMIT = 10, 300  # times the noise
_NEGLIGIBLE = 1e-12  # a misfit, as a share of the change in the values
_LEAP = 1e3  # the most that a step changes at once
_WORTH_REPEATING, _WORTH_SETTLING = 30, 4  # factors of change, during a run and at its end
_ROUNDS = 8


class GivenSteps(NamedTuple):
    """SciPy's `eps`, or its `finite_diff_rel_step`: the first step and the least, since it may have to clear noise.

    One below our own first step, as SciPy's default is, suits SciPy's forward differences and asks for nothing.
    """

    sizes: Floats
    relative: bool

    def at(self, x: Floats) -> Floats:
        sizes = np.where(self.sizes > _FIRST_STEP, self.sizes, 0.0)
        return sizes * np.where(x == 0, 1.0, np.abs(x)) if self.relative else sizes


@dataclass
class _Fit:
    """The entries that changed with their variable, and what each one's values show."""

    rows: Integers
    columns: Integers
    slope: Floats
    curve: Floats  # the change over a step that the slope does not explain
    misfit: Floats
    size: Floats  # of the values
    gain: Floats  # for each column, the slope's error for a unit of noise

    def replacing(self, again: Flags, new: "_Fit") -> "_Fit":
        kept = ~again[self.columns]
        names = ("rows", "columns", "slope", "curve", "misfit", "size")
        joined: list[Any] = [np.concatenate([getattr(self, name)[kept], getattr(new, name)]) for name in names]
        return _Fit(*joined, gain=np.where(again, new.gain, self.gain))  # type: ignore[misc]


class Slopes:
    """A function's Jacobian: by `groups` of columns, or those that `sparsity` allows, else one column at a time.

    A variable with no room between its bounds gets a column of zeros.
    """

    steps: Floats
    values: Floats
    _x: Floats
    _next: Floats  # the steps for the next point
    _ceilings: Floats  # below which each step is known to fit
    _extent: Floats  # the largest |x| so far, or 1
    _measured: Floats  # noise
    _expected_then: Floats

    def __init__(
        self,
        function: VectorFunction,
        box: Box,
        sparsity: Any = None,
        given: GivenSteps | None = None,
        precision: Callable[[], float] = lambda: EPS,
        groups: Indices | None = None,
    ) -> None:
        self._function, self._box, self._given, self._precision = function, box, given, precision
        self._pattern = None if sparsity is None else compress(*sparsity.nonzero(), *sparsity.shape)[0]
        self._labels, self._begun = groups, False
        self._first: Floats | None = None  # steps

    def __call__(self, x: Floats) -> Any:
        """The Jacobian at x, as a COO array. The other methods refer to the last such x."""
        if not self._begun:
            self._begin(x)
        if not self._begun or not np.array_equal(x, self._x):
            self._ceilings += _HARMLESS_STEP * np.nan_to_num(np.abs(x - self._x))  # what set them may be left behind
            self._x, self.values, self._measured_here = x.copy(), self._function(x), False
            self._extent = np.maximum(self._extent, np.abs(x))
            self.steps = self._allowed(self._next)
            self._fit = self._sample(x, self.values, self.steps > 0, _FINE)
            self._adapt(_WORTH_REPEATING)
            self._begun = True
        return self._matrix(self._fit)

    def is_plain(self) -> bool:
        return self._pattern is None and not (self._given and (self._given.sizes > _FIRST_STEP).any())

    def start_from(self, sizes: Floats) -> None:
        """Skip the growth of the steps from below, for a function that is known to be smooth on this scale."""
        self._first = _HARMLESS_STEP * sizes

    def settle(self) -> bool:
        """Measure the noise, and give every step a fresh chance to grow. True if the Jacobian has changed."""
        before = self._fit
        self._measure()
        self._ceilings = np.full(len(self.steps), np.inf)
        self._adapt(_WORTH_SETTLING)
        return self._fit is not before

    def errors(self, weights: Floats, measure: bool = False) -> Floats:
        """The error of each entry of J^T weights, from noise and truncation."""
        if measure:
            self._measure()
        fit, n = self._fit, len(self.steps)
        squares = (weights * self.noise()) ** 2
        if self._pattern is not None:
            noise = self._pattern.transposed_times(np.ones(self._pattern.size), squares)
        else:
            noise = np.full(n, squares.sum())
        misfit = np.bincount(fit.columns, (weights[fit.rows] * fit.misfit) ** 2, n)
        return fit.gain * (np.sqrt(noise) + np.sqrt(misfit))

    def column_errors(self, j: int, more_noise: Floats) -> Floats:
        """The error of each entry in column j."""
        fit, own = self._fit, self._fit.columns == j
        errors = self.noise()
        errors[fit.rows[own]] = (self._entry_noise() + fit.misfit)[own]
        return fit.gain[j] * (errors + more_noise)

    def rough(self, x: Floats, weights: Floats) -> Floats:
        """J^T weights at a point nearby, of second order, with the steps as they are."""
        fit = self._sample(x, None, self.steps > 0, _ROUGH)
        return np.bincount(fit.columns, weights[fit.rows] * fit.slope, len(x)).astype(np.float64)

    def forward_steps(self) -> Floats:
        """The steps at which a forward difference's truncation error equals its noise."""
        fit, shares = self._fit, np.ones(len(self.steps))
        np.fmin.at(shares, fit.columns, 2 * np.sqrt(self._entry_noise() / fit.curve))
        return self.steps * np.maximum(shares, _CURVE_SIGNAL**-0.5)

    def _begin(self, x: Floats) -> None:
        n, height = len(x), len(self._function(x))
        self._x, self._extent, self._ceilings = x, np.ones(n), np.full(n, np.inf)
        self._next = _FIRST_STEP * (self._precision() / EPS) ** 0.5 * np.where(x == 0, 1.0, np.abs(x))
        if self._first is not None:
            self._next = self._first
        self._measured = self._expected_then = np.zeros(height)
        if self._pattern is not None:
            rows, columns = self._pattern.rows().astype(np.int64), self._pattern.indices.astype(np.int64)
            labels = column_groups(self._pattern) if self._labels is None else self._labels
            groups = members(labels, self._pattern.indices)
            self._groups = [(variables, rows[entries], columns[entries]) for variables, entries in groups]

    def _allowed(self, steps: Floats) -> Floats:
        shortest, fitting = _SHORTEST_STEP * np.spacing(np.abs(self._x)), self._box.room(self._x) / _FINE[1][-1]
        steps = np.maximum(
            np.minimum(steps, _LONGEST_STEP * self._extent), self._given.at(self._x) if self._given else 0
        )
        return np.where(fitting < shortest / 2, 0.0, np.minimum(np.maximum(steps, shortest), fitting))

    def _adapt(self, worth: float) -> None:
        """Take the columns again whose steps were far off, and choose the steps for the next point."""
        if not np.isfinite(self.values).all():
            return
        for _ in range(_ROUNDS):
            if (self._excess() > _MISFIT_LIMIT).any():
                self._measure()
            excess = self._excess()
            fitting = self.steps * np.clip((_MISFIT_AIM / np.maximum(excess, 1.0)) ** 0.25, 1 / _LEAP, None)
            too_long = excess > _MISFIT_LIMIT
            self._ceilings = np.where(too_long, fitting, np.maximum(self._ceilings, fitting))
            limit = np.where(excess > _MISFIT_AIM, fitting, self._ceilings)
            self._next = self._allowed(np.minimum(self._wanted(), limit))
            again = (too_long & (self._next < self.steps)) | (self._next > worth * self.steps)
            again |= worth * self._next < self.steps
            if not again.any():
                return
            self.steps, self._measured_here = np.where(again, self._next, self.steps), False
            self._fit = self._fit.replacing(again, self._sample(self._x, self.values, again, _FINE))

    def _excess(self) -> Floats:
        """Each column's worst misfit, in units of the noise. Outside the function's domain it is infinite."""
        fit, worst = self._fit, np.zeros(len(self.steps))
        change = np.abs(fit.slope) * self.steps[fit.columns] + fit.curve
        ratios = fit.misfit / np.maximum(self._entry_noise(), _NEGLIGIBLE / _MISFIT_AIM * change)
        np.maximum.at(worst, fit.columns, np.where(np.isnan(ratios), np.inf, ratios))
        return worst

    def _wanted(self) -> Floats:
        """The steps at which all entries stand clear of the noise. One far longer would add noise to the others."""
        fit, noise, growth = self._fit, self._entry_noise(), np.zeros(len(self.steps))
        for_slope = _SLOPE_SIGNAL * noise / (np.abs(fit.slope) * self.steps[fit.columns])
        np.fmax.at(growth, fit.columns, np.fmin(for_slope, np.sqrt(_CURVE_SIGNAL * noise / fit.curve)))
        flat = growth == 0
        growth = np.where(flat, _LEAP, np.clip(growth, 1 / _LEAP, _LEAP))
        kept = np.minimum(self.steps, _HARMLESS_STEP * np.maximum(np.abs(self._x), 1.0))
        return np.maximum(self.steps * np.maximum(growth, np.minimum(_SLACK * growth, 1.0)), kept + flat * EPS)

    def _expected(self) -> Floats:
        """The noise in each value from rounding it, and the variables."""
        fit = self._fit
        terms = fit.size + (np.abs(fit.slope) + fit.curve / self.steps[fit.columns]) * np.abs(self._x[fit.columns])
        sums = np.bincount(fit.rows, np.where(np.isfinite(terms), terms, 0.0), len(self.values))
        return self._precision() * sums.astype(np.float64)

    def _measure(self) -> None:
        if not self._measured_here:
            self._expected_then, self._measured_here = self._expected(), True
            self._measured = measure_noise(
                self._function, self._x, self.steps, self._box, self._precision(), self._expected_then
            )

    def noise(self) -> Floats:
        """In each value: what was last measured, and less if the values have fallen since."""
        fallen = np.fmin(self._expected() / self._expected_then, 1.0)
        return np.maximum(self._measured * fallen, self._precision() / 2 * np.abs(self.values))

    def _entry_noise(self) -> Floats:
        return np.maximum(self.noise()[self._fit.rows], self._precision() / 2 * self._fit.size)

    def _matrix(self, fit: _Fit) -> Any:
        return sparse.coo_array((fit.slope, (fit.rows, fit.columns)), shape=(len(self.values), len(self.steps)))

    def _sample(self, x: Floats, values: Floats | None, chosen: Flags, stencils: tuple[Floats, Floats]) -> _Fit:
        box, steps, (around, aside) = self._box, self.steps, stencils
        central = (x - around.max() * steps >= box.lower) & (x + around.max() * steps <= box.upper)
        one_sided = np.outer(aside / aside[-1], box.inward(x, aside[-1] * steps))
        points = box.clip(x + np.where(central, np.outer(around, steps), one_sided))
        if values is None:  # it cancels from a central difference
            values = self.values if central.all() else self._function(x)
        rows, columns, changes = self._changes(x, values, points, chosen)

        nodes = (points - x) / steps
        weights = 1 / nodes  # of the slope at 0 of the polynomial through the nodes
        for shift in range(1, len(nodes)):
            other = np.roll(nodes, shift, axis=0)
            weights *= other / (other - nodes)
        rise = (weights[:, columns] * changes).sum(axis=0)
        highest = weights * nodes  # of the highest divided difference
        misfit = np.abs(((highest / _norms(highest))[:, columns] * changes).sum(axis=0))
        curve = np.abs((changes - rise * nodes[:, columns]) / nodes[:, columns] ** 2).max(axis=0)
        size = np.abs(changes + values[rows]).max(axis=0)
        gain = np.where(chosen, _norms(weights) / steps, 0.0)
        return _Fit(rows, columns, rise / steps[columns], curve, misfit, size, gain)

    def _changes(self, x: Floats, values: Floats, points: Floats, chosen: Flags) -> tuple[Integers, Integers, Floats]:
        """The entries in the chosen columns whose values change, and the change at each node."""

        def moving(variables: Any) -> Floats:
            moved, found = x.copy(), []
            for point in points:
                moved[variables] = point[variables]
                found.append(self._function(moved))
            return np.array(found) - values

        none = np.zeros(0, np.int64)
        parts = [(none, none, np.zeros((len(points), 0)))]
        if self._pattern is None:
            for j in np.flatnonzero(chosen):
                changes = moving(j)
                rows = np.flatnonzero(changes.any(axis=0))
                parts.append((rows, np.full(len(rows), j), changes[:, rows]))
        else:
            for variables, rows, columns in self._groups:
                if chosen[columns].any():
                    changes = moving(variables[chosen[variables]])[:, rows]
                    kept = chosen[columns] & changes.any(axis=0)
                    parts.append((rows[kept], columns[kept], changes[:, kept]))
        all_rows, all_columns, all_changes = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return all_rows, all_columns, all_changes


def _norms(weights: Floats) -> Floats:
    """Of each column of weights, with the weight of x itself, which makes their sum zero."""
    return np.sqrt((weights**2).sum(axis=0) + weights.sum(axis=0) ** 2)
