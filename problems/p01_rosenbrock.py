"""Chained Rosenbrock; constraints with sines and exponentials."""

import numpy as np
from numpy import exp, sin

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=3)
    model = Model()
    x = model.variables(n, start=np.resize([-1.2, 1.0], n), first=1)
    i, k = span(1, n - 1), span(1, n - 2)
    model.minimize(100 * (x[i] ** 2 - x[i + 1]) ** 2 + (x[i] - 1) ** 2)
    a, b, c = x[k], x[k + 1], x[k + 2]
    model.constrain(3 * b**3 + 2 * c - 5 + sin(b - c) * sin(b + c) + 4 * b - a * exp(a - b) - 3)
    return model
