"""A few constraints and bounds that cannot hold together, to first order.

A linear program makes the worst violation of the linearised constraints least. Its multipliers at a vertex weight a
set of limits that conflict, and that would not if any one were left out (Gleeson and Ryan, 1990).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._solver.explanation.scene import Scene

_REACHES = (1e3, 1.0)  # of a step, in sizes of x: the longer can make much of a slope that has all but vanished
_NEGLIGIBLE = 1e-7  # a weight, beside the largest
_PIVOTS = 5000


class Conflict(NamedTuple):
    """A weight is positive for an upper limit and negative for a lower one. Their sum y.c + z.x is `gap` too high."""

    y: Floats
    z: Floats
    gap: float
    proven: bool = True


def _distances(scene: Scene) -> tuple[Floats, Floats]:
    """A unit for each constraint, and its violation in that unit: about how far x is from where it holds."""
    units = np.maximum(scene.lengths, np.abs(scene.excess) / max(np.abs(scene.x).max(), 1.0) / _REACHES[0])
    units[units == 0] = 1.0
    return units, scene.excess / units


def smallest_conflict(scene: Scene, least: float = 1e-6) -> Conflict | None:
    """One that leaves at least this share of the worst violation. In a large problem it is sought around that."""
    units, far = _distances(scene)
    if not far.any():
        return None
    rows = scene.rows_around(int(np.abs(far).argmax()))
    return next(filter(None, (_within(scene, rows, units[rows], reach, least) for reach in _REACHES)), None)


def spread_conflict(scene: Scene) -> Conflict:
    """Where the sum of squared violations is least, they are themselves the weights of a conflict."""
    units, far = _distances(scene)
    y = np.where(np.abs(far) > 1e-3 * np.abs(far).max(), far / units, 0.0)
    z = -(scene.jacobian.T @ y)
    held = scene.on_bound & np.isfinite(np.where(z > 0, scene.upper, scene.lower))
    held &= np.abs(z) > 1e-3 * (abs(scene.jacobian).T @ np.abs(y))
    return Conflict(y, z * held, float(y @ scene.excess), proven=False)


def _within(scene: Scene, rows: Integers, units: Floats, reach: float, least: float) -> Conflict | None:
    from scipy.optimize import linprog

    a = sparse.diags_array(1 / units) @ scene.jacobian[rows]
    columns = np.unique(a.indices)
    a, x, c = a[:, columns], scene.x[columns], scene.c[rows]
    room = np.concatenate([(scene.high[rows] - c) / units, (c - scene.low[rows]) / units])
    unit, sides = -room.min(), np.flatnonzero(np.isfinite(room))  # the worst violation becomes 1
    longest = reach * np.maximum(np.abs(x), max(np.median(np.abs(x)) if len(x) else 0.0, 1.0))
    down, up = scene.lower[columns] - x, scene.upper[columns] - x
    solution = linprog(
        np.append(np.zeros(len(x)), 1.0),
        sparse.hstack([sparse.vstack([a, -a], format="csr")[sides], np.full((len(sides), 1), -1.0)]),
        room[sides] / unit,
        bounds=np.vstack([np.clip([down, up], -longest, longest).T / unit, [0, np.inf]]),
        method="highs-ds",
        options={"maxiter": _PIVOTS},
    )
    if not solution.success or solution.fun < least:
        return None
    weights = np.zeros(len(room))
    weights[sides] = -solution.ineqlin.marginals
    weights = np.subtract(*np.split(weights, 2))
    weights[np.abs(weights) < _NEGLIGIBLE * np.abs(weights).max()] = 0.0
    pulls, gap = -(a.T @ weights), solution.fun * unit
    held = np.where(pulls > 0, up, -down) <= longest
    if np.abs(pulls[~held]) @ longest[~held] > gap:  # only the step's length holds it back
        return None
    held &= np.abs(pulls) > 1e-4 * (abs(a).T @ np.abs(weights))
    held &= np.abs(pulls) * longest > 1e-4 * reach * gap
    y, z = np.zeros(len(scene.c)), np.zeros(len(scene.x))
    y[rows], z[columns] = weights / units, pulls * held
    return Conflict(y, z, gap) if y.any() else None
