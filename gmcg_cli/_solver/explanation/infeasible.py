"""The account of constraints that cannot hold."""

from collections import Counter

import numpy as np

from gmcg_cli._solver.explanation.conflict import Conflict, smallest_conflict, spread_conflict
from gmcg_cli._solver.explanation.finding import Finding, counted, listed, paragraph, table
from gmcg_cli._solver.explanation.flatness import flat_start
from gmcg_cli._solver.explanation.scene import Scene
from gmcg_cli._solver.explanation.suspects import Suspect, suspects

_LINES = 11  # of the two tables together
_BOUND_LINES = 4  # of those, if the constraints need the rest
_ALSO_NAMED = 180  # characters, for the names beyond the tables
_NAMED_OPPONENTS = 2  # in the first sentence; more are counted
_LISTED = 3  # names in a sentence


def infeasible(scene: Scene) -> Finding | None:
    if not scene.excess.any():
        return None
    if found := _without_variables(scene):
        return found
    conflict = smallest_conflict(scene) or spread_conflict(scene)
    if found := flat_start(scene, conflict):
        return found._replace(lines=[*found.lines, *_violations(scene)])
    return described(scene, conflict)


def described(scene: Scene, conflict: Conflict) -> Finding:
    chief, *others = ranked = suspects(scene, conflict)
    ends = "" if len(chief.places) > 1 else "s"
    culprit = f"Look first at {_subject(chief)}, which "
    culprit += f"conflict{ends} with {_opponents(ranked)}" if others else "no small step mends"
    culprit += f": {chief.oddity}." if chief.oddity else "."
    lines = _tables(ranked, conflict.proven) + _violations(scene)
    return Finding(culprit, lines, from_any_start=conflict.proven and _is_linear(scene, conflict))


def _is_linear(scene: Scene, conflict: Conflict) -> bool:
    """A slope of 0 may be that of a plateau, where any function looks linear."""
    rows = np.flatnonzero(conflict.y)
    return bool(scene.linear[rows].all() and scene.jacobian[rows].data.all())


def _without_variables(scene: Scene) -> Finding | None:
    """A violated row with nothing in it to move."""
    empty = np.flatnonzero(scene.violated & (scene.pattern.lengths() == 0) & scene.linear)
    if not len(empty):
        return None
    k, (names, values, slopes) = int(empty[0]), scene.fixed
    fixed = [f"{names[j]} = {values[j]:.6g}" for j in slopes[[k]].nonzero()[1]]
    cause = f"has only the fixed {listed(fixed[:_LISTED], len(fixed))}" if fixed else "has no free variable"
    likewise = [scene.function_name(other) for other in empty[1 : 1 + _LISTED]]
    lines = paragraph(f"Likewise {listed(likewise, len(empty) - 1)}.") if likewise else []
    culprit = f"Look first at {scene.function_name(k)}: it is violated by {abs(scene.excess[k]):.3g}, and {cause}."
    return Finding(culprit, lines, from_any_start=True)


def _is_row(suspect: Suspect) -> bool:
    return suspect.members.kind == "constraint"


def _is_fixed(suspect: Suspect) -> bool:
    return not _is_row(suspect) and bool(suspect.members.is_equality[suspect.places[0]])


def _label(suspect: Suspect) -> str:
    """Such as `balance[3]`, `made[3] <= 10`, or `balance[3] and 40 like it`."""
    members, first = suspect.members, int(suspect.places[0])
    label = members.name(first)
    if not _is_row(suspect):
        relation = "=" if _is_fixed(suspect) else "<=" if members.weights[first] > 0 else ">="
        label += f" {relation} {members.numbers[first] + 0.0:.6g}"
    return f"{label} and {len(suspect.places) - 1:,} like it" if len(suspect.places) > 1 else label


def _subject(suspect: Suspect) -> str:
    if _is_row(suspect):
        return _label(suspect)
    return f"the {'fixed' if _is_fixed(suspect) else 'bound'} {_label(suspect)}"


def _counts(ranked: list[Suspect]) -> tuple[int, int]:
    """The conflict's constraints, and its bounds and fixed values, whether or not they were judged."""
    kinds = {each.members.kind: each.members for each in ranked}
    counts = {kind: int(np.count_nonzero(members.weights)) for kind, members in kinds.items()}
    return counts.pop("constraint"), sum(counts.values())


def _opponents(ranked: list[Suspect]) -> str:
    chief, *others = ranked
    row_count, bound_count = _counts(ranked)
    if _is_row(chief):
        row_count -= len(chief.places)
    else:
        bound_count -= len(chief.places)
    are_few = row_count <= _NAMED_OPPONENTS
    parts = [_label(each) for each in others if _is_row(each)] if are_few else [counted(row_count, "constraint")]
    return listed([*parts, counted(bound_count, "bound")] if bound_count else parts)


def _tables(ranked: list[Suspect], proven: bool) -> list[str]:
    """A line for each suspect while there is room, and then the names alone."""
    queue = _by_turns(ranked)
    rows = [k for k in queue if _is_row(ranked[k])]
    bounds = [k for k in queue if not _is_row(ranked[k])][: max(_BOUND_LINES, _LINES - len(rows))]
    rows = rows[: _LINES - len(bounds)]
    also = _those_that_fit([ranked[k] for k in queue if k not in rows and k not in bounds])
    named = [*(ranked[k] for k in rows + bounds), *also]
    unnamed = sum(_counts(ranked)) - sum(len(each.places) for each in named)

    about = "" if proven else "roughly "
    holders = "bounds and fixed values" if any(_is_fixed(ranked[k]) for k in bounds) else "bounds"
    titles = f"In conflict, with {about}how far each line alone would have to give:", f"The {holders} that hold them:"
    lines = []
    for title, shown in zip(titles, (rows, bounds), strict=True):
        lines += table(title, (_line(ranked[k]) for k in sorted(shown)))
    if also:
        lines += paragraph(f"Also in it: {listed(list(map(_label, also)), len(also) + unnamed)}.")
    return lines


def _by_turns(ranked: list[Suspect]) -> list[int]:
    """The suspects' places, so that no array comes a second time until every array has come once."""
    seen: Counter[tuple[str, str]] = Counter()
    turns = []
    for suspect in ranked:
        turns.append(seen[suspect.array])
        seen[suspect.array] += 1
    return np.argsort(turns, kind="stable").tolist()


def _those_that_fit(left_out: list[Suspect]) -> list[Suspect]:
    characters = 0
    for count, suspect in enumerate(left_out):
        if characters >= _ALSO_NAMED:
            return left_out[:count]
        characters += len(f"{_label(suspect)}, ")
    return left_out


def _line(suspect: Suspect) -> tuple[str, str]:
    return _label(suspect), f"{suspect.give:.3g}"


def _violations(scene: Scene) -> list[str]:
    worst = int(np.abs(scene.excess).argmax())
    return paragraph(
        f"The returned point violates {counted(int(scene.violated.sum()), 'constraint')}, "
        f"and {scene.function_name(worst)} the most, by {abs(scene.excess[worst]):.3g}."
    )
