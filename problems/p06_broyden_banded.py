"""Broyden banded to the power 7/3; exponential constraints."""

from numpy import exp

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=3, step=2)  # odd, or the last constraint would reach past x_n
    model = Model()
    x = model.variables(n, start=-1.0, first=1, outside=0.0)
    i, k = span(1, n), span(1, (n - 1) // 2)
    band = sum(x[i + j] * (1 + x[i + j]) for j in range(-5, 2))
    model.minimize(abs((2 + 5 * x[i] ** 2) * x[i] + 1 + band) ** (7 / 3))
    a, b, c = x[2 * k - 1], x[2 * k], x[2 * k + 1]
    model.constrain(4 * b - (a - c) * exp(a - b - c) - 3)
    return model
