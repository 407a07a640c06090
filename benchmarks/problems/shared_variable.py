"""A banded problem whose first variable is in every constraint."""

import numpy as np

from gmcg_cli import Model


def build(n: int) -> Model:
    model = Model()
    x = model.variables(n, start=1.0)
    model.minimize((x - np.sin(np.arange(n))) ** 2)
    model.constrain(x[1:-1] ** 2 + 2 * x[1:-1] + 4 * x[2:] - x[0])
    return model
