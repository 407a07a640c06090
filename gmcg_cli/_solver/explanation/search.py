"""Two searches that several inquiries use: for a variable by halving, and for the other entries of an array."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from gmcg_cli._linalg.jit import Integers

_REACH, _MOST = 24, 16  # entries to each side, among which other arrays' may lie


def by_halving(variables: Integers, shows: Callable[[Integers], bool]) -> int:
    """One variable that is behind what all of them show together."""
    while len(variables) > 1:
        first, second = np.array_split(variables, 2)
        variables = first if shows(first) else second
    return int(variables[0])


def neighbours(place: int, count: int, name: Callable[[int], str]) -> Integers:
    """The entries near `place` whose names differ from its own only in their indices."""

    def stem(k: int) -> str:
        return re.sub(r"^row \d+( of .*)|\[.*?\]| \d+$", r"\1", name(k))

    own, near = stem(place), range(max(place - _REACH, 0), min(place + _REACH + 1, count))
    alike = (k for k in sorted(near, key=lambda k: abs(k - place))[1:] if stem(k) == own)
    return np.fromiter(islice(alike, _MOST), np.int64)
