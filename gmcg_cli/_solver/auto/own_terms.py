"""Rows, judged by their own terms: (A15) in docs/auto.md. h oh = 1e-14 can be wrong by thousands, and small in units.

At many solutions all of a row's terms vanish, as those of x y = 0 do, and its error is then as large as they are to the
end. The two kinds are told apart by trial: the small variables are set to next to nothing. If that breaks a row, its
variables are not zero after all, and the trial is made again without them.
"""

import math

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats, Indices, kernel
from gmcg_cli._linalg.vectors import clipped, largest
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, violations

NOTHING = 1e-50  # of a variable: not 0, where a logarithm or a quotient would fail
VANISHED = 1e-20  # of a row's terms: what the trial may leave of them
BROKEN = 0.1  # of a row's terms: the violation at the trial that shows it to need its variables
NEEDED = 1e-2  # of a broken row's terms: a variable with such a part in it is not zero
NOISE = 10 * EPS  # of a row's coefficients, times the variables' largest sizes: a constant below this is 0
IN_CONFLICT = 1e4  # times that: what is left of a conflict between such constants
OUT_OF_REACH = 1e-3  # of a violation: if the bounds let a row gain no more, it is as near as it can be
TRIALS = 4


def unmet_terms(run: Run, iterate: Iterate, share: float, at_rest: bool) -> Floats | None:
    """The terms of each row that is wrong by more than `share` of them, and else infinity. None if all hold."""
    problem, rows = run.problem, run.problem.jacobian_pattern
    limits = problem.constraint_lower, problem.constraint_upper, problem.targets, problem.lower, problem.upper
    terms, errors = _relative_errors(rows.indptr, rows.indices, iterate.a, iterate.x, iterate.c, *limits)
    if largest(errors) <= share:
        return None
    unmet, noise = errors > share, NOISE * rows.times(np.abs(iterate.a), run.units.largest)
    if at_rest:
        unmet &= errors * terms > IN_CONFLICT * noise
    unmet &= ~_vanishing(run, iterate, terms, noise)
    return np.where(unmet, terms, np.inf) if unmet.any() else None


def _vanishing(run: Run, iterate: Iterate, terms: Floats, noise: Floats) -> Flags:
    """The rows that are exactly at their nearest limits once the variables that no row needs are 0."""
    problem, rows, x = run.problem, run.problem.jacobian_pattern, iterate.x
    nearest = clipped(iterate.c, problem.constraint_lower, problem.constraint_upper)
    parts = np.abs(iterate.a * x[rows.indices])
    is_zero = np.abs(x) < math.sqrt(run.options.delta) * run.units.largest
    broken = np.zeros(len(terms), np.bool_)
    for trial in range(TRIALS):
        shrunk = clipped(np.where(is_zero, NOTHING * x, x), problem.lower, problem.upper)
        c = run.constraints(shrunk) if is_zero.any() else iterate.c
        vanishing = np.abs(c - nearest) <= np.maximum(noise, VANISHED * terms)
        if not trial:  # the barrier widens an inequality, so another row may well keep it just outside
            widened = vanishing & (problem.constraint_lower != problem.constraint_upper)
        broken |= ~(violations(problem, c) <= np.maximum(noise, BROKEN * terms))
        needed = rows.indices[parts >= np.repeat(np.where(broken, NEEDED * terms, np.inf), rows.lengths())]
        if not is_zero[needed].any():
            break
        is_zero[needed] = False
    return vanishing | widened


@kernel
def _relative_errors(
    indptr: Indices, indices: Indices, a: Floats, x: Floats, c: Floats,
    low: Floats, high: Floats, targets: Floats, lower: Floats, upper: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Each row's terms, and its violation as a share of them. That is 0 for x = -1e-14 beside the bound x >= 0."""
    terms, errors = np.empty(len(c)), np.zeros(len(c))
    for k in range(len(c)):
        limit = min(max(c[k], low[k]), high[k])
        excess, size, gain = c[k] - limit, abs(limit + targets[k]), 0.0
        for p in range(indptr[k], indptr[k + 1]):
            j = indices[p]
            if a[p] != 0.0:
                size += abs(a[p] * x[j])
                gain += abs(a[p]) * (x[j] - lower[j] if a[p] * excess > 0.0 else upper[j] - x[j])
        terms[k] = max(size, abs(excess))
        if excess != 0.0 and gain >= OUT_OF_REACH * abs(excess):
            errors[k] = abs(excess) / terms[k]
    return terms, errors
