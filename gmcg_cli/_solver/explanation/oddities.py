"""Entries of a conflict that are unlike their neighbours, in a way that would account for it.

Neighbours are entries of the same array, with the same kind of limit and, for a row, over the same arrays of variables.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._solver.explanation.members import Members, Reading
from gmcg_cli._solver.explanation.scene import Scene, greatest
from gmcg_cli._solver.explanation.search import neighbours

_SHORT_LIST = 6  # by each measure, since neighbours are slow to find
_FEWEST = 3  # neighbours that make a pattern
_ENOUGH = 0.3  # of the gap: what the usual number would close
_NOTICEABLE = 0.2  # of the usual number: a smaller departure is no slip
_LONGEST = 12  # variables in a row whose coefficients are compared one by one


class Oddity(NamedTuple):
    strength: float  # up to 1
    words: str


def odd_rows(reading: Reading) -> dict[int, Oddity]:
    scene, rows = reading.scene, reading.rows
    was_clipped = abs(scene.jacobian) @ (scene.start != scene.problem.x0) > 0
    constants = np.where(scene.linear, reading.constants, np.nan)
    rooms = np.where(scene.linear | was_clipped, np.nan, reading.limits - scene.c_at_start)
    coefficients = np.where(scene.linear, abs(scene.jacobian).sum(axis=1), np.nan)
    found = {}
    for k in _short_list(rows, constants, rooms, coefficients):
        if scene.is_generated(k):
            continue
        others, leverage = _like_rows(scene, k), -rows.weights[k] / reading.conflict.gap
        oddities = [
            _oddity("its constant is", constants[k], constants[others], leverage),
            _oddity("at the start its limit is away by", rooms[k], rooms[others], leverage),
            *_odd_coefficients(scene, k, others, leverage),
        ]
        if oddity := next(filter(None, oddities), None):
            found[k] = oddity
    return found


def odd_bounds(reading: Reading) -> dict[int, Oddity]:
    """The first and the last of an array are often set apart on purpose, and so is one that is fixed."""
    scene, bounds, found = reading.scene, reading.bounds, {}
    for j in _short_list(bounds, scene.lower, scene.upper):
        others = neighbours(j, len(scene.x), bounds.array)
        is_inner = len(others) > 0 and others.min() < j < others.max()
        others = others[scene.free[others] == scene.free[j]]
        side = scene.upper if bounds.weights[j] > 0 else scene.lower
        leverage = -bounds.weights[j] / reading.conflict.gap
        if is_inner and (oddity := _oddity("it is", side[j], side[others], leverage)):
            found[j] = oddity
    return found


def _short_list(members: Members, *traits: Floats) -> list[int]:
    places = np.flatnonzero(members.weights)
    measures = [np.abs(members.weights[places]), *(_unevenness(trait, places) for trait in traits)]
    return places[np.unique(np.concatenate([greatest(measure, _SHORT_LIST) for measure in measures]))].tolist()


def _unevenness(values: Floats, places: Integers) -> Floats:
    """How far each value is from the median of the five around it."""
    windows = sliding_window_view(np.pad(values, 2, "reflect"), 5)[places]
    return np.nan_to_num(np.abs(values[places] - np.median(windows, axis=1)), posinf=0.0)


def _like_rows(scene: Scene, k: int) -> Integers:
    def form(row: int) -> tuple[object, ...]:
        low, high = scene.low[row], scene.high[row]
        arrays = {scene.problem.variable_array(j) for j in scene.variables_of(row)[:_LONGEST].tolist()}
        return low == high, np.isfinite(low), np.isfinite(high), arrays

    own, others = form(k), neighbours(k, len(scene.c), scene.problem.constraint_array)
    return others[[form(row) == own for row in others]] if len(others) else others


def _odd_coefficients(scene: Scene, k: int, others: Integers, leverage: float) -> Iterator[Oddity | None]:
    """By size, since the signs of a balance's terms come in any order."""
    a, variables = scene.jacobian, scene.variables_of(k)
    others = others[scene.linear[others] & (a.indptr[others + 1] - a.indptr[others] == len(variables))]
    if not scene.linear[k] or len(variables) > _LONGEST:
        return
    for place, j in enumerate(variables):
        own, rest = a.data[a.indptr[k] + place], a.data[a.indptr[others] + place]
        phrase = f"its coefficient of {scene.variable_name(j)} has the size"
        yield _oddity(phrase, abs(own), np.abs(rest), -leverage * np.sign(own) * scene.x[j])


def _oddity(phrase: str, own: float, rest: Floats, leverage: float) -> Oddity | None:
    """`leverage` is the share of the gap that a unit of the number adds."""
    rest = rest[np.isfinite(rest)]
    if len(rest) < _FEWEST or not np.isfinite(own):
        return None
    least, most, usual = rest.min(), rest.max(), np.median(rest)
    beyond, spread = max(own - most, least - own), most - least
    stands_out = beyond > max(spread * (0.5 + 4 / len(rest)), _NOTICEABLE * abs(usual))  # the fewer, the further
    explains = leverage * (own - usual) >= _ENOUGH
    is_lone_source = not rest.any()  # a number among zeros is put there on purpose
    if not stands_out or not explains or is_lone_source:
        return None
    span = " to ".join(dict.fromkeys(f"{end + 0.0:.4g}" for end in (least, most)))
    return Oddity(beyond / (beyond + spread), f"{phrase} {own + 0.0:.6g}, where its neighbours have {span}")
