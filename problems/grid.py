"""Optimal control of a semilinear elliptic equation on an N x N grid; n = 2 N^2."""

import math

from numpy import pi, sin

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    side = math.isqrt(valid_size(n, smallest=2) // 2)
    h = 1 / (side + 1)
    model = Model()
    y = model.variables((side, side), first=1, outside=0.0)  # the state
    q = model.variables((side, side), first=1)  # the control
    i, j = span(1, side)[:, None], span(1, side)
    target = sin(2 * pi * i * h) * sin(2 * pi * j * h)
    model.minimize((y - target) ** 2 / 2 + 1e-4 / 2 * q**2)
    model.constrain(4 * y - y[i - 1, j] - y[i + 1, j] - y[i, j - 1] - y[i, j + 1] + h**2 * (y**3 - q))
    return model
