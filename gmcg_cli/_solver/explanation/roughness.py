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
    """A run can also zigzag across a kink, so look too where the worst variable would come to rest on its own."""
    x, j = scene.x, int(np.abs(scene.residual).argmax())
    sizes = np.maximum(np.abs(x), min(np.abs(np.append(x, scene.problem.x0)).max(), 1.0) or 1.0)
    shares = np.random.default_rng(0).uniform(0.5, 1.0, len(x)) * np.resize([1.0, -1.0, 1.0], len(x))
    if (found := _along(scene, x, sizes, shares, (_JUMP, _KINK, _WRONG))) or abs(scene.residual[j]) <= scene.delta:
        return found
    from scipy.optimize import minimize_scalar

    alone, weights = np.arange(len(x)) == j, np.append(scene.outcome.u, 1.0)
    ends = np.clip(x[j] + np.array([-0.2, 0.2]) * sizes[j], scene.lower[j], scene.upper[j])
    options = {"xatol": 1e-7 * sizes[j], "maxiter": 40}
    rest = minimize_scalar(lambda t: weights @ scene.values(np.where(alone, t, x)), bounds=ends, options=options).x
    return _along(scene, np.where(alone, rest, x), sizes, 0.9 * alone, (_KINK,))


def _along(scene: Scene, x: Floats, sizes: Floats, shares: Floats, kinds: tuple[int, ...]) -> Finding | None:
    room, problem = np.maximum(np.minimum(x - scene.lower, scene.upper - x), 0.0), scene.problem
    line, here = shares * np.minimum(sizes, room / _STEPS[0]), scene.values(x)
    ahead, behind = (np.array([scene.values(x + side * step * line) - here for step in _STEPS]) for side in (1, -1))
    measures = _measures(ahead, behind, _STEPS[:, None], scene.slopes @ line)

    noise = 100 * EPS * (np.abs(here) + abs(scene.slopes) @ np.abs(x))
    noise[-1] += 10 * problem.objective_noise(here[-1])
    steepest = abs(scene.slopes.multiply(line[None])).max(axis=1).toarray().ravel()
    least = np.maximum(1e-2 * steepest, scene.delta)
    unsure = np.append(0 * scene.c, 10 * problem.gradient_noise(x, here[-1]) * np.linalg.norm(line))
    per_step = noise / _STEPS[1:, None]
    floors = np.maximum(100 * noise, 1e-2 * least), np.maximum(per_step, least), np.maximum(per_step, least + unsure)
    for kind in kinds:
        measure = np.where(np.abs(measures[kind]) > floors[kind], measures[kind], np.nan)
        middle = measure[1:-1]
        level = np.maximum(np.abs(measure[:-2] - middle), np.abs(measure[2:] - middle)) <= _LEVEL[kind] * np.abs(middle)
        level &= np.append(scene.tight | (kind == _WRONG), True)
        if len(found := greatest(level.sum(axis=0), 4)):
            k = int(found[0])
            at = int(np.median(np.flatnonzero(level[:, k]))) + 1
            j = _variable(scene, x, k, kind, line, _STEPS[at : at + 2], abs(measure[at, k]))
            others = [scene.function_name(other) for other in found[1:]]
            lines = paragraph(f"Likewise {listed(others, level.any(axis=0).sum() - 1)}.") if others else []
            culprit = f"Look first at {scene.function_name(k)}, which {_WORDS[kind][0]} at {scene.with_value(j, x)}."
            return Finding(culprit, lines + paragraph(_WORDS[kind][1]), overrules=True)
    return None


def _measures(ahead: Floats, behind: Floats, steps: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
    """From the changes over each step and the one before it, so that a smooth function's leading term cancels."""
    odd, even = ahead - behind, (ahead + behind) / steps
    return odd[1:] - odd[:-1] / _RATIO, even[1:] - even[:-1] / _RATIO, (odd / (2 * steps) - slope)[1:]


def _variable(scene: Scene, x: Floats, k: int, kind: int, line: Floats, steps: Floats, size: float) -> int:
    variables = np.flatnonzero(line)
    if kind != _WRONG and len(own := np.intersect1d(variables, scene.variables_of(k))):  # a pattern may lack an entry
        variables = own
    here, slopes = scene.value(k, x), scene.slopes[[k]]

    def shows(some: Integers) -> bool:
        nonlocal size
        part = np.zeros(len(line))
        part[some] = line[some]
        ahead, behind = (np.array([scene.value(k, x + s * h * part) - here for h in steps]) for s in (1, -1))
        share = abs(_measures(ahead, behind, steps, slopes @ part)[kind][0])
        found = bool(share > size / 3)
        size = share if found else size - share
        return found

    return by_halving(variables, shows)
