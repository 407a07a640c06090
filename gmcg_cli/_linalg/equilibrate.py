"""Sizes for the columns of a sparse matrix, by Curtis and Reid's scaling (1972) in a form that resists outliers.

It is a fit of logarithms by alternating means, in which a zero counts as absent. The first sweeps balance the matrix
alone. The later ones draw it toward the rows' constants and the columns' guesses, which also fix a common level.
"""

import math
from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats, Indices, inline, kernel
from gmcg_cli._linalg.ranking import median

_BALANCING = 3  # sweeps
_PULL = math.log(100)  # the most by which one entry draws a size in a later sweep
_ROUNDING = math.log(1e10)  # a constant this far below the largest is a 0 with a rounding error


@inline
def _limited(pull: Any, most: Any) -> Any:
    return min(max(pull, -most), most)


@kernel
def _median_misfit(constants: Floats, rows: Floats, guesses: Floats, columns: Floats) -> float:
    """Over the constants and guesses that are known, and 0 if none is. All four are logarithms."""
    misfits, count = np.empty(len(rows) + len(columns)), 0
    for k in range(len(misfits)):
        j = k - len(rows)
        misfits[count] = constants[k] - rows[k] if j < 0 else guesses[j] - columns[j]
        count += math.isfinite(misfits[count])
    return median(misfits[:count]) if count else 0.0


@kernel
def column_sizes(
    indptr: Indices, indices: Indices, values: Floats, constants: Floats, binding: Flags, guesses: Floats, sweeps: int
) -> Floats:
    """The sizes that make each row's terms alike, and like its constant, and that are near their `guesses`.

    Only a `binding` constant shows that others are rounding errors. What nothing decides stays at 1.
    """
    entries, constants, guesses = np.log(np.abs(values)), np.log(np.abs(constants)), np.log(guesses)
    rows, columns, level = np.zeros(len(constants)), np.zeros(len(guesses)), 0.0
    for sweep in range(sweeps):
        is_anchored = sweep >= _BALANCING
        most = _PULL if sweep >= _BALANCING - 1 else np.inf
        pulls, counts = np.zeros(len(columns)), np.zeros(len(columns))
        for k in range(len(rows)):
            pull = count = 0.0
            if is_anchored and math.isfinite(constants[k]):
                pull, count = _limited(constants[k] - level - rows[k], most), 1.0
            for p in range(indptr[k], indptr[k + 1]):
                if math.isfinite(entries[p]):
                    pull += _limited(entries[p] + columns[indices[p]] - rows[k], most)
                    count += 1.0
            rows[k] += pull / max(count, 1.0)
            for p in range(indptr[k], indptr[k + 1]):
                if count > 1.0 and math.isfinite(entries[p]):
                    pulls[indices[p]] += _limited(rows[k] - entries[p] - columns[indices[p]], most)
                    counts[indices[p]] += 1.0
        for j in range(len(columns)):
            if is_anchored and math.isfinite(guesses[j]):
                pulls[j] += _limited(guesses[j] - level - columns[j], most)
                counts[j] += 1.0
            columns[j] += pulls[j] / max(counts[j], 1.0)
        if sweep == _BALANCING - 1:
            largest = -np.inf
            for k in range(len(rows)):
                largest = max(largest, constants[k] - rows[k]) if binding[k] else largest
            for k in range(len(rows)):
                constants[k] = -np.inf if constants[k] - rows[k] < largest - _ROUNDING else constants[k]
        if sweep == _BALANCING - 1 or sweep == sweeps // 2 or sweep == sweeps - 1:
            level = _median_misfit(constants, rows, guesses, columns)
    return np.exp(columns + level)
