"""Conjugate gradients with minimal residual smoothing: Steps 1 to 3 of the paper's Algorithm 1."""

from collections.abc import Callable, Iterator

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel

Operator = Callable[[Floats], Floats]


def smoothed_cg(times: Operator, rhs: Floats, precondition: Operator | None = None) -> Iterator[tuple[Floats, Floats]]:
    """Yield the smoothed solution and residual after each step, from a start of zero. The caller decides when to stop.

    Both arrays are updated in place. The iteration ends by itself if it would divide by zero.
    """
    plain_v, plain_r = np.zeros(len(rhs)), rhs.copy()
    v, r, p = plain_v.copy(), rhs.copy(), plain_v.copy()
    previous = np.inf
    while True:
        z = plain_r if precondition is None else precondition(plain_r)
        beta = dot(plain_r, z)
        if beta == 0.0:
            return
        p = z + (beta / previous) * p
        q = times(p)
        curvature = dot(p, q)
        if curvature == 0.0 or not np.isfinite(beta / curvature):
            return
        _step(beta / curvature, p, q, plain_v, plain_r, v, r)
        previous = beta
        yield v, r


@kernel
def dot(x: Floats, y: Floats) -> float:
    """An inner product summed in one fixed order, unlike BLAS's, whose last digits depend on the processor."""
    even = odd = 0.0
    for i in range(len(x) // 2):
        even += x[2 * i] * y[2 * i]
        odd += x[2 * i + 1] * y[2 * i + 1]
    return even + odd + (x[-1] * y[-1] if len(x) % 2 else 0.0)


@kernel
def _step(gamma: float, p: Floats, q: Floats, plain_v: Floats, plain_r: Floats, v: Floats, r: Floats) -> None:
    along = gap = 0.0
    for i in range(len(p)):  # the end of Step 2
        plain_v[i] += gamma * p[i]
        plain_r[i] -= gamma * q[i]
        along += (r[i] - plain_r[i]) * plain_r[i]
        gap += (r[i] - plain_r[i]) ** 2
    weight = -along / gap if gap > 0.0 else 0.0  # Step 3: lambda
    for i in range(len(p)):
        v[i] = plain_v[i] + weight * (v[i] - plain_v[i])
        r[i] = plain_r[i] + weight * (r[i] - plain_r[i])
