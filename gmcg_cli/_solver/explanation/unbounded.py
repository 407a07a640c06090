"""The account of an objective that has no limit."""

import numpy as np

from gmcg_cli._solver.explanation.finding import Finding, paragraph, table
from gmcg_cli._solver.explanation.scene import Scene, greatest
from gmcg_cli._solver.explanation.search import neighbours

_SHOWN = 8
_FAR = 1e3  # times the start's size
_NUDGE = 1e-8  # of a variable's size


def unbounded(scene: Scene) -> Finding:
    x, problem = scene.x, scene.problem
    growth, gain = np.abs(x) / (1 + np.abs(problem.x0)), -scene.gradient * (x - problem.x0)
    away = (growth > max(_FAR, growth.max() ** 0.5)) & np.isinf(np.where(x > 0, scene.upper, scene.lower))
    if not away.any():
        j = int(np.abs(scene.gradient).argmax())
        return Finding(
            f"No variable runs away, but the objective is steepest in {scene.with_value(j)}: "
            "look there for a division by zero, a logarithm of zero or an exponential."
        )

    def lacks_bound(j: int) -> bool:
        """Unlike most of its neighbours."""
        bounds = (scene.upper if x[j] > 0 else scene.lower)[neighbours(j, len(x), problem.variable_array)]
        return 2 * np.isfinite(bounds).sum() > len(bounds)

    candidates = dict.fromkeys([*greatest(gain * away, _SHOWN), *greatest(growth * away, _SHOWN)])
    notes = {j: "its neighbours have a bound" if lacks_bound(int(j)) else "" for j in candidates}
    shown = sorted(notes, key=lambda j: not notes[j])[:_SHOWN]
    rows = [
        (scene.variable_name(j), f"{x[j]:.3g}", notes[j] or "improves the objective" * bool(gain[j] > 0)) for j in shown
    ]
    lines = table("The variables that run away:", rows, int(away.sum()))
    terms = abs(scene.jacobian) @ np.abs(x)
    if len(broken := greatest(np.abs(scene.excess) - np.maximum(1e-6 * terms, scene.delta), 1)):
        lines += paragraph(f"The model may be infeasible too: {scene.function_name(broken[0])} is violated.")
    lines += _about_start(scene, int(shown[0]))
    side = "upper" if x[shown[0]] > 0 else "lower"
    return Finding(f"Look first at {rows[0][0]}, which has no {side} bound and has reached {rows[0][1]}.", lines)


def _about_start(scene: Scene, j: int) -> list[str]:
    """From a pole, as T = 0 is in exp(-E / T), a variable may set off to the side that has no meaning."""
    nudged = scene.start.copy()
    nudged[j] += np.sign(scene.x[j]) * _NUDGE * max(abs(nudged[j]), 1.0)
    poles = np.flatnonzero(np.isinf(scene.problem.constraints(nudged)) & np.isfinite(scene.c_at_start))
    if not len(poles):
        return []
    place = f"The start {scene.with_value(j, scene.start)} lies on a pole of {scene.function_name(poles[0])}."
    return paragraph(f"{place} Give it a realistic start, and a bound.")
