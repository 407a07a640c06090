"""A hanging chain of rigid links between two posts, with a lamp at its middle."""

import numpy as np

from gmcg_cli import Model, span, valid_size


def build(n: int) -> Model:
    links = valid_size(n, smallest=8, step=2) // 2 - 1
    length, width, rise = 4.0, 2.0, 1.0
    mass = np.full(links + 1, 1 / links)
    mass[links // 2] += 0.5

    model = Model()
    along = np.linspace(0, 1, links + 1)
    x = model.variables(links + 1, start=width * along)
    y = model.variables(links + 1, start=rise * along - 6 * along * (1 - along))
    model.minimize(9.81 * mass * y)  # the potential energy
    k = span(1, links)
    model.constrain(links * np.hypot(x[k] - x[k - 1], y[k] - y[k - 1]) - length)
    model.constrain(x[0], y[0], x[links] - width, y[links] - rise)
    return model
