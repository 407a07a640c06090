"""A model's own functions and derivatives, by the chain rule from code in which its long sums are variables.

That code has the variables y = (x, s), and a row S(y) - s for each sum. D is the Jacobian of S, and P = dy/dx.
The model's Jacobian is J P. Its Hessian is P^T H P, where H has the multipliers that cancel the derivatives by s.
"""

from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._linalg.pattern import Pattern, compress
from gmcg_cli._linalg.substitution import Substitution, pulled_back
from gmcg_cli._memory import TooLarge, available_bytes
from gmcg_cli._model.compiled.code import Code
from gmcg_cli._model.compiled.cuts import with_cuts
from gmcg_cli._model.compiled.grouping import Source
from gmcg_cli._model.compiled.tape import Values

# The model's own derivatives count as dense beyond this many entries, plus so many for each that the code's have.
FEW_ENTRIES, DENSER = 200_000, 4
MOST_ENTRIES = 150_000_000
_WORTH_FORMING = 2_000_000  # entries of a Jacobian, for a caller that can do without
_BYTES_PER_ENTRY = 32
_SHORT_ROW = 50  # a solver adds the square of such a row to the Hessian


class _Product(NamedTuple):
    """A substitution, and the entry of the code's derivatives that each of its factors is."""

    substitution: Substitution
    sources: Integers


class _Point:
    """All the functions need the sums, and the derivatives need D, so the last point keeps them."""

    def __init__(self, code: Code, x: Floats, p: Floats, sums: Floats) -> None:
        self._code, self.y, self.p = code, np.concatenate([x, sums]), p.copy()

    @cached_property
    def gradient(self) -> Floats:
        return self._code.gradient(self.y, self.p)

    @cached_property
    def jacobian(self) -> Floats:
        return self._code.jacobian(self.y, self.p)


