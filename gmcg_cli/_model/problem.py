"""The one interface between problems and solvers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType
from typing import TypeVar

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._linalg.pattern import Pattern

T = TypeVar("T")
Start = tuple[Floats, Floats | None, Floats | None]  # x, and u and z if they are known
_MARGIN = 0.01
_INDEX = re.compile(r"\[.*?\]")
_ARGUMENT = re.compile(r"row \d+ of (.*)|(constraints\[\d+\])")  # as `minimize` names its rows


class PatternGrew(Exception):
    """A derivative had an entry outside its pattern. The problem has widened the pattern; ask again."""


def despite_growth(evaluate: Callable[[], T]) -> T:
    """Evaluate until the result fits its pattern."""
    while True:
        with suppress(PatternGrew):
            return evaluate()


class Problem(ABC):
    """min F(x) subject to constraint_lower <= c(x) <= constraint_upper and lower <= x <= upper.

    A source assigns the limits that it has; by default x is free and c(x) = 0. Equal limits fix a variable.

    Every method returns a new array and leaves its arguments alone. Outside the functions' domain the values are NaN
    or infinite; that is not an error.
    """

    x0: Floats
    jacobian_pattern: Pattern  # a sorted row per constraint: the paper's A^T
    hessian_pattern: Pattern  # of the Lagrangian
    checkpoint: Callable[[], None] = staticmethod(lambda: None)  # a slow `hessian` calls it; it raises when time is up
    maximises = False  # True: the user's objective is -F
    is_hessian_costly = False  # True: `auto` should do without it for as long as the rows are far from holding
    u0: Floats | None = None  # starting multipliers of the constraints and of the bounds, for L = F + u.c + z.x
    z0: Floats | None = None
    arrays: Mapping[str, Integers] = MappingProxyType({})  # the positions in x of each named array, in its shape
    sums = 0  # in a lifted problem, so many last variables are sums, and so many last rows say S(x, s) - s = 0

    @cached_property
    def lower(self) -> Floats:
        return np.full(self.n, -np.inf)

    @cached_property
    def upper(self) -> Floats:
        return np.full(self.n, np.inf)

    @cached_property
    def constraint_lower(self) -> Floats:
        return np.zeros(self.m)

    @cached_property
    def constraint_upper(self) -> Floats:
        return np.zeros(self.m)

    @cached_property
    def n(self) -> int:
        return len(self.x0)

    @cached_property
    def m(self) -> int:
        return self.jacobian_pattern.height

    @abstractmethod
    def objective(self, x: Floats) -> float: ...

    @abstractmethod
    def constraints(self, x: Floats) -> Floats: ...

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def jacobian(self, x: Floats) -> Floats:
        """The values on `jacobian_pattern`."""

    @abstractmethod
    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        """The second derivatives of weight F + u.c, on `hessian_pattern`."""

    def lagrangian_gradient(self, x: Floats, u: Floats) -> Floats:
        jacobian = self.jacobian(x)
        return self.jacobian_pattern.transposed_times(jacobian, u, plus=self.gradient(x))

    def lifted(self) -> "Problem | None":
        """If long sums make the derivatives dense: the same problem, sparse, with a variable and a row for each."""
        return None

    def sums_at(self, x: Floats, offsets: Floats | None = None) -> Floats:
        """Of a lifted problem: s = S(x, s) + offsets. The sums in the vector x are not read."""
        return np.empty(0)

    def jacobian_fits(self) -> bool:
        """False if long sums make the Jacobian so dense that a caller had better do without it."""
        return True

    @property
    def sign(self) -> float:
        """Turns F and the multipliers into the user's, and back."""
        return -1.0 if self.maximises else 1.0

    def objective_noise(self, f: float) -> float:
        """The size of the error in `objective`, if it is well above rounding, as it is in single precision."""
        return 0.0

    def gradient_noise(self, x: Floats, f: float) -> float:
        """The norm of the rounding error in `gradient`, if it is large, as it is for differences. This is cheap."""
        return 0.0

    def gradient_errors(self, x: Floats, u: Floats) -> Floats | None:
        """The whole error that differences leave in each entry of the Lagrangian's gradient. Asked as a run ends."""
        return None

    def supplied_hessians(self) -> tuple[bool, Flags]:
        """Whether `hessian` is exact for the objective, and for each constraint."""
        return True, np.ones(self.m, np.bool_)

    def recalibrate(self, x: Floats, u: Floats) -> bool:
        """A run is about to end at x. True if differences have just been made more accurate, and it should go on."""
        return False

    @property
    def is_draft(self) -> bool:
        """Whether the derivatives are cheap estimates for now. No run may end on those."""
        return False

    def end_draft(self, is_trusted: bool = True) -> None:  # noqa: B027
        """From now on they are to be accurate. They build on what the draft has seen only if it `is_trusted`."""

    def variable_name(self, i: int) -> str:
        return f"x[{i}]"

    def constraint_name(self, k: int) -> str:
        return f"constraint {k}"

    def variable_array(self, i: int) -> str:
        """A label that the entries of one array share, and nothing else has."""
        return array_of(self.variable_name(i))

    def constraint_array(self, k: int) -> str:
        return array_of(self.constraint_name(k))

    def fixed_values(self, x: Floats, most: int) -> Iterator[tuple[str, float, Floats]]:
        """Up to `most` variables that the user fixed and x leaves out: name, value, and the constraints' slopes."""
        return iter(())


def array_of(name: str) -> str:
    """The name with its indices left empty. The rows of one argument of `minimize` are an array too."""
    if argument := _ARGUMENT.fullmatch(name):
        return argument[1] or argument[2]
    return _INDEX.sub("[]", name)


def moved_in(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """x, with the entries on or beyond a bound moved a little inside, where a logarithm or a root is smooth too."""
    low, high = inner_limits(lower, upper, _MARGIN)
    return np.where(x <= lower, low, np.where(x >= upper, high, x))


def moved_back(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """x, with the entries that `moved_in` placed back on their bounds. The margin was in no unit of the model's."""
    low, high = inner_limits(lower, upper, _MARGIN)
    return np.where(x == low, lower, np.where(x == high, upper, x))


def inner_limits(
    lower: Floats, upper: Floats, share: float | Floats, size: float | Floats = 1.0
) -> tuple[Floats, Floats]:
    """Each limit, moved inward by `share` of its size (at least `size`), or of the interval if that is less."""
    with np.errstate(invalid="ignore"):
        low, high = (share * np.minimum(np.maximum(np.abs(side), size), upper - lower) for side in (lower, upper))
        return np.where(np.isfinite(lower), lower + low, lower), np.where(np.isfinite(upper), upper - high, upper)


def check_limits(lower: Floats, upper: Floats, name: Callable[[int], str]) -> None:
    """Raise, naming the first entry that no number satisfies."""
    if len(wrong := np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))):
        i, more = int(wrong[0]), f" (and {len(wrong) - 1} more like it)" if len(wrong) > 1 else ""
        fault = "crossed limits" if lower[i] > upper[i] else "limits that no number satisfies"
        raise InputError(f"{name(i)} has {fault}: lower {lower[i]:.15g}, upper {upper[i]:.15g}{more}")


def first_few(found: Flags, name: Callable[[int], str]) -> str:
    """The names of the entries that are true."""
    places = np.flatnonzero(found)
    more = f" and {len(places) - 5} more" if len(places) > 5 else ""
    return ", ".join(name(int(place)) for place in places[:5]) + more
