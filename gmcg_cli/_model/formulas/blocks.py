"""The names and limits of a model's variables, or of its constraints, which are added an array at a time."""

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.problem import array_of, check_limits

Layout = list[tuple[str | None, tuple[int, ...]]]  # the name and shape of each array, in order


class Block(NamedTuple):
    name: str | None
    shape: tuple[int, ...]
    first: int = 0  # the index of its first entry along each axis


class Blocks:
    def __init__(self, kind: str) -> None:
        self._kind, self.size = kind, 0
        self._blocks: list[Block] = []
        self._offsets: list[int] = []
        self._limits: list[tuple[Any, Any]] = []
        self._named: dict[str, int] = {}

    def add(self, block: Block, lower: Any, upper: Any) -> None:
        """Nothing is added if there is a mistake."""
        require_name(block.name)
        if block.name in self._named:
            raise InputError(f"the model already has {self._kind}s named '{block.name}'")
        plain = isinstance(lower, int | float) and isinstance(upper, int | float)
        if not (plain and lower <= upper and lower < math.inf and upper > -math.inf):
            lower, upper = spread("lower", lower, block.shape).ravel(), spread("upper", upper, block.shape).ravel()
            check_limits(lower, upper, lambda i: self._name(block, self.size, i))
        if block.name:
            self._named[block.name] = len(self._blocks)
        self._blocks.append(block)
        self._offsets.append(self.size)
        self._limits.append((lower, upper))
        self.size += math.prod(block.shape)

    def shrink(self, count: int) -> None:
        """Keep only so many blocks."""
        while len(self._blocks) > count:
            self._named.pop(self._blocks.pop().name or "", None)
            self._limits.pop()
            self.size = self._offsets.pop()

    def __len__(self) -> int:
        return len(self._blocks)

    def limits(self) -> tuple[Floats, Floats]:
        lower, upper = np.empty(self.size), np.empty(self.size)
        for start, end, limits in zip(self._offsets, [*self._offsets[1:], self.size], self._limits, strict=False):
            lower[start:end], upper[start:end] = limits
        return lower, upper

    def named(self) -> dict[str, Integers]:
        """The positions of each named block's entries, in its shape."""
        shapes = {name: (self._offsets[k], self._blocks[k].shape) for name, k in self._named.items()}
        return {name: np.arange(at, at + math.prod(shape)).reshape(shape) for name, (at, shape) in shapes.items()}

    def layout(self) -> Layout:
        return [(block.name, block.shape) for block in self._blocks]

    def span(self, position: int) -> range:
        """The positions of the block that has this one."""
        k = bisect_right(self._offsets, position) - 1
        return range(self._offsets[k], self._offsets[k] + math.prod(self._blocks[k].shape))

    def name(self, position: int) -> str:
        k = bisect_right(self._offsets, position) - 1
        return self._name(self._blocks[k], self._offsets[k], position - self._offsets[k])

    def array(self, position: int) -> str:
        """Blocks whose names differ only in an index are one array. A block without a name stands alone."""
        k = bisect_right(self._offsets, position) - 1
        name = self._blocks[k].name
        return array_of(name) if name else f"unnamed block {k}"

    def _name(self, block: Block, offset: int, place: int) -> str:
        if block.name is None:
            plain = self._kind == "variable" and "x" not in self._named
            return f"x[{offset + place}]" if plain else f"{self._kind} {offset + place}"
        index = ",".join(str(i + block.first) for i in np.unravel_index(place, block.shape))
        return f"{block.name}[{index}]" if block.shape else block.name


def require_name(name: object) -> None:
    if name is not None and not (isinstance(name, str) and name):
        raise InputError(f"a name must be a string that is not empty, not {name!r}")


def spread(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    """A copy of the numbers, broadcast to `shape`."""
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or an array of numbers") from None
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{what} has shape {array.shape}, which does not fit the shape {shape}") from None
