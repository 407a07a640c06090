"""Chained Wood; Broyden's banded constraints."""

import numpy as np

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=8, step=2)
    model = Model()
    x = model.variables(n, start=np.resize([-2.0, 1.0], n), first=1)
    i = span(1, n // 2 - 1)  # printed to n/2, which reaches past x_n
    a, b, c, d = x[2 * i - 1], x[2 * i], x[2 * i + 1], x[2 * i + 2]
    model.minimize(
        100 * (a**2 - b) ** 2
        + (a - 1) ** 2
        + 90 * (c**2 - d) ** 2
        + (c - 1) ** 2
        + 10 * (b + d - 2) ** 2
        + (b - d) ** 2 / 10
    )
    k = span(1, n - 7)
    band = sum(x[k + j] * (1 + x[k + j]) for j in range(7))  # printed as k-5 .. k+1, which starts below x_1
    model.constrain((2 + 5 * x[k + 5] ** 2) * x[k + 5] + 1 + band)
    return model
