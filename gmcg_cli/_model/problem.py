"""The one interface between problems and solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._linalg.pattern import Pattern

T = TypeVar("T")


class PatternGrew(Exception):
    """A derivative had an entry outside its pattern. The problem has widened the pattern; ask again."""


def despite_growth(evaluate: Callable[[], T]) -> T:
    """Evaluate until the result fits its pattern."""
    while True:
        with suppress(PatternGrew):
            return evaluate()


class Problem(ABC):
    """min F(x) subject to c(x) = 0.

    Every method returns a new array and leaves its arguments alone. Outside the functions' domain the values are NaN
    or infinite; that is not an error.
    """

    x0: Floats
    jacobian_pattern: Pattern  # a sorted row per constraint: the paper's A^T
    hessian_pattern: Pattern  # of the Lagrangian
    checkpoint: Callable[[], None] = staticmethod(lambda: None)  # a slow `hessian` calls it; it raises when time is up
    maximises = False  # True: the user's objective is -F

    @property
    def n(self) -> int:
        return len(self.x0)

    @property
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

    def gradient_noise(self, x: Floats, f: float) -> float:
        """The norm of the error in `gradient`, if it is well above rounding, as it is for differences."""
        return 0.0

    def supplied_hessians(self) -> tuple[bool, Flags]:
        """Whether `hessian` is exact for the objective, and for each constraint."""
        return True, np.ones(self.m, np.bool_)

    def solution(self, x: Floats) -> Floats:
        """The user's variables, which may include some that the solver never saw."""
        return x


class WithFixedVariables(Problem):
    """A problem from a format that has bounds. Equal bounds fix a variable, which the solver then never sees."""

    def __init__(self, source: str, start: Floats, lower: Floats, upper: Floats, name: Callable[[int], str]) -> None:
        fixed = lower == upper
        refuse_bounds(source, np.where(fixed, -np.inf, lower), np.where(fixed, np.inf, upper), name)
        if fixed.all():
            raise InputError(f"{source} has no free variables")
        self._full, self._free = np.where(fixed, lower, start).astype(np.float64), np.flatnonzero(~fixed)
        self.x0 = self._full[self._free]

    def solution(self, x: Floats) -> Floats:
        full = self._full.copy()
        full[self._free] = x
        return full


def refuse(source: str, what: str, found: np.ndarray, name: Callable[[int], str]) -> None:
    """Raise, naming the first few, if any entry of `found` is true."""
    if len(places := np.flatnonzero(found)):
        names = ", ".join(name(int(place)) for place in places[:5])
        more = f" and {len(places) - 5} more" if len(places) > 5 else ""
        raise InputError(
            f"{source} has {what} ({names}{more}); gmcg supports only equality constraints on free variables"
        )


def refuse_bounds(source: str, lower: Floats, upper: Floats, name: Callable[[int], str]) -> None:
    refuse(source, "bounds on variables", (lower != -np.inf) | (upper != np.inf), name)


def refuse_inequalities(source: str, lower: Floats, upper: Floats, name: Callable[[int], str]) -> None:
    refuse(source, "inequality constraints", (lower != upper) | ~np.isfinite(lower), name)
