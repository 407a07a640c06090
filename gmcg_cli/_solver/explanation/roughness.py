"""Kinks, jumps and wrong derivatives, found from the functions' values along a line through the returned point.

Each has a measure that stays level as the line shrinks. For a smooth function it would fall, and for noise it would
rise or scatter.
"""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Integers
from gmcg_cli._solver.explanation.finding import Finding, listed, paragraph
from gmcg_cli._solver.explanation.scene import Scene, greatest
from gmcg_cli._solver.explanation.search import by_halving

_RATIO = 5.0
_STEPS = 0.1 * _RATIO ** -np.arange(12.0)  # in sizes of x
_JUMP, _KINK, _WRONG = range(3)
_LEVEL = (0.02, 0.25, 0.05)  # how much each measure may vary over three steps
_WORDS = (
    ("has a jump", "The methods need continuous functions. Replace floor, ceil or a branch by a smooth formula."),
    (
        "has a kink, as abs, min and max have,",
        "The methods need smooth functions. To minimise abs(e), minimise a new variable t with t >= e and t >= -e. "
        "docs/failures.md has the other cases.",
    ),
    ("has a derivative that disagrees with its values", "With minimize, check_derivatives=True lists every entry."),
)


def roughness(scene: Scene) -> Finding | None:
    x, problem = scene.x, scene.problem
    sizes = np.maximum(np.abs(x), min(np.abs(np.append(x, problem.x0)).max(), 1.0) or 1.0)
    room = np.maximum(np.minimum(x - scene.lower, scene.upper - x), 0.0)
    line = np.minimum(sizes, room / _STEPS[0]) * np.random.default_rng(0).uniform(0.5, 1.0, len(x))
    line *= np.resize([1.0, -1.0, 1.0], len(x))
    here = np.append(scene.c, scene.outcome.objective)
    ahead, behind = (np.array([scene.values(x + side * step * line) - here for step in _STEPS]) for side in (1, -1))
    measures = _measures(ahead, behind, _STEPS[:, None], scene.slopes @ line)

    noise = 100 * EPS * (np.abs(here) + abs(scene.slopes) @ np.abs(x))
    noise[-1] += 10 * problem.objective_noise(here[-1])
    steepest = abs(scene.slopes.multiply(line[None])).max(axis=1).toarray().ravel()
    least = np.maximum(1e-2 * steepest, scene.delta)
    unsure = np.append(0 * scene.c, 10 * problem.gradient_noise(x, here[-1]) * np.linalg.norm(line))
    per_step = noise / _STEPS[1:, None]
    floors = np.maximum(100 * noise, 1e-2 * least), np.maximum(per_step, least), np.maximum(per_step, least + unsure)
    for kind in (_JUMP, _KINK, _WRONG):
        measure = np.where(np.abs(measures[kind]) > floors[kind], measures[kind], np.nan)
        middle = measure[1:-1]
        level = np.maximum(np.abs(measure[:-2] - middle), np.abs(measure[2:] - middle)) <= _LEVEL[kind] * np.abs(middle)
        level &= np.append(scene.tight | (kind == _WRONG), True)
        if len(found := greatest(level.sum(axis=0), 4)):
            k = int(found[0])
            at = int(np.median(np.flatnonzero(level[:, k]))) + 1
            j = _variable(scene, k, kind, line, _STEPS[at : at + 2], abs(measure[at, k]))
            others = [scene.function_name(other) for other in found[1:]]
            lines = paragraph(f"Likewise {listed(others, level.any(axis=0).sum() - 1)}.") if others else []
            culprit = f"Look first at {scene.function_name(k)}, which {_WORDS[kind][0]} at {scene.variable_name(j)}"
            return Finding(f"{culprit} = {x[j]:.6g}.", lines + paragraph(_WORDS[kind][1]), overrules=True)
    return None


def _measures(ahead: Floats, behind: Floats, steps: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
    """From the changes over each step and the one before it, so that a smooth function's leading term cancels."""
    odd, even = ahead - behind, (ahead + behind) / steps
    return odd[1:] - odd[:-1] / _RATIO, even[1:] - even[:-1] / _RATIO, (odd / (2 * steps) - slope)[1:]


def _variable(scene: Scene, k: int, kind: int, line: Floats, steps: Floats, size: float) -> int:
    variables = scene.variables_of(k) if kind != _WRONG else np.arange(len(line))  # a pattern may lack the entry
    here, slopes = scene.value(k, scene.x), scene.slopes[[k]]

    def shows(some: Integers) -> bool:
        nonlocal size
        part = np.zeros(len(line))
        part[some] = line[some]
        ahead, behind = (np.array([scene.value(k, scene.x + s * h * part) - here for h in steps]) for s in (1, -1))
        share = abs(_measures(ahead, behind, steps, slopes @ part)[kind][0])
        found = bool(share > size / 3)
        size = share if found else size - share
        return found

    return by_halving(variables if len(variables) else np.arange(len(line)), shows)
