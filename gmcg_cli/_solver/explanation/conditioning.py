"""Causes of a stall that the derivatives show: dependent constraints, a singularity, and sizes far apart."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._model.problem import despite_growth
from gmcg_cli._solver.explanation.finding import Finding, listed, paragraph
from gmcg_cli._solver.explanation.scene import Scene, greatest

_DEPENDENT = 1e-6  # the length of a combination of unit gradients
_DAMPING = 1e-10
_ORDERS = 6  # of ten, from the usual size


def dependence(scene: Scene) -> Finding | None:
    """Inverse iteration finds the combination of tight constraints' gradients that comes nearest to zero."""
    if not scene.tight.any():
        return None
    rows = scene.rows_around(int(np.where(scene.tight, np.abs(scene.outcome.u) * scene.lengths, -1.0).argmax()))
    rows = rows[scene.tight[rows]]
    a = scene.jacobian[rows]
    columns = np.unique(a.indices)
    a = a[:, columns[scene.free[columns]]]
    lengths = np.sqrt(a.power(2) @ np.ones(a.shape[1]))
    rows, a = rows[lengths > 0], sparse.diags_array(1 / lengths[lengths > 0]) @ a[lengths > 0]
    if len(rows) < 2:
        return None
    height, width = a.shape
    blocks = [[-_DAMPING * sparse.eye_array(height), a], [a.T, _DAMPING * sparse.eye_array(width)]]
    factor, y = splu(sparse.block_array(blocks, format="csc")), np.random.default_rng(0).normal(size=height)
    for _ in range(3):
        y = factor.solve(np.append(y, np.zeros(width)))[:height]
        y /= np.linalg.norm(y)
    if not np.linalg.norm(a.T @ y) < _DEPENDENT:
        return None
    weights = np.abs(y) * (np.abs(y) > 1e-3 * np.abs(y).max())
    names = listed([scene.function_name(k) for k in rows[greatest(weights, 4)]], int(np.count_nonzero(weights)))
    advice = (
        "If one of them follows from the others, remove it. If not, they only touch here, and may have no multipliers."
    )
    return Finding(f"The gradients of {names} are linearly dependent here.", paragraph(advice))


def singularity(scene: Scene) -> Finding | None:
    """A huge derivative by a variable at 0 or at a bound, where the function is far less steep a little way off."""
    if max(np.abs(scene.a).max(initial=0.0), np.abs(scene.gradient).max()) < 10**_ORDERS:
        return None
    entries = scene.slopes.tocoo()
    sizes = np.abs(entries.data) * (scene.free & (scene.on_bound | (np.abs(scene.x) < 1e-4)))[entries.col]
    k, j, size = entries.row[sizes.argmax()], entries.col[sizes.argmax()], sizes.max()
    moved = np.where(np.arange(len(scene.x)) == j, scene.aside, scene.x)
    if (
        size < 10**_ORDERS
        or not abs(scene.value(k, moved) - scene.value(k, scene.x)) < 1e-4 * size * abs(moved - scene.x)[j]
    ):
        return None
    culprit = f"Look first at {scene.function_name(k)}, whose derivative reaches {size:.2g} at {scene.with_value(j)}."
    return Finding(culprit, paragraph("A root, a logarithm or a quotient is singular there. Keep it away by a bound."))


def imbalance(scene: Scene) -> Finding | None:
    """A constraint or a variable whose derivatives are all huge or all tiny, a huge objective, or a huge variable."""
    if _imbalance(scene, scene.pattern, scene.a) is None:
        return None
    problem, aside = scene.problem, scene.aside
    values = np.nan_to_num(despite_growth(lambda: problem.jacobian(aside)), posinf=0.0, neginf=0.0)
    # A derivative that only happens to vanish here says nothing of units.
    grew = problem.jacobian_pattern is not scene.pattern
    return _imbalance(scene, problem.jacobian_pattern, values if grew else np.maximum(np.abs(scene.a), np.abs(values)))


def _imbalance(scene: Scene, pattern: Pattern, a: Floats) -> Finding | None:
    rows, columns = pattern.rows().astype(np.int64), pattern.indices.astype(np.int64)
    kept = (a != 0) & scene.free[columns] & scene.binding[rows]
    orders = np.log10(np.abs(a[kept]))
    usual = float(np.median(np.append(orders, [0.0, 0.0])))
    found = []
    for places, count, phrase, name in (
        (rows[kept], len(scene.c), "of", scene.function_name),
        (columns[kept], len(scene.x), "by", scene.variable_name),
    ):
        if len(places):
            apart = _nearest_to_zero(orders - usual, places, count)
            k = int(np.abs(apart).argmax())
            size = f"{10 ** (usual + apart[k]):.1g} or {'more' if apart[k] > 0 else 'less'}"
            found.append((abs(apart[k]), f"the derivatives {phrase} {name(k)} are {size}, beside {10**usual:.1g}"))
    for values, phrase in ((scene.gradient, "the objective's derivative by {}"), (scene.x, "{}")):
        j = int(np.abs(values * scene.free).argmax())
        found.append((np.log10(abs(values[j])) - 1, f"{phrase.format(scene.variable_name(j))} is {values[j]:.2g}"))
    apart, words = max(found, key=lambda each: round(each[0], 3) if np.isfinite(each[0]) else 0)
    advice = "Choose units in which the variables and the derivatives are nearer to 1."
    return Finding(f"Sizes are many orders apart: {words}.", paragraph(advice)) if apart >= _ORDERS else None


def _nearest_to_zero(values: Floats, places: Integers, count: int) -> Floats:
    """For each place, the point in the range of its values that is nearest to 0."""
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, places, values)
    np.maximum.at(most, places, values)
    return np.where(least <= most, np.clip(0.0, least, most), 0.0)
