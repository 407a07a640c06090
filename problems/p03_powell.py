"""Chained Powell singular; one constraint at each end."""

import numpy as np
from numpy import exp, sin

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=4, step=2)
    model = Model()
    x = model.variables(n, start=np.resize([3.0, -1.0, 0.0, 1.0], n), first=1)
    i = span(1, n // 2 - 1)  # printed to n/2, which reaches past x_n
    a, b, c, d = x[2 * i - 1], x[2 * i], x[2 * i + 1], x[2 * i + 2]
    model.minimize((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)
    model.constrain(3 * x[1] ** 3 + 2 * x[2] - 5 + sin(x[1] - x[2]) * sin(x[1] + x[2]))
    model.constrain(4 * x[n] - x[n - 1] * exp(x[n - 1] - x[n]) - 3)
    return model
