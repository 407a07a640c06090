"""Factor H + t I + sum_k w_k a_k a_k^T if it is positive definite, in linear space even when a few a_k are dense."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._linalg.fill_reducing import dissection_order
from gmcg_cli._linalg.gram import Gram
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._linalg.ldl import SparseLDL
from gmcg_cli._linalg.low_rank import LowRank
from gmcg_cli._linalg.minimum_fill import minimum_fill_order
from gmcg_cli._linalg.ordering import Analysis, analyse, postordered
from gmcg_cli._linalg.pattern import Pattern
from gmcg_cli._linalg.supernodal import SupernodalCholesky
from gmcg_cli._memory import TooLarge, require_memory

_SUPERNODAL_FROM = 15  # multiplications per entry of the factor
_TABULATED_FROM = 5  # assemblies, by when many more are likely
_LOST = 1e-15  # a pivot below this share of its entry is rounding error
_SHORT = 50  # a row of up to this many entries is not worth a thought
_SPARE_PROPS = 8


class Terms(NamedTuple):
    """sum_r weights_r v_r v_r^T, for the rows v_r of `vectors`."""

    vectors: Floats
    weights: Floats


class _Split(NamedTuple):
    """A choice of the rows to leave out of the sparse part, and what follows from it."""

    dense: Integers
    gram: Gram
    analysis: Analysis
    work: float  # of the sparse factor, in multiplications

    @classmethod
    def of(cls, symmetric: Pattern, rows: Pattern, dense: Integers) -> "_Split":
        require_memory(24 * rows.width * len(dense), f"the correction for {len(dense)} dense constraints")
        omit = np.zeros(rows.height, np.bool_)
        omit[dense] = True
        gram = Gram(symmetric, rows, omit)
        analysis = analyse(gram.pattern, minimum_fill_order, dissection_order)
        return cls(dense, gram, analysis, float(np.square(analysis.counts, dtype=float).sum()))

    @property
    def cost(self) -> float:
        terms = len(self.dense)
        return float(_sparse_cost(self.work, self.analysis.size) + _dense_cost(terms, self.gram.pattern.height))


def _sparse_cost(work: Any, entries: Any) -> Any:
    """Of a factorisation and its solves, in about nanoseconds."""
    return work / 25 + 8 * entries


def _dense_cost(terms: Any, n: int) -> Any:
    return n * terms * (terms / 2 + 30) + 3e3 * terms + 3e4 * (terms > 0)


def _cheapest_split(symmetric: Pattern, rows: Pattern) -> _Split:
    """Judge first by each row's own square. If rows then fill the factor together, try leaving more of them out."""
    lengths, n, chosen = rows.lengths().astype(np.float64), rows.width, np.zeros(0, np.int64)
    if len(long := np.flatnonzero(lengths > _SHORT)):
        long = long[np.argsort(-lengths[long], kind="stable")]
        sizes = np.append(lengths[long], 0.0)
        assembly = np.cumsum(sizes[::-1] ** 2)[::-1] / 2
        costs = _sparse_cost(sizes**3 / 3, sizes**2 / 2) + assembly + _dense_cost(np.arange(len(sizes)), n)
        chosen = long[: np.argmin(costs)]
    first = _Split.of(symmetric, rows, chosen)
    affordable = int(np.sqrt(first.cost / n))
    if affordable > 2 * len(chosen) and first.work > 1e3 * first.gram.pattern.size:
        longest = np.argsort(-lengths, kind="stable")
        if lengths[longest[:affordable]] @ lengths[longest[:affordable]] > 0.9 * lengths @ lengths:
            with suppress(TooLarge):
                return min(first, _Split.of(symmetric, rows, longest[:affordable]), key=lambda split: split.cost)
    return first


class DefiniteGram:
    """The sparse part S gets a Cholesky factor R R^T, and the dense terms a factor in product form between R and R^T.

    S alone may fail to be definite in as many directions as there are dense terms. Such a pivot is propped up to the
    size of the whole matrix's diagonal, and a term of negative weight takes the prop away again. So no number arises
    that forming the whole matrix would not give, and the rounding errors are those of forming it.
    """

    def __init__(self, symmetric: Pattern, rows: Pattern) -> None:
        self._dense, self._gram, analysis, work = _cheapest_split(symmetric, rows)
        n, self._rows = symmetric.height, Pattern(rows.indptr, rows.indices, rows.width)  # `rows` may be a weak key
        wide = analysis.size > 5 * n and work > _SUPERNODAL_FROM * analysis.size
        self._factor = SupernodalCholesky(postordered(self._gram.pattern, analysis)) if wide else SparseLDL(analysis)
        self._uses = 0
        self._terms: Terms | None = None
        self._low_rank: LowRank | None = None
        self.nonzeros = self._factor.nonzeros + n * len(self._dense)

    def assemble(self, h: Floats, a: Floats, weights: Floats, lift: float = 1.0, more: Terms | None = None) -> None:
        """`lift` multiplies the diagonal. `more` is a dense part of H, whose negative weights come last."""
        self._uses += 1
        if self._uses == _TABULATED_FROM and isinstance(self._factor, SupernodalCholesky):  # a band gains nothing
            self._gram.tabulate()
        self._values, self._terms, rows = self._gram.assemble(h, a, weights, lift), more, self._rows
        if len(self._dense):
            vectors = np.zeros((len(self._dense), rows.width))
            for vector, k in zip(vectors, self._dense, strict=True):
                entries = slice(rows.indptr[k], rows.indptr[k + 1])
                vector[rows.indices[entries]] = a[entries]
            own = Terms(vectors, weights[self._dense])
            self._terms = own if more is None else Terms(*map(np.concatenate, zip(own, more, strict=True)))

    def factor(self, shift: Floats | float) -> bool:
        """False if the matrix last assembled, with `shift` added to its diagonal, is not positive definite."""
        if not isinstance(shift, np.ndarray):
            return self._factor_shifted(shift)
        diagonal = self._gram.pattern.diagonal
        unshifted = self._values[diagonal]
        self._values[diagonal] = unshifted + shift
        definite = self._factor_shifted(0.0)
        self._values[diagonal] = unshifted
        return definite

    def _factor_shifted(self, shift: float) -> bool:
        sparse, terms, self._low_rank = self._factor, self._terms, None
        definite = sparse.cholesky(self._values, shift, _LOST) < 0
        if terms is None:
            return definite
        props = heights = np.zeros(0)
        if not definite:
            heights = np.abs(self._values[self._gram.pattern.diagonal] + shift)
            heights += np.maximum(terms.weights, 0.0) @ terms.vectors**2
            props = sparse.propped(self._values, shift, _LOST, heights)
            if not (heights.all() and np.count_nonzero(props) <= 2 * len(terms.weights) + _SPARE_PROPS):
                return False
        propped, n = np.flatnonzero(props), self._rows.width
        halves = np.empty((n, len(terms.weights) + len(propped)))
        for r, vector in enumerate(terms.vectors):
            halves[:, r] = sparse.forward(vector.copy())
        for r, j in enumerate(propped, len(terms.weights)):
            halves[:, r] = sparse.forward(np.eye(1, n, int(j))[0])
        self._low_rank = LowRank(halves, np.append(terms.weights, -props[propped]), _LOST)
        return self._low_rank.definite

    def solve(self, b: Floats) -> Floats:
        """Overwrite b with the solution, and return it."""
        if self._low_rank is None:
            return self._factor.solve(b)
        b[:] = self._factor.backward(self._low_rank.solve(self._factor.forward(b)))
        return b
