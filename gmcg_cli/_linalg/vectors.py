"""Vector operations that make one pass and no temporary.

Sums run in one fixed order, unlike BLAS's, whose last digits depend on the processor.
"""

import math

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel


@kernel
def dot(x: Floats, y: Floats) -> float:
    a = b = c = d = 0.0
    whole = len(x) // 4
    for i in range(whole):
        a += x[4 * i] * y[4 * i]
        b += x[4 * i + 1] * y[4 * i + 1]
        c += x[4 * i + 2] * y[4 * i + 2]
        d += x[4 * i + 3] * y[4 * i + 3]
    for i in range(4 * whole, len(x)):
        a += x[i] * y[i]
    return (a + b) + (c + d)


@kernel
def weighted_dot(x: Floats, weights: Floats, y: Floats) -> float:
    even = odd = 0.0
    for i in range(len(x) // 2):
        even += x[2 * i] * weights[2 * i] * y[2 * i]
        odd += x[2 * i + 1] * weights[2 * i + 1] * y[2 * i + 1]
    return even + odd + (x[-1] * weights[-1] * y[-1] if len(x) % 2 else 0.0)


@kernel
def norm(x: Floats) -> float:
    return math.sqrt(dot(x, x))


@kernel
def norm1(x: Floats) -> float:
    a = b = c = d = 0.0
    whole = len(x) // 4
    for i in range(whole):
        a += abs(x[4 * i])
        b += abs(x[4 * i + 1])
        c += abs(x[4 * i + 2])
        d += abs(x[4 * i + 3])
    for i in range(4 * whole, len(x)):
        a += abs(x[i])
    return (a + b) + (c + d)


@kernel
def largest(x: Floats) -> float:
    """The largest magnitude: 0 for an empty vector, NaN if an entry is."""
    bits = x.view(np.int64)  # magnitudes order as their bits do, NaN last, and a maximum of integers vectorises
    most = np.zeros(1, np.int64)
    top = 0
    for i in range(len(bits)):
        top = max(top, bits[i] & 0x7FFFFFFFFFFFFFFF)
    most[0] = top
    return most.view(np.float64)[0]


@kernel
def smallest(x: Floats) -> float:
    """Of entries that are not negative. Infinite for an empty vector."""
    bits, least = x.view(np.int64), np.full(1, np.inf).view(np.int64)
    bottom = least[0]
    for i in range(len(bits)):
        bottom = min(bottom, bits[i])
    least[0] = bottom
    return least.view(np.float64)[0]


@kernel
def along(x: Floats, alpha: float, d: Floats) -> Floats:
    """x + alpha d."""
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = x[i] + alpha * d[i]
    return out


@kernel
def advance(x: Floats, alpha: float, d: Floats) -> None:
    """x += alpha d."""
    for i in range(len(x)):
        x[i] += alpha * d[i]


@kernel
def clipped(x: Floats, lower: Floats, upper: Floats) -> Floats:
    out = np.empty(len(x))
    for i in range(len(x)):
        out[i] = min(max(x[i], lower[i]), upper[i])
    return out


# In these, entries of x after the last of `units` are left out.


@kernel
def largest_product(x: Floats, units: Floats) -> float:
    most = 0.0
    for i in range(len(units)):
        most = max(most, abs(x[i]) * units[i])
    return most


@kernel
def sum_of_products(x: Floats, units: Floats) -> float:
    """Of magnitudes."""
    total = 0.0
    for i in range(len(units)):
        total += abs(x[i]) * units[i]
    return total


@kernel
def largest_ratio(x: Floats, units: Floats) -> float:
    most = 0.0
    for i in range(len(units)):
        most = max(most, abs(x[i]) / units[i])
    return most


@kernel
def norm_of_ratios(x: Floats, units: Floats) -> float:
    total = 0.0
    for i in range(len(units)):
        total += (x[i] / units[i]) ** 2
    return math.sqrt(total)
