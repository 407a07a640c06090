"""Hock-Schittkowski 46, chained."""

import numpy as np
from numpy import sin

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=5, step=3)
    model = Model()
    x = model.variables(n, start=np.resize([2.0, 1.5, 0.5], n), first=1)
    j = span(0, n - 5, 3)
    x1, x2, x3, x4, x5 = (x[j + offset] for offset in span(1, 5))
    model.minimize((x1 - x2) ** 2 + (x3 - 1) ** 2 + (x4 - 1) ** 4 + (x5 - 1) ** 6)
    model.constrain(
        x1**2 * x4 + sin(x4 - x5) - 1,
        x2 + x3**4 * x4**2 - 2,
    )
    return model
