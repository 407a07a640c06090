"""Secant updates of a dense Hessian for each row of a function. The first axis of an array is the row."""

from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats

_CLEAR = 10  # times its error: a smaller misfit teaches nothing
_OBLIQUE = 1e-2  # the least cosine between a step and its misfit for an update of rank one
_MOST_CUBIC = 0.5  # of the mean curvature along a step: how much the one at its end may differ
_POOR = 0.3  # of the curvature along a step: a misfit that casts doubt on the other directions too


class Sample(NamedTuple):
    """A function at x, with the errors of its values and of its slopes."""

    x: Floats
    values: Floats
    slopes: Floats
    noise: Floats
    errors: Floats


def updated(hessians: Floats, old: Sample, new: Sample, sizes: Floats) -> tuple[Floats, bool]:
    """Hessians that fit the step from one sample to the next, and whether the given ones fitted it poorly."""
    step, change = new.x - old.x, new.slopes - old.slopes
    misfits = change - hessians @ step
    misfits[np.abs(misfits) <= _CLEAR * new.errors] = 0.0
    misfits += _cubic_shares(old, new)[:, None] * change
    is_poor = (np.abs(misfits @ step) > _POOR * np.abs(change @ step)).any()
    return hessians + _updates(step / sizes, misfits * sizes, change != 0) / np.outer(sizes, sizes), bool(is_poor)


def _cubic_shares(old: Sample, new: Sample) -> Floats:
    """By what share the curvature at the step's end exceeds the mean, for the cubic with these values and slopes."""
    step = new.x - old.x
    mean = (new.slopes - old.slopes) @ step
    excess = 6 * (old.values - new.values) + 3 * (old.slopes + new.slopes) @ step
    is_clear = (np.abs(excess) > 12 * _CLEAR * (new.noise + new.errors @ np.abs(step))) & (mean != 0)
    return np.clip(np.divide(excess, mean, out=np.zeros(len(mean)), where=is_clear), -_MOST_CUBIC, _MOST_CUBIC)


def _updates(step: Floats, misfits: Floats, has_changed: Flags) -> Floats:
    """For each row, r d' + d r' - (r.step) d d' with d.step = 1, which maps the step to its misfit r.

    With d along r it is of rank one, which makes a quadratic's Hessian exact in n steps. But if r is nearly at right
    angles to the step, that is huge. Then d is the step in the row's own variables, which gives Powell's least change.
    """
    own_steps = step * (has_changed | (misfits != 0))
    along = misfits @ step
    is_oblique = np.abs(along) > _OBLIQUE * np.linalg.norm(own_steps, axis=1) * np.linalg.norm(misfits, axis=1)
    directions = np.where(is_oblique[:, None], misfits, own_steps)
    products = directions @ step
    directions /= np.where(products == 0, np.inf, products)[:, None]
    halves = (misfits - along[:, None] * directions / 2)[:, :, None] * directions[:, None, :]
    return halves + halves.transpose(0, 2, 1)
