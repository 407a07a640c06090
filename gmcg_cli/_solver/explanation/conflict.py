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
_FAINT = 1e-5  # the same, among weights that no linear program has made exact
_UNCANCELLED = 1e-3  # of the pulls on a variable: if more is left of their sum, its bound takes part
_LEAST = 1e-6  # of the worst violation: a conflict that leaves less is rounding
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


def smallest_conflict(scene: Scene, least: float = _LEAST) -> Conflict | None:
    """One that leaves at least this share of the worst violation. In a large problem it is sought around that."""
    if not scene.excess.any():
        return None
    rows = _region(scene)
    found = (_within(scene, rows, scene.lower, scene.upper, reach, least) for reach in _REACHES)
    return next(filter(None, found), None)


def conflict_without(scene: Scene, is_constraint: bool, array: str) -> Conflict | None:
    """Another conflict, once an array of constraints, or the bounds on an array of variables, is left out.

    Only linear constraints take part, since the tangents of the others mislead so far from where they were taken.
    """
    rows, problem = _region(scene), scene.problem
    rows = rows[scene.linear[rows]]
    lower, upper = scene.lower.copy(), scene.upper.copy()
    if is_constraint:
        rows = np.array([k for k in rows.tolist() if problem.constraint_array(k) != array], np.int64)
    else:
        freed = [j for j in np.unique(scene.jacobian[rows].indices).tolist() if problem.variable_array(j) == array]
        lower[freed], upper[freed] = -np.inf, np.inf
    return _within(scene, rows, lower, upper, _REACHES[0], _LEAST) if scene.violated[rows].any() else None


def _region(scene: Scene) -> Integers:
    _, far = _distances(scene)
    return scene.rows_around(int(np.abs(far).argmax()))


def spread_conflict(scene: Scene) -> Conflict:
    """One that is too wide for the linear program.

    Where the sum of squared violations is least, they are themselves the weights of a conflict. But a method weighs
    that sum in its own way, so its multipliers are taken instead if they cancel better.
    """
    units, far = _distances(scene)
    u = scene.outcome.u
    has_limit = np.isfinite(np.where(u > 0, scene.high, scene.low))
    multipliers = np.where(scene.tight & has_limit & np.isfinite(u), u, 0.0)
    candidates = [far / units, multipliers] if multipliers @ scene.excess > 0 else [far / units]
    return min((_weighted(scene, y, units) for y in candidates), key=lambda each: _uncancelled(scene, each))


def _weighted(scene: Scene, y: Floats, units: Floats) -> Conflict:
    y = np.where(np.abs(y * units) > _FAINT * np.abs(y * units).max(), y, 0.0)
    z = -(scene.jacobian.T @ y)
    held = scene.on_bound & np.isfinite(np.where(z > 0, scene.upper, scene.lower))
    held &= np.abs(z) > _UNCANCELLED * (abs(scene.jacobian).T @ np.abs(y))
    return Conflict(y, z * held, float(y @ scene.excess), proven=False)


def _uncancelled(scene: Scene, conflict: Conflict) -> float:
    """The share of the gap that the variables could still close, each by a step of its own size."""
    pulls = scene.jacobian.T @ conflict.y + conflict.z
    return np.abs(pulls) @ np.maximum(np.abs(scene.x), 1.0) / conflict.gap if conflict.gap > 0 else np.inf


def _within(scene: Scene, rows: Integers, lower: Floats, upper: Floats, reach: float, least: float) -> Conflict | None:
    from scipy.optimize import linprog

    units = _distances(scene)[0][rows]
    a = sparse.diags_array(1 / units) @ scene.jacobian[rows]
    columns = np.unique(a.indices)
    a, x, c = a[:, columns], scene.x[columns], scene.c[rows]
    room = np.concatenate([(scene.high[rows] - c) / units, (c - scene.low[rows]) / units])
    unit, sides = -room.min(), np.flatnonzero(np.isfinite(room))  # the worst violation becomes 1
    longest = reach * np.maximum(np.abs(x), max(np.median(np.abs(x)) if len(x) else 0.0, 1.0))
    down, up = lower[columns] - x, upper[columns] - x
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
