"""Whether a Hessian is too dense to difference, from a sample of its columns."""

from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers

_SAMPLE, _ONE_IN = 16, 12  # columns, and the largest share of them


def dense_entries(changes: Callable[[Floats], int], movable: Integers, n: int, long: int) -> int:
    """About how many entries a dense Hessian has at most, or 0 if its columns have no more than `long`.

    `changes` moves the variables that are marked with 1, and counts the entries of the gradient that follow. One dense
    column is no sign, since it costs one gradient.
    """
    if len(movable) <= long:
        return 0
    generator = np.random.default_rng(0)
    stretches = np.array_split(movable, np.clip(len(movable) // _ONE_IN, 2, _SAMPLE))
    sample = generator.permutation([generator.choice(stretch) for stretch in stretches])

    def count(columns: Integers) -> int:
        marks = np.zeros(n)
        marks[columns] = 1.0
        return changes(marks)

    if count(sample) <= long:
        return 0
    dense = (entries for j in sample if (entries := count(j)) > long)
    return len(movable) * min(next(dense, 0), next(dense, 0))
