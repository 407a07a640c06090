"""A hang glider's longest flight in a thermal (COPS 3.0)."""

import numpy as np
from _collocation import trapezium

from gmcg_cli import Model


def build(*, size: int = 400) -> Model:
    """`size` is the number of time steps."""
    points, along = size + 1, np.arange(size + 1) / size
    density, area, mass, gravity = 1.13, 14, 100, 9.81
    forward, upward = 13.23, -1.288  # the velocity at both ends

    model = Model()
    duration = model.variables(start=1.0, lower=0, name="duration")
    x = model.variables(points, forward * along, lower=0, name="x")
    y = model.variables(points, 1000 - 100 * along, name="y")
    vx = model.variables(points, forward, lower=0, name="vx")
    vy = model.variables(points, upward, name="vy")
    lift = model.variables(points, 0.7, lower=0, upper=1.4, name="lift")
    model.maximize(x[size])

    off_centre = (x / 100 - 2.5) ** 2
    climb = vy - 2.5 * (1 - off_centre) * np.exp(-off_centre)  # through the rising air
    air = 0.5 * density * area / mass * np.sqrt(vx**2 + climb**2)
    drag = 0.034 + 0.069662 * lift**2
    ax, ay = -air * (lift * climb + drag * vx), air * (lift * vx - drag * climb) - gravity
    for state, rate in ((x, vx), (y, vy), (vx, ax), (vy, ay)):
        trapezium(model, state, rate, duration / size)
    model.constrain(x[0] == 0, y[0] == 1000, y[size] == 900)
    model.constrain(vx[0] == forward, vx[size] == forward, vy[0] == upward, vy[size] == upward)
    return model
