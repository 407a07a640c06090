"""The examples of solving again, against the Riccati equation and SciPy's fit."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_the_control_loop(capsys):
    example = runpy.run_path(str(EXAMPLES / "control_loop.py"))
    a, b, cost = np.array([[1, 0.1], [0.1, 1]]), np.array([0, 0.1]), np.eye(2)
    for _ in range(30):
        gain = -(b @ cost @ a) / (0.1 + b @ cost @ b)
        cost = np.eye(2) + a.T @ cost @ (a + np.outer(b, gain))
    assert example["result"].sensitivity(example["torque"][0], example["state"]) == pytest.approx(gain, rel=1e-4)
    assert capsys.readouterr().out == f"angle 0.000, feedback gain {gain.round(2)}\n"


def test_the_fit(capsys):
    example = runpy.run_path(str(EXAMPLES / "fit.py"))
    t, measured, result = example["t"], example["measured"], example["result"]
    best, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, measured, None, np.full(40, 0.05), True)
    assert result.x == pytest.approx(best, abs=1e-5)
    # SciPy leaves out the residuals' curvature.
    assert result.inverse_hessian(example["theta"]) == pytest.approx(covariance, rel=0.05)
    assert f"rate {best[1]:.3f} +- {covariance[1, 1] ** 0.5:.3f}" in capsys.readouterr().out
