"""The pressure in a journal bearing (COPS 3.0)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 400) -> Model:
    """`size` is the number of inner points along each side of the grid."""
    eccentricity = 0.1
    hx, hy = 2 * np.pi / (size + 1), 20 / (size + 1)
    angle = (np.arange(size + 2) * hx)[:, None]
    weight = (1 + eccentricity * np.cos(angle)) ** 3
    upper = np.pad(np.full((size, size), np.inf), 1)  # no pressure on the boundary

    model = Model()
    p = model.variables(upper.shape, np.clip(np.sin(angle), 0, upper), lower=0, upper=upper, name="pressure")
    model.minimize(hy / hx / 4 * (weight[1:] + weight[:-1]) * (p[1:] - p[:-1]) ** 2)
    model.minimize(hx / hy / 2 * weight * (p[:, 1:] - p[:, :-1]) ** 2)
    model.minimize(-eccentricity * hx * hy * np.sin(angle) * p)
    return model