class Chained:
    """It has the methods of a `Code`. A dense Jacobian or Hessian is laid out only if something asks for it."""

    def __init__(self, n: int, m: int, source: Source, cuts: Integers) -> None:
        self.n, self.m, self.sums = n, m, len(cuts)
        self.code = Code(n + self.sums, m + self.sums, with_cuts(source, m, cuts))
        self._values = Values(source.graph, cuts)
        self._last: _Point | None = None
        lengths = self.code.jacobian_pattern.lengths().astype(np.int64)
        entries = self.code.hessian_pattern.size + int(np.where(lengths <= _SHORT_ROW, lengths**2 // 2, lengths).sum())
        most = min(FEW_ENTRIES + DENSER * entries, MOST_ENTRIES)
        self._jacobian = self._jacobian_within(most)
        self._hessian = self._jacobian and self._hessian_within(most)
        self.is_dense = self._hessian is None

    def sums_at(self, x: Floats, p: Floats, offsets: Floats | None = None) -> Floats:
        return self._values(x, p, offsets)[self._values.roots]

    def jacobian_fits(self) -> bool:
        self._jacobian = self._jacobian or self._jacobian_within(_WORTH_FORMING)
        return self._jacobian is not None

    @property
    def jacobian_pattern(self) -> Pattern:
        return self._jacobian_product().substitution.pattern

    @property
    def hessian_pattern(self) -> Pattern:
        return self._hessian_product().substitution.pattern

    def objective(self, x: Floats, p: Floats) -> float:
        return self.code.objective(self._at(x, p).y, p)

    def constraints(self, x: Floats, p: Floats) -> Floats:
        return self.code.constraints(self._at(x, p).y, p)[: self.m].copy()

    def gradient(self, x: Floats, p: Floats) -> Floats:
        return self.lagrangian_gradient(x, p, np.zeros(self.m))

    def lagrangian_gradient(self, x: Floats, p: Floats, u: Floats) -> Floats:
        at = self._at(x, p)
        return pulled_back(self.code.jacobian_pattern, at.jacobian, u, at.gradient)[: self.n].copy()

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        substitution, sources = self._jacobian_product()
        return substitution.values(self._at(x, p).jacobian[sources])

    def hessian(self, x: Floats, p: Floats, u: Floats, weight: float) -> Floats:
        at, (substitution, sources) = self._at(x, p), self._hessian_product()
        gradient = weight * at.gradient if weight else np.zeros(len(at.y))
        of_sums = pulled_back(self.code.jacobian_pattern, at.jacobian, u, gradient)[self.n :]
        h = self.code.hessian(at.y, p, np.concatenate([u, of_sums]), weight)
        return substitution.values(np.concatenate([at.jacobian, h])[sources])

    def _at(self, x: Floats, p: Floats) -> _Point:
        last = self._last  # another thread may replace it
        if last is None or not (np.array_equal(last.y[: self.n], x) and np.array_equal(last.p, p)):
            self._last = last = _Point(self.code, x, p, self.sums_at(x, p))
        return last

    def _jacobian_product(self) -> _Product:
        self._jacobian = self._jacobian or self._jacobian_within(_room())
        return self._jacobian or _refuse("Jacobian")

    def _hessian_product(self) -> _Product:
        self._hessian = self._hessian or self._hessian_within(_room())
        return self._hessian or _refuse("Hessian")

    def _slopes_of_sums(self) -> tuple[Integers, Integers, Integers]:
        """For each entry of D: the sum's place in y, the variable's, and the entry's place in the code's Jacobian."""
        pattern = self.code.jacobian_pattern
        places = np.arange(pattern.indptr[self.m], pattern.size)
        sums, variables = pattern.rows()[places].astype(np.int64) - self.m + self.n, pattern.indices[places]
        is_slope = variables != sums
        return sums[is_slope], variables[is_slope].astype(np.int64), places[is_slope]

    def _jacobian_within(self, most: int) -> _Product | None:
        """The rows of P, and then those of J P."""
        pattern = self.code.jacobian_pattern
        places = np.arange(pattern.indptr[self.m])
        own = self.code.n + pattern.rows()[places].astype(np.int64), pattern.indices[places], places
        return self._product([self._slopes_of_sums(), own], self.sums, self.m, most)

    def _hessian_within(self, most: int) -> _Product | None:
        """The rows of P, and then those of Y = H P + D^T Y, from the last sum backwards. Those of x are the result."""
        n, size, pattern = self.n, self.code.n, self.code.hessian_pattern
        in_y = np.concatenate([size + self.sums + np.arange(n), size + np.arange(self.sums)[::-1]])
        rows, columns = pattern.rows(), pattern.indices
        kept = np.flatnonzero(self.code.is_curved[:-1] | (columns < n))
        mirrored = kept[rows[kept] != columns[kept]]
        sums, variables, slopes = self._slopes_of_sums()
        offset = self.code.jacobian_pattern.size
        entries = [
            (sums, variables, slopes),
            (in_y[rows[kept]], columns[kept], offset + kept),
            (in_y[columns[mirrored]], rows[mirrored], offset + mirrored),
            (in_y[variables], in_y[sums], slopes),
        ]
        return self._product(entries, 2 * self.sums, n, most, upper=True)

    def _product(self, entries: list, between: int, height: int, most: int, upper: bool = False) -> _Product | None:
        """Each entry has the row that is made, the row that goes into it, and the source of the factor."""
        made, used, sources = (np.concatenate(part) for part in zip(*entries, strict=True))
        steps, positions = compress(made - self.n, used, between + height, self.n + between)
        ordered = np.empty_like(sources)
        ordered[positions] = sources
        substitution = Substitution.within(most, steps, self.n, height, upper)
        return _Product(substitution, ordered) if substitution else None


def _room() -> int:
    return min(available_bytes() // _BYTES_PER_ENTRY, MOST_ENTRIES)


def _refuse(matrix: str) -> NoReturn:
    raise TooLarge(
        f"the long sums in this model make its {matrix} too dense to be formed; the method auto does without it, "
        "and for any other use, give each long sum a variable and a constraint of its own"
    )
