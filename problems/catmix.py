"""The best mix of two catalysts along a tube (COPS 3.0)."""

from _collocation import POINTS, State

from gmcg_cli import Model


def build(*, size: int = 1600) -> Model:
    """`size` is the number of intervals."""
    model = Model()
    mix = model.variables((size, POINTS), lower=0, upper=1, name="mix")
    a, b = (State(model, size, 1 / size, start) for start in (1.0, 0.0))
    model.constrain(a.rates == mix * (10 * b.values - a.values))
    model.constrain(b.rates == mix * (a.values - 10 * b.values) - (1 - mix) * b.values)
    model.constrain(a.initial == 1, b.initial == 0)
    model.minimize(a.at(size - 1, 1.0) + b.at(size - 1, 1.0) - 1)
    return model
