"""Whether a Hessian is too dense to difference, from a sample of its columns."""

from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers

DENSE = 200  # entries in a column. Differences take at least as many gradients as a column has entries.
_SAMPLE = 16


def dense_entries(changes: Callable[[Floats], int], movable: Integers, n: int) -> int:
    """About how many entries a dense Hessian has at most, or 0 if it is not dense.

    `changes` moves the variables that are marked with 1, and counts the entries of the gradient that follow. One dense
    column is no sign, since it costs one gradient.
    """
    if len(movable) <= DENSE:
        return 0
    generator = np.random.default_rng(0)
    sample = generator.permutation([generator.choice(part) for part in np.array_split(movable, _SAMPLE)])

    def count(columns: Integers) -> int:
        marks = np.zeros(n)
        marks[columns] = 1.0
        return changes(marks)

    if count(sample) <= DENSE:
        return 0
    dense = (entries for j in sample if (entries := count(j)) > DENSE)
    return len(movable) * min(next(dense, 0), next(dense, 0))
