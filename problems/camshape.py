"""The convex cam that opens a valve the most (COPS 3.0)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 6400) -> Model:
    """`size` is the number of free radii. Two fixed ones come before them, and one after."""
    angle = 2 * np.pi / (5 * (size + 1))
    lower, upper = np.ones(size + 3), np.full(size + 3, 2.0)
    upper[:2], lower[-1] = 1, 2

    model = Model()
    r = model.variables(size + 3, start=np.clip(1.5, lower, upper), lower=lower, upper=upper, name="radius")
    model.maximize(np.pi / size * r[2:-1])
    model.constrain(2 * np.cos(angle) * r[:-2] * r[2:] - r[1:-1] * (r[:-2] + r[2:]) <= 0)  # convexity
    model.constrain(2 * np.cos(angle) * r[size + 1] ** 2 - 4 * r[size + 1] <= 0)
    model.constrain(r[2:] - r[1:-1], lower=-1.5 * angle, upper=1.5 * angle)  # curvature
    return model
