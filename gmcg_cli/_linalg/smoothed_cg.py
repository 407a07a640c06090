"""Conjugate gradients with minimal residual smoothing: Steps 1 to 3 of the paper's Algorithm 1."""

from collections.abc import Callable, Iterator

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel
from gmcg_cli._linalg.vectors import along, dot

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
        p = along(z, beta / previous, p)
        q = times(p)
        curvature = dot(p, q)
        if curvature == 0.0 or not np.isfinite(beta / curvature):
            return
        _step(beta / curvature, p, q, plain_v, plain_r, v, r)
        previous = beta
        yield v, r


@kernel
def _step(gamma: float, p: Floats, q: Floats, plain_v: Floats, plain_r: Floats, v: Floats, r: Floats) -> None:
    overlap = gap = 0.0
    for i in range(len(p)):  # the end of Step 2
        plain_v[i] += gamma * p[i]
        plain_r[i] -= gamma * q[i]
        overlap += (r[i] - plain_r[i]) * plain_r[i]
        gap += (r[i] - plain_r[i]) ** 2
    weight = -overlap / gap if gap > 0.0 else 0.0  # Step 3: lambda
    for i in range(len(p)):
        v[i] = plain_v[i] + weight * (v[i] - plain_v[i])
        r[i] = plain_r[i] + weight * (r[i] - plain_r[i])
