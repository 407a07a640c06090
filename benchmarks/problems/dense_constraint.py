"""A chain of quartics, with one constraint on all the variables."""

import numpy as np

from gmcg_cli import Model


def build(n: int) -> Model:
    model = Model()
    x = model.variables(n, start=1.0)
    model.minimize((x[1:] - x[:-1]) ** 4 + (x[1:] - np.sin(np.arange(n - 1))) ** 2)
    model.constrain(x.sum() - 1)
    return model
