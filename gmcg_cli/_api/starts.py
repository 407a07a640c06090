"""A start that a user gives, checked against the problem."""

import math
import warnings
from collections.abc import Callable, Mapping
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
    sources, ours_at, theirs_at = np.full(_size(ours), -1), _places(ours), _places(theirs)
    named = {name: k for k, (name, _) in enumerate(theirs) if name}
    left, unused = [], dict.fromkeys(range(len(theirs)))
    for k, (name, shape) in enumerate(ours):
        if name not in named:
            left.append(k)
            continue
        if [each for each in shape if each != 1] != [each for each in theirs[named[name]][1] if each != 1]:
            raise InputError(f"start: its {kind} '{name}' have the shape {theirs[named[name]][1]}, not {shape}")
        sources[ours_at[k]] = theirs_at[named[name]]
        del unused[named[name]]

    new = next((ours[k][0] for k in left if ours[k][0]), None)
    old = next((theirs[k][0] for k in unused if theirs[k][0]), None)
    in_order = sum(len(ours_at[k]) for k in left) == sum(len(theirs_at[k]) for k in unused)
    if not in_order:  # then only arrays without names can be the same ones, and only if more were added after them
        left, unused = [k for k in left if not ours[k][0]], {k: None for k in unused if not theirs[k][0]}
        left, useless = left[: len(unused)], kind == "variables" and not unused and (sources < 0).all()
        if useless or [ours[k][1] for k in left] != [theirs[k][1] for k in unused]:
            raise InputError(
                f"start: its {_size(theirs):,} {kind} cannot be matched with the model's {len(sources):,}; "
                "give their arrays the same names in both models"
            )
    if left and unused:
        sources[np.concatenate([ours_at[k] for k in left])] = np.concatenate([theirs_at[k] for k in unused])
    if new and old:
        effect = "such arrays are matched by their order" if in_order else f"'{old}' is not used"
        warnings.warn(f"start has {kind} '{old}' and no '{new}'; {effect}", stacklevel=6)
    return sources


def _size(layout: Layout) -> int:
    return sum(math.prod(shape) for _, shape in layout)


def _places(layout: Layout) -> list[Integers]:
    ends = [0, *accumulate(math.prod(shape) for _, shape in layout)]
    return [np.arange(start, end) for start, end in pairwise(ends)]
