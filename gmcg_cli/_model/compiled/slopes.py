"""First and second derivatives as products with vectors, which long sums do not make dense."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, Integers
from gmcg_cli._linalg.pattern import Pattern, compress
from gmcg_cli._linalg.substitution import pulled_back, pushed_forward
from gmcg_cli._model.compiled.cuts import find_cuts, with_cuts
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.compiled.grouping import Formulas, Source
from gmcg_cli._model.compiled.tape import Tape, Values
from gmcg_cli._model.problem import Problem


class Jacobian(NamedTuple):
    """At one point. The pattern's last `sums` rows and columns are as in a lifted problem, and do not show."""

    pattern: Pattern
    a: Floats
    sums: int

    def times(self, d: Floats) -> Floats:
        return pushed_forward(self.pattern, self.a, d)[1]

    def transposed_times(self, weights: Floats, plus: Floats | None = None) -> Floats:
        """`plus` has entries for the sums too."""
        width = self.pattern.width
        return pulled_back(self.pattern, self.a, weights, np.zeros(width) if plus is None else plus)[
            : width - self.sums
        ]

    def sizes(self) -> "Jacobian":
        """With no cancellation between terms."""
        return self._replace(a=np.abs(self.a))


class Linearised:
    """A problem's Jacobian at x, and the Hessian of weight F + u.c."""

    def __init__(self, problem: Problem, x: Floats, u: Floats, weight: float) -> None:
        problem = problem.lifted() or problem
        y = np.append(x, problem.sums_at(x))
        self.jacobian = Jacobian(problem.jacobian_pattern, problem.jacobian(y), problem.sums)
        h = problem.hessian(y, np.append(u, np.zeros(problem.sums)), weight)
        self._pattern, self._is_infinite = problem.hessian_pattern, 1.0 * ~np.isfinite(h)
        self._h = np.where(self._is_infinite, 0.0, h)

    def hessian_times(self, d: Floats) -> Floats:
        """An infinite entry counts only if d has a part along it."""
        whole, changes = pushed_forward(self.jacobian.pattern, self.jacobian.a, d)
        product = self._pattern.symmetric_times(self._h, whole)
        if self._is_infinite.any():
            product[self._pattern.symmetric_times(self._is_infinite, np.abs(whole)) > 0] = np.inf
        return self.jacobian.transposed_times(np.zeros(len(changes)), product)


class Slopes:
    """Interpreted formulas of `height` rows."""

    def __init__(self, graph: Graph, pieces: Pieces, height: int) -> None:
        self._graph, self._pieces, self.height = graph, pieces, height
        self._values = Values(graph, pieces.roots)

    def values(self, x: Floats, p: Floats) -> Floats:
        terms = self._pieces.factors * self._values(x, p)[self._values.roots]
        return np.bincount(self._pieces.rows, terms, self.height).astype(np.float64, copy=False)

    def jacobian(self, x: Floats, p: Floats) -> Jacobian:
        cuts, tape, pattern, positions = self._plan
        sums = Values(self._graph, cuts)
        y = np.append(x, sums(x, p)[sums.roots])
        return Jacobian(pattern, pattern.gather(positions, tape.gradients(y, p)), len(cuts))

    @cached_property
    def _plan(self) -> tuple[Integers, Tape, Pattern, Indices]:
        source = Source(self._graph, Formulas([], self._pieces.select(np.arange(0))), Formulas([], self._pieces))
        cuts = find_cuts(source)
        graph, _, rows = with_cuts(source, self.height, cuts)
        tape = Tape(graph, rows.pieces, curvature=False)
        return cuts, tape, *compress(*tape.first, self.height + len(cuts), graph.n)
