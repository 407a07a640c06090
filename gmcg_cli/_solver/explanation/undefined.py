"""The account of a start at which a function or a derivative is not finite."""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._solver.explanation.finding import Finding, listed, table
from gmcg_cli._solver.explanation.scene import Scene
from gmcg_cli._solver.explanation.search import by_halving

_SHOWN, _VARIABLES_SHOWN = 5, 3
_HAVENS = (0.5, 2.0, -0.5)  # values at which a logarithm, a root or a quotient may be defined


def undefined(scene: Scene) -> Finding | None:
    if len(wrong := np.flatnonzero(~np.isfinite(scene.x))):
        return Finding(f"The start itself has {_with_values(scene, wrong)}.")
    m, values = len(scene.c), np.append(scene.c, scene.problem.sign * scene.outcome.objective)
    pattern, gradient = scene.pattern, scene.problem.sign * scene.outcome.gradient
    rows, columns = (
        np.append(pattern.rows(), np.full(len(gradient), m)),
        np.append(pattern.indices, np.arange(len(gradient))),
    )
    slopes, counts = np.append(scene.raw_a, gradient), np.append(scene.binding, True)
    bad_value, bad_slope = counts & ~np.isfinite(values), counts[rows] & scene.free[columns] & ~np.isfinite(slopes)
    functions = np.append(np.flatnonzero(bad_value), np.setdiff1d(rows[bad_slope], np.flatnonzero(bad_value)))
    if not len(functions):  # a norm has overflowed
        sizes = np.abs(values)
        np.fmax.at(sizes, rows, np.abs(slopes))
        k = int(np.where(counts, sizes, 0.0).argmax())
        return Finding(f"The value or a derivative of {scene.function_name(k)} is {sizes[k]:.3g}, too large to square.")

    def fault(k: int) -> str:
        own = bad_slope & (rows == k)
        if not bad_value[k]:
            return f"has a derivative that is {_word(slopes[own][0])}, by {_with_values(scene, columns[own])}"
        variables = scene.variables_of(k)
        if len(variables) > _VARIABLES_SHOWN and 0 < own.sum() < len(variables):
            variables = columns[own]
        elif len(variables) > 1 and k == functions[0]:
            variables = _blamed_first(scene, k, variables)
        return f"is {_word(values[k])}" + (f", with {_with_values(scene, variables)}" if len(variables) else "")

    first, *rest = [(scene.function_name(k), fault(k)) for k in functions[:_SHOWN]]
    return Finding(f"Look first at {first[0]}, which {first[1]}.", table("Likewise:", rest, len(functions) - 1))


def _blamed_first(scene: Scene, k: int, variables: Integers) -> Integers:
    """If function k is defined at some other point, find a variable that spoils that point with its own value."""

    def spoils(haven: Floats, some: Integers) -> bool:
        point = haven.copy()
        point[some] = scene.x[some]
        return not np.isfinite(scene.value(k, point))

    for value in _HAVENS:
        haven = np.clip(value * np.linspace(1, 1.1, len(scene.x)), scene.lower, scene.upper)
        if not spoils(haven, variables[:0]):
            blamed = by_halving(variables, lambda some: spoils(haven, some))  # noqa: B023
            others = variables[variables != blamed] if len(variables) <= _VARIABLES_SHOWN else variables[:0]
            return np.append(blamed, others)
    return variables


def _with_values(scene: Scene, variables: Integers) -> str:
    return listed([scene.with_value(j) for j in variables[:_VARIABLES_SHOWN]], len(variables))


def _word(value: float) -> str:
    return "NaN" if np.isnan(value) else "infinite"
