"""Hock-Schittkowski 51, modified and chained."""

import numpy as np

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=5, step=4)
    model = Model()
    x = model.variables(n, start=np.resize([2.5, 0.5, 2.0, -1.0], n), first=1)
    j = span(0, n - 5, 4)
    x1, x2, x3, x4, x5 = (x[j + offset] for offset in span(1, 5))
    model.minimize((x1 - x2) ** 4 + (x2 + x3 - 2) ** 2 + (x4 - 1) ** 2 + (x5 - 1) ** 2)
    model.constrain(
        x1**2 + 3 * x2 - 4,
        x3**2 + x4 - 2 * x5,
        x2**2 - x5,
    )
    return model
