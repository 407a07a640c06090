"""Two searches that several inquiries use: for a variable by halving, and for the other entries of an array."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from gmcg_cli._linalg.jit import Integers

_REACH, _MOST = 48, 24  # entries to each side, among which other arrays' may lie


def by_halving(variables: Integers, shows: Callable[[Integers], bool]) -> int:
    """One variable that is behind what all of them show together."""
    while len(variables) > 1:
        first, second = np.array_split(variables, 2)
        variables = first if shows(first) else second
    return int(variables[0])


def neighbours(place: int, count: int, array: Callable[[int], str]) -> Integers:
    """The nearest other entries of the array that has `place`."""
    own, near = array(place), range(max(place - _REACH, 0), min(place + _REACH + 1, count))
    alike = (k for k in sorted(near, key=lambda k: abs(k - place))[1:] if array(k) == own)
    return np.fromiter(islice(alike, _MOST), np.int64)
