"""Control of an elliptic PDE (Mittelmann's benchmark)."""

import numpy as np

from gmcg_cli import Model


def build(*, size: int = 160) -> Model:
    """Maurer and Mittelmann's distributed control with a bound on the state. `size` is the cells along each side."""
    h, inside = 1 / size, (size - 1, size - 1)
    s = np.arange(1, size) * h
    target = 1 + 2 * np.add.outer(s * (s - 1), s * (s - 1))
    lower, upper = (np.pad(np.full(inside, bound), 1) for bound in (-np.inf, 0.185))  # 0 on the boundary

    model = Model()
    y = model.variables(upper.shape, lower=lower, upper=upper, name="state")
    u = model.variables(inside, lower=1.5, upper=4.5, name="control")
    centre = y[1:-1, 1:-1]
    model.minimize(h * h / 2 * ((centre - target) ** 2 + 0.001 * u**2))
    stencil = 4 * centre - y[2:, 1:-1] - y[:-2, 1:-1] - y[1:-1, 2:] - y[1:-1, :-2]
    model.constrain(stencil == h * h * (centre - centre**3 + u))
    return model
