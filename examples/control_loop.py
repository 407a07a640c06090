"""Steer a pendulum to the top by solving again at every step: python examples/control_loop.py"""

import numpy as np

from gmcg_cli import Model

steps, h = 30, 0.1
model = Model()
state = model.parameter([0.4, 0.0], name="state")  # the angle from the top, and its rate
x = model.variables((steps + 1, 2), name="x")
torque = model.variables(steps, lower=-0.6, upper=0.6, name="torque")
model.constrain(x[0] == state)
model.constrain(x[1:, 0] == x[:-1, 0] + h * x[:-1, 1])
model.constrain(x[1:, 1] == x[:-1, 1] + h * (np.sin(x[:-1, 0]) + torque))
model.minimize(x**2)
model.minimize(0.1 * torque**2)

result = None
for _ in range(100):
    result = model.solve(start=result)
    assert result.success, result.explain()
    angle, rate = state.value
    state.value = angle + h * rate, rate + h * (np.sin(angle) + result[torque][0])

print(f"angle {state.value[0]:.3f}, feedback gain {result.sensitivity(torque[0], state).round(2)}")
