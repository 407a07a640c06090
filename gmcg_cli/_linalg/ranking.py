"""A sort and a median for kernels. numba's own need its runtime, and take seconds to compile."""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, kernel


@kernel
def sort(entries: Indices) -> None:
    """Shell's method, with the gaps 1, 4, 13, 40, ..."""
    gap = 1
    while 9 * gap < len(entries):
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, len(entries)):
            entry, place = entries[i], i
            while place >= gap and entries[place - gap] > entry:
                entries[place] = entries[place - gap]
                place -= gap
            entries[place] = entry
        gap //= 3


@kernel
def median(entries: Floats) -> float:
    """Of at least one entry, none of them NaN, by Hoare's selection. It reorders them."""
    middle, low, high, draw = len(entries) // 2, 0, len(entries) - 1, 1
    while low < high:
        draw = draw * 48271 % 2147483647  # a pivot at a fixed place is slow on smooth data
        pivot, i, j = entries[low + draw % (high - low + 1)], low, high
        while i <= j:
            while entries[i] < pivot:
                i += 1
            while entries[j] > pivot:
                j -= 1
            if i <= j:
                entries[i], entries[j] = entries[j], entries[i]
                i, j = i + 1, j - 1
        if j < middle:
            low = i
        if middle < i:
            high = j
    if len(entries) % 2:
        return entries[middle]
    below = -np.inf
    for i in range(middle):
        below = max(below, entries[i])
    return (below + entries[middle]) / 2
