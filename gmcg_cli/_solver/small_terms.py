"""Rows and bounds, judged by their own terms. An absolute test passes h oh = 1e-14 when it is wrong by thousands.

A row has to hold beside its terms and its limit. But at many solutions all of a row's terms vanish, as those of x y = 0
do, and its error is then as large as they are to the end. The two are told apart by trial: the small variables are
set to next to nothing. If that breaks a row, its variables are not zero after all, and the trial is made without them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import EPS, Floats, Indices, kernel
from gmcg_cli._linalg.vectors import clipped, largest
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.iterate import Iterate, violations

NOTHING = 1e-50  # of a variable: not 0, where a logarithm or a quotient would fail
BROKEN = 1e-2  # of a row's terms
TRIALS = 4


class Shortfall(NamedTuple):
    terms: Floats  # of each row that does not hold; infinite for the others
    length: float  # the least change that matters in a variable whose bound still has too large a product


def shortfall(
    problem: Standard,
    iterate: Iterate,
    share: float,
    product: float,
    small: float,
    evaluate: Callable[[Floats], Floats],
) -> Shortfall | None:
    """None if all is well.

    A row may be wrong by `share` of its terms. A variable that a row keeps off its bound may have a complementarity of
    `product` times the length by which that row measures it. Only a variable below `small` can be taken for zero.
    """
    rows, x = problem.jacobian_pattern, iterate.x
    z = np.zeros(len(x)) if iterate.z is None else iterate.z
    limits = problem.constraint_lower, problem.constraint_upper, problem.targets, problem.lower, problem.upper
    terms, lengths, slopes, wrong = _measured(rows.indptr, rows.indices, iterate.a, x, z, iterate.c, *limits, product)
    if largest(wrong) <= share and lengths.min(initial=np.inf) == np.inf:
        return None
    zero, noise, parts = np.abs(x) < small, 10 * EPS * slopes, np.abs(iterate.a * x[rows.indices])
    kept = np.zeros(len(terms), np.bool_)  # the rows that keep their variables from 0
    for _ in range(TRIALS):
        shrunk = clipped(np.where(zero, NOTHING * x, x), problem.lower, problem.upper)
        c = evaluate(shrunk) if zero.any() else iterate.c
        kept |= ~(violations(problem, c) <= np.maximum(noise, 10 * BROKEN * terms))
        needed = rows.indices[parts >= np.repeat(np.where(kept, BROKEN * terms, np.inf), rows.lengths())]
        if not zero[needed].any():
            break
        zero[needed] = False
    left = np.abs(c - clipped(iterate.c, problem.constraint_lower, problem.constraint_upper))  # of the broken limit
    failing = (wrong > share) & ~(left <= np.maximum(noise, 1e-20 * terms))
    length = float(lengths[kept | failing].min(initial=np.inf))
    return Shortfall(np.where(failing, terms, np.inf), length) if failing.any() or length < np.inf else None


@kernel
def _measured(
    indptr: Indices, indices: Indices, a: Floats, x: Floats, z: Floats, c: Floats,
    low: Floats, high: Floats, targets: Floats, lower: Floats, upper: Floats, product: float,
) -> tuple[Floats, Floats, Floats, Floats]:  # fmt: skip
    """Each row's terms, the least length of a variable with too large a product, sum |a|, and its relative error."""
    terms, lengths, slopes, wrong = np.empty(len(c)), np.empty(len(c)), np.empty(len(c)), np.empty(len(c))
    for k in range(len(c)):
        limit = min(max(c[k], low[k]), high[k])
        size, slope, length = abs(limit + targets[k]), 0.0, np.inf
        for p in range(indptr[k], indptr[k + 1]):
            size, slope = size + abs(a[p] * x[indices[p]]), slope + abs(a[p])
        size = max(size, abs(c[k] - limit))
        for p in range(indptr[k], indptr[k + 1]):
            j = indices[p]
            gap = upper[j] - x[j] if z[j] > 0.0 else x[j] - lower[j]
            if z[j] != 0.0 and abs(z[j]) * min(abs(a[p]) * gap, size) > product * size:
                length = min(length, size / abs(a[p]))
        terms[k], lengths[k], slopes[k], wrong[k] = size, length, slope, abs(c[k] - limit) / size if size else 0.0
    return terms, lengths, slopes, wrong
