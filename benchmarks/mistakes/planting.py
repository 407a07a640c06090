"""A model is written once, with each mistake beside the right text."""

from typing import Any, NamedTuple

import numpy as np


class Mistake(NamedTuple):
    kind: str
    culprits: list[str]  # naming any of these leads to the faulty line; an array's name stands for all its entries


class Slip:
    """Gives the wrong value at call number `chosen`, and the right one at every other."""

    def __init__(self, chosen: int | None = None) -> None:
        self._chosen = chosen
        self.mistakes: list[Mistake] = []

    def __call__(self, right: Any, wrong: Any, kind: str, culprits: str) -> Any:
        is_chosen = len(self.mistakes) == self._chosen
        self.mistakes.append(Mistake(kind, culprits.split()))
        return wrong if is_chosen else right

    def entry(self, values: Any, place: Any, wrong: float, kind: str, culprits: str) -> Any:
        """The same, for one entry of an array."""
        changed = np.array(values, float)
        changed[place] = wrong
        return self(np.array(values, float), changed, kind, culprits)
