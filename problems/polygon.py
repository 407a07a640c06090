"""The largest polygon of unit diameter (COPS 3.0)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 100) -> Model:
    """`size` is the number of vertices. The last is the origin of the polar coordinates."""
    k = np.arange(1, size + 1)
    i, j = np.triu_indices(size, 1)

    model = Model()
    r = model.variables(size, start=4 * k * (size + 1 - k) / (size + 1) ** 2, lower=0, upper=1, name="radius")
    angle = model.variables(size, start=np.pi * k / size, lower=0, upper=np.pi, name="angle")
    model.maximize(r[1:] * r[:-1] * np.sin(angle[1:] - angle[:-1]) / 2)
    model.constrain(angle[1:] >= angle[:-1])
    model.constrain(angle[size - 1] == np.pi, r[size - 1] == 0)
    model.constrain(r[i] ** 2 + r[j] ** 2 - 2 * r[i] * r[j] * np.cos(angle[i] - angle[j]) <= 1)
    return model
