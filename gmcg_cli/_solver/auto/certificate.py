"""Evidence that rows conflict: Farkas's lemma for their linearisation, (A13) in docs/auto.md."""

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats, Indices, kernel
from gmcg_cli._linalg.vectors import largest_product, sum_of_products
from gmcg_cli._solver.auto.barrier import State
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, violations

REACH = 1e9  # units: a verdict on linear rows has to rule out this much, since a chain of them can multiply sizes
SUSPECT_WITHIN = 100  # units: if linear rows can hold nowhere this near, a least violation is worth seeking
RUNAWAY = 1e6  # times F's unit: multipliers this large are cause enough, if all rows are linear
STAGNANT = 0.8  # of the violation: a step that leaves less gives no cause for suspicion
TRAVELS = 10  # units: nor does one this long, which may be on its way to a far solution
SAME = 1e-6  # of a derivative, over a unit: a change below this can come of differences


def rules_out(run: Run, iterate: Iterate, y: Floats, is_linear: Flags, reach: float) -> bool:
    """Whether the rows, linearised and summed with the weights y, can hold nowhere within `reach` units."""
    problem, rows = run.problem, run.problem.jacobian_pattern
    matrix, sizes = (rows.indptr, rows.indices, iterate.a), run.units.largest.copy()
    _lengthen(*matrix, violations(problem, iterate.c) * is_linear, sizes)
    limits = problem.constraint_lower, problem.constraint_upper, problem.lower, problem.upper
    tolerated = sum_of_products(y, run.units.tolerances(run.options.delta))  # or rounding would conflict
    return _least_excess(*matrix, iterate.x, iterate.c, *limits, y, reach * sizes) > tolerated


def suspects_conflict(run: Run, before: State, after: State, v: Floats) -> bool:
    """After a fast step. Where linear rows conflict, its change v in the multipliers grows along such weights."""
    if not run.units.residual(after.c) > max(STAGNANT * run.units.residual(before.c), run.options.delta):
        return False
    if run.units.longest(after.y - before.y) > TRAVELS:
        return False
    is_linear = same_slopes(run, before.iterate, after.iterate)
    if is_linear.all() and largest_product(after.iterate.u, run.units.rows) > RUNAWAY * run.units.f:
        return True
    return rules_out(run, before.iterate, v * is_linear, is_linear, SUSPECT_WITHIN)


def is_linear_conflict(run: Run, least: Iterate, y: Floats, elsewhere: Iterate) -> bool:
    """Whether the rows that have the same derivatives at another point conflict among themselves."""
    is_linear = same_slopes(run, least, elsewhere)
    return rules_out(run, least, y * is_linear, is_linear, REACH)


def same_slopes(run: Run, here: Iterate, there: Iterate) -> Flags:
    """Of each row. Over no distance, none is known to."""
    distance = min(run.units.longest(here.x - there.x), 1.0)
    rows = run.problem.jacobian_pattern
    return _are_same(rows.indptr, here.a, there.a, SAME * distance) if distance else np.zeros(rows.height, np.bool_)


@kernel
def _are_same(indptr: Indices, a: Floats, other: Floats, share: float) -> Flags:
    same = np.ones(len(indptr) - 1, np.bool_)
    for k in range(len(same)):
        for p in range(indptr[k], indptr[k + 1]):
            if not abs(a[p] - other[p]) <= share * abs(a[p]):
                same[k] = False
                break
    return same


@kernel
def _lengthen(indptr: Indices, indices: Indices, a: Floats, violations: Floats, sizes: Floats) -> None:
    """To the distance over which a variable alone would remove a violation."""
    for k in range(len(violations)):
        for p in range(indptr[k], indptr[k + 1]):
            if a[p] != 0.0:
                sizes[indices[p]] = max(sizes[indices[p]], violations[k] / abs(a[p]))


@kernel
def _least_excess(
    indptr: Indices, indices: Indices, a: Floats, x: Floats, c: Floats,
    low: Floats, high: Floats, lower: Floats, upper: Floats, y: Floats, reach: Floats,
) -> float:  # fmt: skip
    """The least value of y.(c + A^T d - limits), for the steps d within the bounds and the reach."""
    total, slopes = 0.0, np.zeros(len(x))
    for k in range(len(c)):
        limit = high[k] if y[k] > 0.0 else low[k]
        if abs(limit) < np.inf:
            total += y[k] * (c[k] - limit)
            for p in range(indptr[k], indptr[k + 1]):
                slopes[indices[p]] += y[k] * a[p]
    for j in range(len(x)):
        room = x[j] - lower[j] if slopes[j] > 0.0 else upper[j] - x[j]
        total -= abs(slopes[j]) * min(room, reach[j])
    return total
