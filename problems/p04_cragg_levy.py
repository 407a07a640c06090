"""Chained Cragg-Levy; tridiagonal constraints."""

import numpy as np
from numpy import exp, tan

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=4, step=2)
    model = Model()
    x = model.variables(n, start=np.where(span(1, n) == 1, 1.0, 2.0), first=1)
    i = span(1, n // 2 - 1)  # printed to n/2, which reaches past x_n
    a, b, c, d = x[2 * i - 1], x[2 * i], x[2 * i + 1], x[2 * i + 2]
    model.minimize((exp(a) - b) ** 4 + 100 * (b - c) ** 6 + tan(c - d) ** 4 + a**8 + (d - 1) ** 2)
    k = span(1, n - 2)
    model.constrain(8 * x[k + 1] * (x[k + 1] ** 2 - x[k]) - 2 * (1 - x[k + 1]) + 4 * (x[k + 1] - x[k + 2] ** 2))
    return model
