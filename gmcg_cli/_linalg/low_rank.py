"""The factor of I + sum_r w_r q_r q_r^T in product form, after Goldfarb and Scheinberg (Math. Program. 99, 2004).

Each term takes a diagonal D to L D' L^T, where L is the unit lower triangle of q beta^T, so two vectors store it.
With a positive weight nothing is subtracted on the way to D', so this keeps the digits that Woodbury's formula loses.
"""

import numpy as np

from gmcg_cli._linalg.jit import Floats, kernel


class LowRank:
    def __init__(self, vectors: Floats, weights: Floats, tolerance: float) -> None:
        """`vectors` has a column for each weight, and is overwritten. Negative weights come last."""
        self._q, self._beta, self._d = vectors.reshape(-1), np.empty(vectors.size), np.empty(len(vectors))
        self.definite = _factor(self._q, weights, tolerance, self._beta, self._d)

    def solve(self, x: Floats) -> Floats:
        """Overwrite x with the solution, and return it."""
        _solve(self._q, self._beta, self._d, x)
        return x


@kernel
def _factor(q: Floats, weights: Floats, tolerance: float, beta: Floats, d: Floats) -> bool:
    """One pass over the rows. `sums` carries each term's L^-1 through the vectors that come after it."""
    k = np.uintp(len(weights))
    t, sums = np.ones(len(weights)), np.zeros(len(weights) ** 2)
    for j in range(len(d)):
        row, pivot = np.uintp(j) * k, 1.0
        for r in range(k):
            entry = q[row + r]
            grown = t[r] + weights[r] * entry * entry / pivot
            if not tolerance < grown < np.inf:
                return False
            scale = beta[row + r] = weights[r] * entry / (pivot * grown)
            pivot *= grown / t[r]
            t[r] = grown
            for s in range(r + np.uintp(1), k):
                value = q[row + s] = q[row + s] - entry * sums[r * k + s]
                sums[r * k + s] += scale * value
        d[j] = pivot
    return True


@kernel
def _solve(q: Floats, beta: Floats, d: Floats, x: Floats) -> None:
    k = len(q) // len(x)
    forward, backward = np.zeros(k), np.zeros(k)
    for j in range(len(x)):
        value = x[j]
        for r in range(k):
            value -= q[np.uintp(j * k + r)] * forward[r]
            forward[r] += beta[np.uintp(j * k + r)] * value
        x[j] = value / d[j]
    for j in range(len(x) - 1, -1, -1):
        value = x[j]
        for r in range(k - 1, -1, -1):
            value -= beta[np.uintp(j * k + r)] * backward[np.uintp(r)]
            backward[np.uintp(r)] += q[np.uintp(j * k + r)] * value
        x[j] = value
