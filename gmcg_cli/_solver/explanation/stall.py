"""The account of a run that stalled or met a limit: what is left to do, and a cause if there is evidence of one."""

import numpy as np

from gmcg_cli._solver.explanation.conditioning import dependence, imbalance, singularity
from gmcg_cli._solver.explanation.conflict import smallest_conflict
from gmcg_cli._solver.explanation.finding import Finding, paragraph, table
from gmcg_cli._solver.explanation.flatness import flat_start
from gmcg_cli._solver.explanation.infeasible import described
from gmcg_cli._solver.explanation.roughness import roughness
from gmcg_cli._solver.explanation.scene import Scene, greatest

_SHOWN = 3
_STUBBORN = 0.05  # of the worst violation: a conflict that leaves less may only be the linearisation's
_WORTH_INQUIRING = 20  # iterations: a run cut off sooner has not stalled, and cost less than the inquiries would


def stall(scene: Scene) -> Finding | None:
    status, causes = scene.outcome.status, [singularity(scene) or imbalance(scene)]
    if status != "time_limit" and (status != "iteration_limit" or scene.outcome.work.nit >= _WORTH_INQUIRING):
        rough = roughness(scene)
        far = status != "precision_limit" and scene.violated.any()
        if not rough and far and (conflict := smallest_conflict(scene, _STUBBORN)):
            found = flat_start(scene, conflict) or described(scene, conflict)
            return Finding(f"The constraints conflict near this point. {found.culprit}", found.lines)
        causes = [rough] if rough else [*causes, dependence(scene)]
    left = _left_to_do(scene)
    if not any(causes):
        return left
    chief, *others = filter(None, causes)
    also = paragraph(" ".join(cause.culprit for cause in others))
    return chief._replace(lines=[*chief.lines, *also, *(left.lines if left else ())])


def _left_to_do(scene: Scene) -> Finding | None:
    """The worst errors, by the multipliers that the run returned."""
    x, c, u, z = scene.x, scene.c, scene.outcome.u, scene.outcome.z
    m, excess, gradient = len(c), np.abs(scene.excess), np.abs(scene.residual)
    multipliers, values = np.append(u, z), np.append(c, x)
    limits = np.where(multipliers > 0, np.append(scene.high, scene.upper), np.append(scene.low, scene.lower))
    slack = np.where(multipliers == 0, 0.0, np.maximum(multipliers * (limits - values), 0.0))
    slack *= np.append(scene.low != scene.high, scene.free)

    def limit_name(k: int) -> str:
        return scene.function_name(k) if k < m else scene.variable_name(k - m)

    errors = (
        (excess, scene.function_name, "violation", "The most violated constraints:"),
        (gradient, scene.variable_name, "entry of the gradient", "The largest entries of the Lagrangian's gradient:"),
        (slack, limit_name, "complementarity", "The largest products of a multiplier and the room at its limit:"),
    )
    worst = max(errors, key=lambda error: error[0].max(initial=0.0))
    chief = errors[0] if scene.violated.any() else worst
    if not chief[0].any():
        return None
    lines = []
    for sizes, name, _, title in errors:
        notable = sizes > (scene.delta if chief[0].max() > scene.delta else chief[0].max() / 10)
        lines += table(title, ((name(k), f"{sizes[k]:.3g}") for k in greatest(sizes * notable, _SHOWN)), notable.sum())
    k = int(chief[0].argmax())
    return Finding(f"The largest {chief[2]} is {chief[0][k]:.3g}, for {chief[1](k)}.", lines)
