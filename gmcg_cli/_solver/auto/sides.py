"""The finite limits of a vector y, as a list of sides, and the arithmetic of an iteration that runs over them.

Each side has a gap, sign (y[place] - limit), and a dual. y is x followed by the slacks, whose places `slots` gives.
"""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, inline, kernel

DUAL_RISE = 10  # a dual that its full step would raise gets that step, up to this factor, however short x's was
DUAL_SPREAD = 1e10  # how far a dual may stray from mu / gap, as in Wächter and Biegler (2006)


class Sides:
    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper, self.size = lower, upper, len(lower)
        limits = np.empty(2 * len(lower))
        limits[::2], limits[1::2] = lower, upper
        finite = np.isfinite(limits).nonzero()[0]
        self.listed = (finite >> 1).astype(np.uint32), 1.0 - 2.0 * (finite & 1), limits[finite]
        (self.place, self.sign, self.limit), self.count = self.listed, len(finite)

    def gaps(self, y: Floats) -> Floats:
        """None is less than the limit's last digit."""
        return np.maximum(self.sign * (y[self.place] - self.limit), EPS * np.abs(self.limit) + 1e-100)

    def total(self, values: Floats) -> Floats:
        """The sum of the values of each entry's sides."""
        return np.bincount(self.place, values, self.size).astype(np.float64, copy=False)


@kernel
def curvatures(
    place: Indices, gaps: Floats, duals: Floats, diagonal: Indices, size: float, whole: bool,
    squares: Floats, h: Floats, sigma: Floats, compliance: Floats,
) -> None:  # fmt: skip
    """Add dual / gap to `sigma` and to G, and find each variable's compliance, e in (A7).

    With `whole`, its entry of G counts with the bounds' curvature.
    """
    for k in range(len(place)):
        sigma[place[k]] += duals[k] / gaps[k]
    for j in range(len(compliance)):
        h[diagonal[j]] += sigma[j]
        curvature = abs(h[diagonal[j]]) if whole else sigma[j]
        compliance[j] = size / (size / squares[j] + curvature)


@kernel
def predicted(place: Indices, sign: Floats, d: Floats, gaps: Floats, duals: Floats, out: Floats) -> tuple[float, float]:
    """How much of a step with no barrier keeps gaps and duals positive, and the sum of their products there.

    `out` takes the products of their steps.
    """
    most, before, second = 1.0, 0.0, 0.0
    for k in range(len(place)):
        step = sign[k] * d[place[k]]
        share = step / gaps[k]
        out[k] = -step * duals[k] * (1.0 + share)
        most, before, second = max(most, -share, 1.0 + share), before + gaps[k] * duals[k], second + out[k]
    return 1.0 / most, max((1.0 - 1.0 / most) * before + second / most**2, 0.0)


@kernel
def push(
    place: Indices, sign: Floats, gaps: Floats, damping: Floats, mu: float, most: float, weights: Floats, g: Floats
) -> None:
    """Turn corrections into weights from 0 to `most`, and add to g the gradient of the barrier that they make."""
    for k in range(len(place)):
        weights[k] = min(max(mu - weights[k], 0.0), most)
        g[place[k]] += sign[k] * (mu * damping[k] - weights[k] / gaps[k])


@kernel
def reach(place: Indices, sign: Floats, d: Floats, gaps: Floats) -> float:
    """The multiple of d that closes a gap."""
    closing = 0.0
    for k in range(len(place)):
        closing = max(closing, -sign[k] * d[place[k]] / gaps[k])
    return 1.0 / closing


@kernel
def stepped(lower: Floats, upper: Floats, y: Floats, alpha: float, d: Floats, share: float) -> Floats:
    """y + alpha d, with each entry stopped at `share` of the way to its limit."""
    out = np.empty(len(y))
    for i in range(len(y)):
        step = min(max(alpha * d[i], share * (lower[i] - y[i])), share * (upper[i] - y[i]))
        out[i] = min(max(y[i] + step, lower[i]), upper[i])
    return out


@kernel
def barrier_change(
    place: Indices, sign: Floats, limit: Floats, gaps: Floats, damping: Floats, mu: float, weights: Floats,
    before: Floats, after: Floats, slots: Indices, c: Floats,
) -> float:  # fmt: skip
    """Of mu damping.gaps - weights.log(gaps), term by term, so that the sum adds no rounding. Takes slacks from c."""
    for k in range(len(c)):
        if slots[k] > 0:
            c[k] -= after[slots[k]]
    total = 0.0
    for k in range(len(place)):
        step = sign[k] * (after[place[k]] - before[place[k]])
        share = step / (gaps[k] + EPS * abs(limit[k]))  # the step was rounded to y's last digit
        logarithm = share - share * share * (0.5 - share / 3) if abs(share) < 1e-4 else np.log(1.0 + share)
        total += mu * damping[k] * step - weights[k] * logarithm
    return total


@inline
def _room(lower: Any, upper: Any, i: Any, value: Any) -> Any:
    return min(value - lower[i], upper[i] - value)


@kernel
def reset_slacks(lower: Floats, upper: Floats, slots: Indices, values: Floats, y: Floats, c: Floats) -> None:
    """A row that is further inside its limits than its slack has no need of a residual."""
    for k in range(len(slots)):
        i = slots[k]
        if i > 0 and _room(lower, upper, i, values[k]) >= _room(lower, upper, i, y[i]):
            y[i], c[k] = values[k], 0.0


@kernel
def move_duals(
    place: Indices, sign: Floats, limit: Floats, mu: float, weights: Floats, share: float, alpha: float, d: Floats,
    y: Floats, slots: Indices, gaps: Floats, duals: Floats, u: Floats, z: Floats,
) -> float:  # fmt: skip
    """Move gaps and duals along with the step alpha d to y, set the limits' multipliers, and return the products' sum.

    The duals go as far as `share` of the way to 0 allows, and at least as far as x.
    """
    steps, falling, total = np.empty(len(place)), share, 0.0
    for k in range(len(place)):
        steps[k] = (weights[k] - duals[k] * sign[k] * d[place[k]]) / gaps[k] - duals[k]
        falling = max(falling, -steps[k] / duals[k])
    alpha = max(alpha, share / falling)
    for k in range(len(place)):
        old, gap = duals[k], max(sign[k] * (y[place[k]] - limit[k]), EPS * abs(limit[k]) + 1e-100)
        dual = max(old + alpha * steps[k], (1 - share) * old, min(old + steps[k], DUAL_RISE * old))
        gaps[k], duals[k] = gap, min(max(dual, mu / gap / DUAL_SPREAD), mu / gap * DUAL_SPREAD)
        z[place[k]] -= sign[k] * duals[k]
        total += gap * duals[k]
    for k in range(len(slots)):
        if slots[k] > 0:
            u[k] = z[slots[k]]
    return total
