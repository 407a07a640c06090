"""Modified Brown; three constraints at each end."""

from numpy import exp

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    n = valid_size(n, smallest=6, step=2)
    model = Model()
    x = model.variables(n, start=-1.0, first=1)
    i = span(1, n // 2)
    odd, even = x[2 * i - 1], x[2 * i]
    model.minimize((odd - 3) ** 2 / 1000 - (odd - even) + exp(20 * (odd - even)))
    a, b, c, d, e, f = (x[j] for j in span(1, 6))
    model.constrain(
        4 * (a - b**2) + b - c**2 + c - d**2,
        8 * b * (b**2 - a) - 2 * (1 - b) + 4 * (b - c**2) + a**2 + c - d**2 + d - e**2,
        8 * c * (c**2 - b) - 2 * (1 - c) + 4 * (c - d**2) + b**2 - a + d - e**2 + a**2 + e - f**2,
    )
    a, b, c, d, e, f = (x[j] for j in span(n - 5, n))  # the stray k is read as n-2 in c_4 and n-1 in c_5
    model.constrain(
        8 * d * (d**2 - c) - 2 * (1 - d) + 4 * (d - e**2) + c**2 - b + e - f**2 + b**2 + f - a,
        8 * e * (e**2 - d) - 2 * (1 - e) + 4 * (e - f**2) + d**2 - c + f + c**2 - b,
        8 * f * (f**2 - e) - 2 * (1 - f) + e**2 - d + d**2 - c,
    )
    return model
