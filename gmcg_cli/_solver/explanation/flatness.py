"""A variable whose start hides its effect, as T = 0 does in exp(-E / T), or x = 0 in x**2."""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._solver.explanation.conflict import Conflict
from gmcg_cli._solver.explanation.finding import Finding, paragraph
from gmcg_cli._solver.explanation.scene import Scene
from gmcg_cli._solver.explanation.search import by_halving

_FLAT = 1e-9  # of the size of a row's terms: what a variable changes when it doubles, or moves by 1
_ENOUGH = 0.1  # of the gap: what another value must close
_TRIALS = (1.0, 10.0, 100.0, 1e3, 1e4, -1.0, -10.0, -100.0)


def flat_start(scene: Scene, conflict: Conflict) -> Finding | None:
    """The evidence is a value at which the conflict eases, though no slope led there from the start or from the end."""
    in_conflict = np.zeros(len(scene.x), np.bool_)
    in_conflict[scene.jacobian[np.flatnonzero(conflict.y)].indices] = True
    has_slope = _has_slope(scene, scene.jacobian, scene.x) | _has_slope(scene, scene.jacobian_at_start, scene.start)
    flat = np.flatnonzero(in_conflict & scene.free & ~has_slope)
    if not len(flat):
        return None

    def easing(variables: Integers, value: float) -> Floats:
        """Of each row, as a share of the gap."""
        x = scene.x.copy()
        x[variables] = np.clip(value, scene.lower[variables], scene.upper[variables])
        eased = conflict.y * (scene.c - scene.problem.constraints(x)) / conflict.gap
        return np.where(conflict.y != 0, eased, 0.0)

    def helps(variables: Integers, value: float) -> bool:
        return bool(_ENOUGH <= easing(variables, value).sum() < np.inf)

    value = next((value for value in _TRIALS if helps(flat, value)), None)
    if value is None:
        return None
    eased = easing(flat, value)
    k = int(eased.argmax())
    own = np.intersect1d(flat, scene.variables_of(k))
    j = by_halving(own, lambda some: easing(some, value)[k] >= _ENOUGH * eased[k])
    name, row = scene.variable_name(j), scene.function_name(k)
    culprit = f"Look first at {name}, which starts at {scene.problem.x0[j]:.6g}: there it has no effect on {row}."
    better = np.clip(value, scene.lower[j], scene.upper[j])
    return Finding(culprit, paragraph(f"At {better:.6g} it has one, so give it a realistic start."))


def _has_slope(scene: Scene, jacobian: Any, x: Floats) -> Flags:
    """In any constraint that is at its limit or beyond it."""
    entries = jacobian.tocoo()
    changes = np.abs(entries.data) * np.maximum(np.abs(x[entries.col]), 1.0)
    sizes = scene.term_sizes + np.abs(scene.excess)
    counts = scene.tight[entries.row] & (changes > _FLAT * sizes[entries.row])
    return np.bincount(entries.col[counts], minlength=len(x)) > 0
