"""Broyden tridiagonal to the power 7/3; five-diagonal constraints."""

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=5)
    model = Model()
    x = model.variables(n, start=-1.0, first=1, outside=0.0)
    i, k = span(1, n), span(1, n - 4)
    model.minimize(abs((3 - 2 * x[i]) * x[i] - x[i - 1] - x[i + 1] + 1) ** (7 / 3))
    a, b, c, d, e = (x[k + j] for j in range(5))
    model.constrain(8 * c * (c**2 - b) - 2 * (1 - c) + 4 * (c - d**2) + b**2 - a + d - e**2)
    return model
