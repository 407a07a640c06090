"""A uniform chain, as optimal control (COPS 3.0)."""

import numpy as np
from _collocation import trapezium

from gmcg_cli import Model


def build(*, size: int = 6400) -> Model:
    """`size` is the number of intervals."""
    along = np.arange(1, size + 2) / size
    first_slope, first_height = 8 * (along - 0.25), 8 * along * (along / 2 - 0.25) + 1

    model = Model()
    slope = model.variables(size + 1, start=first_slope, name="slope")
    height = model.variables(size + 1, start=first_height, name="height")
    energy = model.variables(size + 1, start=first_height * first_slope, name="energy")
    length = model.variables(size + 1, start=first_slope, name="length")
    model.minimize(energy[size])
    arc = np.sqrt(1 + slope**2)
    for state, rate in ((height, slope), (energy, height * arc), (length, arc)):
        trapezium(model, state, rate, 1 / size)
    model.constrain(height[0] == 1, height[size] == 3, energy[0] == 0, length[0] == 0, length[size] == 4)
    return model
