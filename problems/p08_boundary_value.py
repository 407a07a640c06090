"""An augmented Lagrangian; a discretised boundary value problem as constraints."""

import numpy as np
from numpy import exp

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=5, step=5)
    model = Model()
    x = model.variables(n, start=np.resize([-1.0, 2.0], n), first=1)
    i = span(1, n // 5)
    a, b, c, d, e = (x[5 * i - j] for j in (4, 3, 2, 1, 0))
    lambda1, lambda2, lambda3 = -0.002008, -0.001900, -0.000261
    squares = (
        (a**2 + b**2 + c**2 + d**2 + e**2 - 10 - lambda1) ** 2
        + (b * c - 5 * d * e - lambda2) ** 2
        + (a**3 + b**3 + 1 - lambda3) ** 2
    )
    model.minimize(exp(a * b * c * d * e) + 10 * squares)
    k, h = span(1, n - 2), 1 / (n + 1)
    model.constrain(2 * x[k + 1] + h**2 * (x[k + 1] + h * (k + 1) + 1) ** 3 / 2 - x[k] - x[k + 2])
    return model
