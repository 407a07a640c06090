"""A mass pushed far yet slow (Mittelmann's benchmark)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 10_000) -> Model:
    """`size` is the number of time steps in a unit of time. One more step follows."""
    model = Model()
    x = model.variables((size + 2, 2), name="position")
    v = model.variables((size + 2, 2), name="velocity")
    force = model.variables((size + 1, 2), name="force")
    model.minimize(0.335 * v[size + 1] ** 2 - x[size + 1] ** 2)
    model.constrain(x[1:] == x[:-1] + v[:-1] / size + force / (2 * size**2))
    model.constrain(v[1:] == v[:-1] + force / size)
    model.constrain((force**2).sum(axis=1) <= 1)
    model.constrain(x[0] == 0)
    model.constrain(v[0] == np.array([0.01, 0]))
    return model
