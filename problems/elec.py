"""Electrons on a sphere (COPS 3.0)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 200) -> Model:
    """`size` is the number of electrons."""
    random = np.random.default_rng(1)
    azimuth, polar = 2 * np.pi * random.random(size), np.pi * random.random(size)
    i, j = np.triu_indices(size, 1)

    model = Model()
    x = model.variables(size, start=np.cos(azimuth) * np.sin(polar), name="x")
    y = model.variables(size, start=np.sin(azimuth) * np.sin(polar), name="y")
    z = model.variables(size, start=np.cos(polar), name="z")
    model.minimize(1 / np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2))
    model.constrain(x**2 + y**2 + z**2 == 1)
    return model
