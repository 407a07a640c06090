"""Trigonometric tridiagonal; two constraints at each end."""

from numpy import cos, sin

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=4)
    model = Model()
    x = model.variables(n, start=1.0, first=1, outside=0.0)
    i = span(1, n)
    model.minimize(abs(n + i * (1 - cos(x[i])) - sin(x[i + 1]) + sin(x[i - 1])))
    model.constrain(4 * (x[1] - x[2] ** 2) + x[2] - x[3] ** 2)
    model.constrain(8 * x[2] * (x[2] ** 2 - x[1]) - 2 * (1 - x[2]) + 4 * (x[2] - x[3] ** 2) + x[3] - x[4] ** 2)
    a, b, c, d = x[n - 3], x[n - 2], x[n - 1], x[n]
    model.constrain(8 * c * (c**2 - b) - 2 * (1 - c) + 4 * (c - d**2) + b**2 - a)
    model.constrain(8 * d * (d**2 - c) - 2 * (1 - d) + c**2 - b)
    return model
