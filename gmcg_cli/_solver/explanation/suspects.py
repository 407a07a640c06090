"""The limits of a conflict, with the likeliest mistake first.

Any one of them could give way, so the mathematics cannot choose. But a mistyped number tends to be unlike those of the
neighbouring entries of its array. Failing that, one with no array to vouch for it comes first, and then the largest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._solver.explanation.conflict import Conflict
from gmcg_cli._solver.explanation.scene import Scene, greatest
from gmcg_cli._solver.explanation.search import neighbours

_SHORT_LIST = 6  # by each measure, since names are slow to make
_ENOUGH = 0.3  # of the gap: what an odd number must account for


class Suspect(NamedTuple):
    rank: tuple[int, float]
    name: str
    limit: str  # of a bound, such as "<= 10"
    give: float  # how far it alone would have to move
    oddity: str


class _Trait(NamedTuple):
    """A number that each entry has, or NaN. Unless `size_only`, a rise tightens a lower limit."""

    phrase: str
    values: Floats
    size_only: bool = False


def suspect_rows(scene: Scene, conflict: Conflict) -> list[Suspect]:
    y, a, problem = conflict.y, scene.jacobian, scene.problem
    limits = _limits_in(y, scene.low, scene.high)
    start = np.clip(problem.x0, scene.lower, scene.upper)
    at_start, size = problem.constraints(start), abs(a) @ (np.abs(scene.x) + np.abs(start)) + np.abs(scene.c)
    linear = np.abs(at_start - scene.c - a @ (start - scene.x)) <= 1e-9 * size
    constants = limits - scene.c + a @ scene.x
    constants[np.abs(constants) <= 1e-9 * size] = 0.0
    traits = [
        _Trait("its constant is", np.where(linear, constants, np.nan)),
        _Trait("its coefficients sum to", np.where(linear, (a @ np.ones(problem.n)).round(9), np.nan), True),
        _Trait("at the start its limit is away by", np.where(linear, np.nan, limits - at_start), True),
    ]
    kinds = 8 * np.diff(a.indptr) + _kinds(scene.low, scene.high)
    return _ranked(y, conflict.gap, constants, traits, kinds, problem.constraint_name, bounds=False)


def suspect_bounds(scene: Scene, conflict: Conflict) -> list[Suspect]:
    found, fixed = [], 1 * ~scene.free
    for sign, side in ((-1, scene.lower), (1, scene.upper)):
        z, traits = np.where(sign * conflict.z > 0, conflict.z, 0.0), [_Trait("it is", side)]
        found += _ranked(z, conflict.gap, side, traits, fixed, scene.problem.variable_name, bounds=True)
    return sorted(found, key=lambda suspect: suspect.rank, reverse=True)


def _limits_in(weights: Floats, lower: Floats, upper: Floats) -> Floats:
    """The limit that each weight names, and for the other rows one that they have."""
    return np.where((weights > 0) | np.isinf(lower), upper, lower)


def _kinds(lower: Floats, upper: Floats) -> Integers:
    return 4 * (lower == upper) + 2 * np.isfinite(lower) + np.isfinite(upper)


def _ranked(
    weights: Floats,
    gap: float,
    numbers: Floats,
    traits: list[_Trait],
    kinds: Integers,
    name: Callable[[int], str],
    bounds: bool,
) -> list[Suspect]:
    members, found = np.flatnonzero(weights), []
    push = -weights[members] * numbers[members]  # these sum to the gap
    measures = [np.abs(push), np.abs(weights[members]), *(_unevenness(trait.values, members) for trait in traits)]
    for place in np.unique(np.concatenate([greatest(measure, _SHORT_LIST) for measure in measures])):
        k = int(members[place])
        others = neighbours(k, len(weights), name)
        others = others[kinds[others] == kinds[k]]
        strength, oddity = max(_oddity(trait, k, others, -weights[k] / gap) for trait in traits)
        alone = len(others) < 2 and numbers[k] != 0 and not bounds
        rank = (2, strength) if oddity else (int(alone), float(push[place]))
        limit = f"{'=' if kinds[k] else '<=' if weights[k] > 0 else '>='} {numbers[k]:.6g}" if bounds else ""
        found.append(Suspect(rank, name(k), limit, gap / abs(weights[k]), oddity))
    return sorted(found, key=lambda suspect: suspect.rank, reverse=True)


def _unevenness(values: Floats, places: Integers) -> Floats:
    """How far each value is from the median of the five around it."""
    windows = sliding_window_view(np.pad(values, 2, "reflect"), 5)[places]
    return np.nan_to_num(np.abs(values[places] - np.median(windows, axis=1)))


def _oddity(trait: _Trait, k: int, others: Integers, leverage: float) -> tuple[float, str]:
    """How odd entry k is among the others, and words for it. `leverage` is the share of the gap for a unit of it."""
    own, rest = trait.values[k], trait.values[others]
    if len(rest := rest[np.isfinite(rest)]) < 2 or not np.isfinite(own):
        return 0.0, ""
    least, most, usual = rest.min(), rest.max(), np.median(rest)
    beyond, spread = max(own - most, least - own), most - least + 1e-3 * np.abs(rest).max()
    explains = trait.size_only or leverage * (own - usual) >= _ENOUGH
    if not explains or beyond <= spread * (0.5 + 4 / len(rest)):
        return 0.0, ""
    span = f"{least + 0.0:.4g}" if f"{least:.4g}" == f"{most:.4g}" else f"{least + 0.0:.4g} to {most + 0.0:.4g}"
    strength = beyond / (beyond + spread) + (not trait.size_only)
    return strength, f"{trait.phrase} {own + 0.0:.6g}, where its neighbours have {span}"
