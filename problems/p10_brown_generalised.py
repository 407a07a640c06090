"""Generalised Brown; Broyden's tridiagonal constraints."""

import numpy as np

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=4, step=2)
    model = Model()
    x = model.variables(n, start=np.resize([-1.0, 1.0], n), first=1)
    i, k = span(1, n // 2), span(1, n - 2)
    a, b = x[2 * i - 1], x[2 * i]
    model.minimize((a**2) ** (b**2 + 1) + (b**2) ** (a**2 + 1))
    model.constrain((3 - 2 * x[k + 1]) * x[k + 1] + 1 - x[k] - 2 * x[k + 2])
    return model
