"""Fit what a solution file holds to a problem: entries go by their names, and an edit to a named array counts.

JSON and .npz hold a named variable twice, in `x` and in its array. Their `layout` gives each array's place in `x` and a
checksum of its values, which tells which of the two copies was edited.
"""

import unicodedata
import warnings
import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.problem import Problem, first_few
from gmcg_cli._text import as_text

KINDS = ("variable", "constraint")
LAYOUT = "_layout"

Given = dict[str, Any]
Layout = dict[str, list[int]]


def names_of(problem: Problem, kind: str) -> list[str]:
    name, size = (problem.variable_name, problem.n) if kind == "variable" else (problem.constraint_name, problem.m)
    return [name(i) for i in range(size)]


def spelling(name: object) -> str:
    """What is left of a name however it was saved."""
    text = unicodedata.normalize("NFC", str(name)).strip()
    return text[1:].strip() if as_text(text[1:]) == text else text


def layout_of(problem: Problem, x: Floats) -> Layout:
    return {name: [int(at.flat[0]), _checksum(x[at])] for name, at in problem.arrays.items() if at.size}


def matched(path: Path, problem: Problem, given: Given) -> Given:
    """x, u and z in the problem's order. One of the wrong length or type is left for `checked_start` to refuse."""
    layout = _layout(path, given.get(LAYOUT, {}))
    for kind, keys in (("variable", ("x", "z")), ("constraint", ("u",))):
        theirs, present = given.get(f"{kind}_names"), [key for key in keys if given.get(key) is not None]
        if isinstance(theirs, list) and present:
            order = _order_by_names(path, kind, theirs, names_of(problem, kind))
        else:
            order = _order_by_layout(problem, layout) if kind == "variable" else np.arange(problem.m)
        for key in present:
            if (values := _numbers(given[key])) is not None and values.size == len(order):
                given = given | {key: values.ravel()[order]}
    return given | {"x": _with_arrays(path, problem, given, layout)} if given.get("arrays") else given


def _checksum(values: Floats) -> int:
    return zlib.crc32(np.asarray(values + 0.0, "<f8").tobytes())


def _numbers(values: Any) -> Floats | None:
    try:
        return None if np.iscomplexobj(values) else np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError):
        return None


def _layout(path: Path, stored: Any) -> Layout:
    try:
        return {name: [int(first), int(checksum)] for name, (first, checksum) in stored.items()}
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: {LAYOUT} is damaged; delete it") from None


def _order_by_names(path: Path, kind: str, theirs: list[Any], ours: list[str]) -> Integers:
    """Where the file has each of ours. Entries that share a name keep their order."""
    if theirs == ours:
        return np.arange(len(ours))
    places = defaultdict(list)
    for place in reversed(range(len(theirs))):
        places[spelling(theirs[place])].append(place)
    order = np.array([left.pop() if (left := places[spelling(name)]) else -1 for name in ours], np.int64)
    faults = [f"{len(theirs):,} {kind}s, but the problem has {len(ours):,}"] if len(theirs) != len(ours) else []
    if (missing := order < 0).any():
        faults.append(f"no entry for the {kind} {first_few(missing, lambda i: repr(ours[i]))}")
    if (spare := ~np.isin(np.arange(len(theirs)), order)).any():
        faults.append(f"an unknown or repeated entry {first_few(spare, lambda i: repr(theirs[i]))}")
    if faults:
        raise InputError(f"{path} has {'; it has '.join(faults)}")
    return order


def _order_by_layout(problem: Problem, layout: Layout) -> Integers:
    """Named arrays go by their names, and the other variables keep their order. If that cannot be, all do."""
    order, everything = np.full(problem.n, -1), np.arange(problem.n)
    for name in layout.keys() & problem.arrays.keys():
        positions = problem.arrays[name].ravel()
        order[positions] = layout[name][0] + np.arange(len(positions))
    others = np.setdiff1d(everything, order)
    if len(others) != np.sum(order < 0):
        return everything
    order[order < 0] = others
    return order


def _with_arrays(path: Path, problem: Problem, given: Given, layout: Layout) -> Any:
    arrays, alone = given["arrays"], given.get("x") is None
    x = np.zeros(problem.n) if alone else _numbers(given["x"])
    if x is None or x.shape != (problem.n,):
        return given["x"]
    if not isinstance(arrays, dict):
        raise InputError(f"{path}: arrays must give each array under its name")
    lacking = np.full(problem.n, alone)
    for name, stored in arrays.items():
        if name not in problem.arrays:
            warnings.warn(f"{path}: the array '{name}' is not read: the problem has none of that name", stacklevel=1)
            continue
        positions, values = _array(path, problem, name, stored)
        lacking[positions] = False
        saved = layout[name][1] if name in layout else None
        if alone or saved == _checksum(x[positions]):
            x[positions] = values
        elif saved != _checksum(values) and not np.array_equal(x[positions], values, equal_nan=True):
            conflict = f"{path}: x and the array '{name}' disagree"
            if saved is not None:
                raise InputError(f"{conflict}, and both were changed; delete one of them")
            warnings.warn(f"{conflict}, and x is used; delete x to start from the named arrays", stacklevel=1)
    if lacking.any():
        names = first_few(lacking, problem.variable_name)
        raise InputError(f"{path} holds no x, and its arrays have no value for {names}")
    return x


def _array(path: Path, problem: Problem, name: str, stored: Any) -> tuple[Integers, Floats]:
    """Its positions in x, and its values in their shape."""
    positions, values = problem.arrays[name], _numbers(stored)
    if values is None:
        raise InputError(f"{path}: the array '{name}' must hold real numbers, in rows of equal length")
    if values.shape not in (positions.shape, (positions.size,)):
        raise InputError(f"{path}: the array '{name}' has the shape {values.shape}, not {positions.shape}")
    return positions, values.reshape(positions.shape)
