"""Fit a decay to noisy readings, with error bars: python examples/fit.py"""

import numpy as np

from gmcg_cli import Model

t, noise = np.linspace(0, 4, 40), 0.05
measured = 2 * np.exp(-0.7 * t) + np.random.default_rng(0).normal(0, noise, len(t))

model = Model()
readings = model.parameter(measured, name="readings")
theta = model.variables(2, start=1.0, lower=0, name="theta")
height, rate = theta
model.minimize(((height * np.exp(-rate * t) - readings) / noise) ** 2 / 2)  # minus the log-likelihood
result = model.solve()

for label, formula in ("height", height), ("rate", rate), ("half-life", np.log(2) / rate):
    print(f"{label} {result[formula]:.3f} +- {np.sqrt(result.inverse_hessian(formula)):.3f}")
print(f"the rate depends most on reading {np.abs(result.sensitivity(rate, readings)).argmax()}")
