"""The members of a conflict, gathered by array, with the likeliest mistake first.

Any one of them could give way, so the mathematics cannot choose. Each gets points for what makes a mistake likely.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Integers
from gmcg_cli._solver.explanation.conflict import Conflict, conflict_without
from gmcg_cli._solver.explanation.members import Members, Reading
from gmcg_cli._solver.explanation.oddities import Oddity, odd_bounds, odd_rows
from gmcg_cli._solver.explanation.scene import Scene

_FEW = 5  # so many entries of an array are judged one by one
_MOST_GROUPS = 200  # of each kind, that are judged: a file without names has a group for every row
_RETRIALS = 3  # linear programs, each without the suspect that then leads
_SLIP = (1.5, 4.0)  # the orders of ten by which a number is often mistyped, and hardly ever
_MOST_ORDERS = 2.5  # by which a miss at the start counts

# The points.
_ODD = 8.0  # unlike its neighbours
_RESCALABLE = 2.0  # it has a number, and another of the same sign would end the conflict
_NUMBERED = 0.7  # it has a number, but that would have to vanish or change its sign
_REQUIREMENT = 0.7  # a constraint that is an inequality
_FOR_EACH_ORDER = 1.5  # of ten, by which the start misses it
_IN_ARRAY = -0.3  # many entries, where a single limit would do as well
_DYNAMICS = -1.0  # many equations of one array
_NOT_ALONE = -8.0  # a conflict of linear constraints remains without it
_GENERATED = -100.0  # not written by the user, and so last in any case


class Suspect(NamedTuple):
    """One limit, or the entries of one array that are in the conflict."""

    members: Members
    places: Integers  # the one to name comes first
    points: float
    give: float  # how far they would all have to move to end the conflict
    oddity: str

    @property
    def array(self) -> tuple[str, str]:
        """Its kind too, since constraints and variables may share a name."""
        return self.members.kind, self.members.array(int(self.places[0]))


def suspects(scene: Scene, conflict: Conflict) -> list[Suspect]:
    reading = Reading(scene, conflict)
    none: dict[int, Oddity] = {}
    kinds = (reading.rows, odd_rows(reading)), (reading.bounds, odd_bounds(reading)), (reading.fixed, none)
    found = [
        _judged(scene, members, places, conflict.gap, oddities.get(int(places[0])))
        for members, oddities in kinds
        for places in _groups(members, oddities)
    ]
    return _retried(scene, _in_order(found))


def _in_order(found: list[Suspect]) -> list[Suspect]:
    """In a tie, the number that adds most to the conflict stays ahead."""
    return sorted(found, key=lambda suspect: -suspect.points)


def _groups(members: Members, oddities: dict[int, Oddity]) -> Iterator[Integers]:
    """An odd entry stands alone. An array's lower limits, upper limits and equations are three groups.

    Each begins with the entry whose number adds most to the conflict.
    """
    places = np.flatnonzero(members.weights)
    weights = members.weights[places].astype(np.float32)  # so that rounding breaks no tie
    places = places[np.lexsort((-np.abs(weights), weights * members.numbers[places].astype(np.float32)))]
    sides = np.where(members.is_equality[places], 0, np.sign(members.weights[places]))
    groups = defaultdict(list)
    for k, side in zip(places.tolist(), sides.tolist(), strict=True):
        groups[k if k in oddities else (members.array(k), side)].append(k)

    def promise(group: list[int]) -> tuple[bool, bool, float]:
        return group[0] in oddities, bool(members.numbers[group[0]]), members.misses[group[0]]

    for group in map(np.array, heapq.nlargest(_MOST_GROUPS, groups.values(), key=promise)):
        yield from group[:, None] if len(group) <= _FEW else [group]


def _judged(scene: Scene, members: Members, places: Integers, gap: float, oddity: Oddity | None) -> Suspect:
    first, weights = int(places[0]), members.weights[places]
    is_row, is_equality = members.kind == "constraint", members.is_equality[first]
    points = _points_for_numbers(float(-weights @ members.numbers[places]) / gap)
    points += _FOR_EACH_ORDER * min(float(np.median(members.misses[places])), _MOST_ORDERS)
    if oddity:
        points += _ODD + oddity.strength
    if is_row and not is_equality:
        points += _REQUIREMENT
    if len(places) > 1:
        points += _DYNAMICS if is_row and is_equality else _IN_ARRAY
    if is_row and scene.is_generated(first):
        points += _GENERATED
    return Suspect(members, places, points, gap / np.abs(weights).sum(), oddity.words if oddity else "")


def _points_for_numbers(share: float) -> float:
    """`share` is the part of the gap that a suspect's numbers make. It is negative if they are a capacity."""
    if not share:
        return 0.0
    factor = 1 - 1 / share  # by which they would have to be multiplied
    orders = abs(math.log10(factor)) if factor > 0 else math.inf
    least = _NUMBERED if share > 0 else 0.0
    return float(np.interp(orders, _SLIP, (_RESCALABLE, least)))


def _retried(scene: Scene, found: list[Suspect]) -> list[Suspect]:
    """A single mistake is in every conflict. So seek another without the leader, and demote all that are not in it."""
    for _ in range(_RETRIALS):
        leader = found[0]
        kind, array = leader.array
        if kind == "fixed":  # the linear program has no column for it
            break
        other = conflict_without(scene, kind == "constraint", array)
        if other is None:
            break
        arrays = _arrays_in(Reading(scene, other))
        found = _in_order([each if each.array in arrays else _demoted(each) for each in found])
        if found[0].places is leader.places:  # the two conflicts share nothing, so there are two mistakes
            break
    return found


def _arrays_in(reading: Reading) -> set[tuple[str, str]]:
    kinds = reading.rows, reading.bounds, reading.fixed
    return {(members.kind, members.array(k)) for members in kinds for k in np.flatnonzero(members.weights).tolist()}


def _demoted(suspect: Suspect) -> Suspect:
    return suspect._replace(points=suspect.points + _NOT_ALONE)
