"""The one interface between problems and solvers."""

from abc import ABC, abstractmethod

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern


class PatternGrew(Exception):
    """A derivative had an entry outside its pattern. The problem has widened the pattern; ask again."""


class Problem(ABC):
    """min F(x) subject to c(x) = 0.

    Every method returns a new array and leaves its arguments alone. Outside the functions' domain the values are NaN
    or infinite; that is not an error.
    """

    x0: Floats
    jacobian_pattern: Pattern  # a sorted row per constraint: the paper's A^T
    hessian_pattern: Pattern  # of the Lagrangian
    has_hessian = True  # False: `hessian` is unavailable, and solvers difference gradients
    exact_gradients = True  # False: `gradient` or `jacobian` come from differences of function values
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

    def solution(self, x: Floats) -> Floats:
        """The user's variables, which may include some that the solver never saw."""
        return x
