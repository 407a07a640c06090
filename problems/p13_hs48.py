"""Hock-Schittkowski 48, modified and chained."""

import numpy as np

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=5, step=3)
    model = Model()
    x = model.variables(n, start=np.resize([3.0, 5.0, -3.0], n), first=1)
    j = span(0, n - 5, 3)
    x1, x2, x3, x4, x5 = (x[j + offset] for offset in span(1, 5))
    model.minimize((x1 - 1) ** 2 + (x2 - x3) ** 2 + (x4 - x5) ** 4)
    model.constrain(
        x1 + x2**2 + x3 + x4 + x5 - 5,
        x3**2 - 2 * (x4 + x5) - 3,  # printed for mod(k, 3) = 0, read as mod(k, 2) = 0
    )
    return model
