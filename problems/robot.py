"""A robot arm's quickest move (COPS 3.0)."""

import numpy as np
from _collocation import trapezium

from gmcg_cli import Model


def build(*, size: int = 1600) -> Model:
    """`size` is the number of time steps."""
    points, arm, turn = size + 1, 5, 2 * np.pi / 3
    along = np.arange(1, size + 2) / size

    model = Model()
    duration = model.variables(start=1.0, lower=0, name="duration")
    reach = model.variables(points, 4.5, lower=0, upper=arm, name="reach")
    azimuth = model.variables(points, turn * along**2, lower=-np.pi, upper=np.pi, name="azimuth")
    polar = model.variables(points, np.pi / 4, lower=0, upper=np.pi, name="polar")
    model.minimize(duration)
    moment = ((arm - reach) ** 3 + reach**3) / 3
    for name, position, first_speed, inertia, first, last in (
        ("reach", reach, 0, arm, 4.5, 4.5),
        ("azimuth", azimuth, 2 * turn * along, moment * np.sin(polar) ** 2, 0, turn),
        ("polar", polar, 0, moment, np.pi / 4, np.pi / 4),
    ):
        speed = model.variables(points, first_speed, name=f"{name}_speed")
        force = model.variables(points, lower=-1, upper=1, name=f"{name}_force")
        trapezium(model, position, speed, duration / size)
        trapezium(model, speed, force / inertia, duration / size)
        model.constrain(position[0] == first, position[size] == last, speed[0] == 0, speed[size] == 0)
    return model
