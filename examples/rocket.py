"""How high can a small rocket climb? A vector ODE, with drag from a table: python examples/rocket.py"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from gmcg_cli import Model, lookup

mach = [0.0, 0.5, 0.8, 1.0, 1.2, 1.6, 2.0, 3.0, 5.0]
drag_coefficient = CubicSpline(mach, [0.30, 0.30, 0.36, 0.52, 0.56, 0.48, 0.42, 0.34, 0.28])
AREA, EXHAUST, SOUND, STEPS = 0.03, 2000.0, 320.0, 100  # m^2, m/s, m/s


def slopes(state: Any, thrust: Any) -> Any:
    """Of the height, the speed and the mass."""
    height, speed, mass = state
    density = 1.2 * np.exp(-height / 8500)
    drag = density * speed**2 / 2 * AREA * lookup(drag_coefficient, speed / SOUND)
    return np.stack([speed, (thrust - drag) / mass - 9.81, -thrust / EXHAUST])


model = Model()
state = model.variables((3, STEPS + 1), start=[[5000], [200], [80]], lower=[[0], [0], [60]], name="state")
thrust = model.variables(STEPS, start=1000, lower=0, upper=4000, name="thrust")
duration = model.variables(start=60, lower=1, name="duration")

midpoints = (state[:, :-1] + state[:, 1:]) / 2
model.constrain(np.diff(state) == duration / STEPS * slopes(midpoints, thrust), name="motion")
model.constrain(state[:, 0] == [0, 0, 100], name="launch")
model.maximize(state[0, -1])
result = model.solve()

print(f"{result.reason}: {result.fun / 1000:.1f} km after {result[duration]:.0f} s")
print(f"the top speed is Mach {result[state[1]].max() / SOUND:.2f}")
