"""Small models as people type them, in their own units. Each function returns a model and its least objective."""

from typing import Any

import numpy as np

from gmcg_cli import Model

# NIST's Statistical Reference Datasets for nonlinear regression: the data, and the certified sum of squares.
MISRA_X = np.array([77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0])
MISRA_Y = np.array([10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78])
MGH09_X = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
MGH09_Y = np.array([0.1957, 0.1947, 0.1735, 0.16, 0.0844, 0.0627, 0.0456, 0.0342, 0.0323, 0.0235, 0.0246])


def misra1b(start: Any) -> tuple[Model, float]:
    model = Model()
    b = model.variables(2, start=start)
    model.minimize((b[0] * (1 - (1 + b[1] * MISRA_X / 2) ** -2) - MISRA_Y) ** 2)
    return model, 7.5464681533e-2


def mgh09_with_residuals() -> tuple[Model, float]:
    model, x = Model(), MGH09_X
    b, residual = model.variables(4, start=[0.25, 0.39, 0.415, 0.39]), model.variables(len(x))
    model.constrain(residual == b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]) - MGH09_Y)
    model.minimize(residual**2)
    return model, 3.0750560385e-4


def open_box(area: float) -> tuple[Model, float]:
    model = Model()
    side, height = model.variables(2, start=1, lower=0)
    model.constrain(side * side + 4 * side * height <= area)
    model.minimize(-side * side * height)
    return model, -((area / 3) ** 1.5) / 2


def wing(start: Any) -> tuple[Model, float]:
    """Hoburg and Abbeel's simple wing, in SI units."""
    model = Model()
    aspect, area, speed, weight, own, reynolds, lift, drag, friction, force = model.variables(10, start=start, lower=0)
    model.constrain(drag >= 0.031 / area + 1.2 * friction * 2.05 + lift**2 / (np.pi * aspect * 0.95))
    model.constrain(own >= 45.24 * area + 8.71e-5 * 3.8 * aspect**1.5 * (4940 * weight * area) ** 0.5 / 0.12)
    model.constrain(force >= 0.5 * 1.23 * area * drag * speed**2)
    model.constrain(reynolds <= 1.23 / 1.78e-5 * speed * (area / aspect) ** 0.5)
    model.constrain(friction >= 0.074 / reynolds**0.2)
    model.constrain(weight <= 0.5 * 1.23 * area * lift * speed**2)
    model.constrain(weight <= 0.5 * 1.23 * area * 1.5 * 22**2)
    model.constrain(weight >= 4940 + own)
    model.minimize(force)
    return model, 303.0748


def resonator(start: Any) -> tuple[Model, float]:
    """A coil and a capacitor for 100 kHz, at the least price. The two prices are then equal."""
    model, frequency = Model(), 2 * np.pi * 1e5
    capacity, inductance = model.variables(2, start=start, lower=0)
    model.constrain(1 / np.sqrt(capacity * inductance) == frequency)
    model.minimize(1e8 * capacity + 300 * inductance)
    return model, 2 * np.sqrt(1e8 * 300) / frequency


def shuttle(points: int) -> tuple[Model, float]:
    """Betts's re-entry, in feet and seconds. He reaches the latitude 0.5959, and a coarse grid a little less."""
    model, degree, mass = Model(), np.pi / 180, 203000 / 32.174
    time = model.variables(start=2000, lower=1000, upper=3000)
    height = model.variables(points, start=np.linspace(2.6e5, 8e4, points), lower=0)
    latitude = model.variables(points, lower=-89 * degree, upper=89 * degree)
    speed = model.variables(points, start=np.linspace(25600, 2500, points), lower=1)
    path = model.variables(points, start=np.linspace(-1, -5, points) * degree, lower=-89 * degree, upper=89 * degree)
    heading = model.variables(points, start=90 * degree)
    attack = model.variables(points, lower=-90 * degree, upper=90 * degree) / degree
    bank = model.variables(points, lower=-89 * degree, upper=degree)

    radius, pressure = 20902900 + height, 0.5 * 2690 * 0.002378 * np.exp(-height / 23800) * speed**2
    gravity, turning = 0.14076539e17 / radius**2, speed / radius * np.cos(path)
    lift = pressure * (0.029244 * attack - 0.20704) / (mass * speed)
    drag = pressure * (0.07854 - 0.61592e-2 * attack + 0.621408e-3 * attack**2) / mass
    for state, rate in (
        (height, speed * np.sin(path)),
        (latitude, turning * np.cos(heading)),
        (speed, -drag - gravity * np.sin(path)),
        (path, lift * np.cos(bank) + turning - np.cos(path) * gravity / speed),
        (heading, lift * np.sin(bank) / np.cos(path) + turning * np.sin(heading) * np.tan(latitude)),
    ):
        model.constrain(state[1:] - state[:-1] == time / (points - 1) / 2 * (rate[1:] + rate[:-1]))
    model.constrain(height[0] == 2.6e5, latitude[0] == 0, speed[0] == 25600, path[0] == -degree)
    model.constrain(heading[0] == 90 * degree, height[-1] == 8e4, speed[-1] == 2500, path[-1] == -5 * degree)
    model.minimize(-latitude[-1])
    return model, -0.5959
