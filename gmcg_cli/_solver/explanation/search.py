"""Two searches that several inquiries use: for a variable by halving, and for the other entries of an array."""

import re
from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import Integers

_REACH = 8  # entries to each side


def by_halving(variables: Integers, shows: Callable[[Integers], bool]) -> int:
    """One variable that is behind what all of them show together."""
    while len(variables) > 1:
        first, second = np.array_split(variables, 2)
        variables = first if shows(first) else second
    return int(variables[0])


def neighbours(place: int, count: int, name: Callable[[int], str]) -> Integers:
    """The entries near `place` whose names differ from its own only in the index."""

    def stem(k: int) -> str:
        return re.sub(r"\[[^\[\]]*\]$|\d+$|^row \d+", "", name(k))

    own, near = stem(place), range(max(place - _REACH, 0), min(place + _REACH + 1, count))
    return np.array([k for k in near if k != place and stem(k) == own], np.int64)
