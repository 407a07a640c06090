"""A start that a user gives, checked against the problem."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.formulas.blocks import Layout
from gmcg_cli._model.problem import Problem, Start, first_few


def checked_start(problem: Problem, given: Mapping[str, Any], source: str) -> Start:
    """`given` has x, and perhaps u and z in the user's sign. `source` is what messages call it."""
    variables = problem.n, "variables", problem.variable_name
    if (x := _vector(given, source, "x", *variables)) is None:
        raise InputError(f"{source} holds no x")
    u = _vector(given, source, "u", problem.m, "constraints", problem.constraint_name)
    return x, u, _vector(given, source, "z", *variables)


def _vector(
    given: Mapping[str, Any], source: str, key: str, size: int, kind: str, name: Callable[[int], str]
) -> Floats | None:
    if (values := given.get(key)) is None:
        return None
    try:
        if (array := np.asarray(values)).dtype.kind == "c":
            raise TypeError
        array = array.astype(np.float64).ravel()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{source}: {key} must be an array of real numbers") from None
    if len(array) != size:
        raise InputError(f"{source}: {key} has the length {len(array):,}, but the problem has {size:,} {kind}")
    if np.count_nonzero(finite := np.isfinite(array)) < size:
        raise InputError(f"{source}: {key} is not finite for {first_few(~finite, name)}")
    return array


def matched_start(
    problem: Problem, ours: tuple[Layout, Layout], given: Mapping[str, Any], theirs: tuple[Layout, Layout]
) -> Start:
    """From the result of another model, or of this one before it grew. The layouts are of variables and constraints.

    Variables that the result lacks keep their own start, and multipliers that it lacks are 0.
    """
    columns, rows = _sources(ours[0], theirs[0], "variables"), _sources(ours[1], theirs[1], "constraints")
    moved = {}
    for key, sources, layout in (("x", columns, theirs[0]), ("u", rows, theirs[1]), ("z", columns, theirs[0])):
        if (values := given.get(key)) is not None:
            if np.size(values) != (size := _size(layout)):
                raise InputError(f"start: {key} has the length {np.size(values):,}, but its own model had {size:,}")
            moved[key] = np.where(sources < 0, problem.x0 if key == "x" else 0.0, np.append(values, 0.0)[sources])
    return checked_start(problem, moved, "start")


def _sources(ours: Layout, theirs: Layout, kind: str) -> Integers:
    """For each of our entries, its place among theirs, or -1. Arrays go by name, and those that are left in order."""
    namesakes = _namesakes(ours, theirs, kind)
    ours_left = [k for k in range(len(ours)) if k not in namesakes]
    theirs_left = sorted(set(range(len(theirs))) - set(namesakes.values()))
    in_order = _size(ours[k] for k in ours_left) == _size(theirs[k] for k in theirs_left)
    if not in_order:  # then only arrays without names can be the same ones, and only if more were added after them
        theirs_left = [k for k in theirs_left if not theirs[k][0]]
        ours_left = [k for k in ours_left if not ours[k][0]][: len(theirs_left)]
        useless = kind == "variables" and not (namesakes or theirs_left)
        if useless or [ours[k][1] for k in ours_left] != [theirs[k][1] for k in theirs_left]:
            raise InputError(
                f"start: its {_size(theirs):,} {kind} cannot be matched with the model's {_size(ours):,}; "
                "give their arrays the same names in both models"
            )

    sources, ours_at, theirs_at = np.full(_size(ours), -1), _places(ours), _places(theirs)
    for our, their in namesakes.items():
        sources[ours_at[our]] = theirs_at[their]
    if ours_left and theirs_left:
        sources[np.concatenate([ours_at[k] for k in ours_left])] = np.concatenate([theirs_at[k] for k in theirs_left])
    new, old = _first_lacking(ours, theirs), _first_lacking(theirs, ours)
    if new and old:
        effect = "such arrays are matched by their order" if in_order else f"'{old}' is not used"
        warnings.warn(f"start has {kind} '{old}' and no '{new}'; {effect}", stacklevel=6)
    return sources


def _namesakes(ours: Layout, theirs: Layout, kind: str) -> dict[int, int]:
    """For each of our arrays that has one, their array of the same name and as many entries."""
    named = {name: k for k, (name, _) in enumerate(theirs) if name}
    may_be_regrouped = _size(ours) == _size(theirs)  # by splitting arrays or joining them
    found = {}
    for k, (name, shape) in enumerate(ours):
        if name not in named:
            continue
        their_shape = theirs[named[name]][1]
        if math.prod(shape) == math.prod(their_shape):
            found[k] = named[name]
        elif not may_be_regrouped:
            raise InputError(f"start: its {kind} '{name}' have the shape {their_shape}, not {shape}")
    resized = [named[name] for k, (name, _) in enumerate(ours) if name in named and k not in found]
    if resized != sorted(resized):
        warnings.warn(f"start has {kind} of other sizes and in another order; they are matched by order", stacklevel=7)
    return found


def _first_lacking(layout: Layout, other: Layout) -> str | None:
    """The first name of `layout` that the other does not have."""
    names = {name for name, _ in other}
    return next((name for name, _ in layout if name and name not in names), None)


def _size(arrays: Iterable[tuple[str | None, tuple[int, ...]]]) -> int:
    return sum(math.prod(shape) for _, shape in arrays)


def _places(layout: Layout) -> list[Integers]:
    ends = [0, *accumulate(math.prod(shape) for _, shape in layout)]
    return [np.arange(start, end) for start, end in pairwise(ends)]
