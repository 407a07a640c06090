"""Derivatives that were left out: at any scale, with noise, and never from outside the bounds."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from gmcg_cli import minimize
from gmcg_cli._linalg.pattern import identity
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import HessianDifferences
from gmcg_cli._model.functions.slopes import Slopes
from tests.helpers import assert_close

FAR = 5e6
SLOPES = {  # a function, a point, and the slope there
    "far from the origin": (lambda t: np.sin(t - FAR), FAR + 1, np.cos(1)),
    "on a high level": (lambda t: 1e6 + np.sin(t - FAR), FAR + 1, np.cos(1)),
    "a narrow well in a wide bowl": (lambda t: t**2 - np.exp(-((1e3 * (t - 50)) ** 2)), 50.001, 100.002 + 2e3 / np.e),
    "small": (lambda t: np.exp(1e12 * t), 0.0, 1e12),
    "all but zero": (np.exp, 1e-300, 1.0),
    "large": (lambda t: np.exp(1e-9 * t), 1e9, 1e-9 * np.e),
    "odd about the point": (lambda t: 1 + np.tanh(1e8 * (t - 1)), 1.0, 1e8),
    "a rounded term beside a smooth one": (lambda t: (t + FAR) - FAR + t, 1e-3, 2.0),
    "next to a kink": (lambda t: abs(t - 1), 1 + 1e-6, 1.0),
    "next to the domain's end": (lambda t: np.sqrt(t - 1), 1 + 2.0**-30, 2.0**14),
    "single precision, unannounced": (lambda t: float(np.float32(np.exp(t))), 1.0, np.e),
    "six decimals": (lambda t: round(np.exp(t), 6), 1.0, np.e),
}


@pytest.mark.parametrize("case", SLOPES)
@pytest.mark.parametrize("side", ["free", "lower", "upper"])
def test_a_slope_is_within_its_estimated_error(case, side):
    function, t, slope = SLOPES[case]
    slopes, x = Slopes(lambda x: np.array([function(x[0])]), Box(**{} if side == "free" else {side: t})), np.array([t])
    with np.errstate(all="ignore"):
        slopes(x), slopes.settle()
        found, error = slopes(x).toarray().item(), slopes.errors(np.ones(1), measure=True).item()
    assert abs(found - slope) <= 3 * error + 1e-10 * abs(slope)
    assert error < 2e-3 * abs(slope)


def test_a_position_in_map_coordinates():
    stations = FAR + np.array([[0, 0], [100, 0], [0, 100], [80, 90]])
    ranges = np.hypot(*(stations - FAR - [30, 40]).T)
    result = minimize(lambda x: ((np.hypot(*(stations - x).T) - ranges) ** 2).sum(), [FAR + 50, FAR + 50])
    assert result.success
    assert_close(result.x - FAR, [30, 40])


def test_a_missing_jacobian_does_not_coarsen_the_gradient():
    times = np.linspace(0, 3e5, 20)

    def fun(p):
        decay = np.exp(-p[1] * times)
        misfit = p[0] * decay + p[2] - np.exp(-1e-5 * times)
        return misfit @ misfit, 2 * np.array([decay, -p[0] * times * decay, times**0]) @ misfit

    row = {"type": "eq", "fun": lambda p: p[0] + p[2] - 1}
    without, given = (
        minimize(fun, [0.8, 2e-5, 0.2], jac=True, constraints=row | jac) for jac in ({}, {"jac": lambda p: [1, 0, 1]})
    )
    assert without.success
    assert without.nit <= given.nit + 2
    assert_close(without.x * [1, 1e5, 1], [1, 1, 0], 1e-5)


def test_the_steps_for_a_distant_start_are_not_kept():
    result = minimize(lambda x: rosen(x[:2]) + x[2] ** 2, [-1.2, 1, 1e10], tol=1e-6)
    assert result.success
    assert_close(result.x, [1, 1, 0], 1e-5)


def test_the_steps_beside_a_singularity_are_not_kept():
    slopes = Slopes(lambda x: 1 + np.sqrt(x), Box(0.0))
    with np.errstate(all="ignore"):
        assert slopes(np.array([1e-14])).toarray().item() == pytest.approx(5e6, rel=1e-4)
        assert slopes(np.array([0.25])).toarray().item() == pytest.approx(1, rel=1e-9)


def test_single_precision():
    result = minimize(lambda x: np.float32(1000 + 0.1 * ((x - [1, 2]) ** 2).sum()), np.zeros(2, np.float32))
    assert result.fun == pytest.approx(1000, abs=2e-4)
    assert minimize(lambda x: np.float32(1 + rosen(x)), [-1.2, 1], tol=1e-2).success
    assert minimize(rosen, [-1.2, 1], jac=lambda x: rosen_der(x.astype(np.float32)), tol=1e-3).nit < 30


def test_a_function_that_is_flat_by_rounding_is_not_solved_at_its_start():
    assert minimize(lambda x: round((x[0] - 3) ** 2, 3), [0.0]).x == pytest.approx([3], abs=0.05)


@pytest.mark.parametrize(
    ("options", "own", "steps"),
    [
        ({"eps": 1e-3}, None, [1e-3, 1e-3]),
        ({"finite_diff_rel_step": [1e-3]}, None, [4e-3, 4e-3]),
        ({"eps": 1e-3}, 1e-2, [1e-3, 4e-2]),
    ],
)
def test_given_steps_are_used(options, own, steps):
    of_objective, of_constraint = [], []
    constraint = NonlinearConstraint(lambda x: of_constraint.append(x[0]) or x, 1, 1, finite_diff_rel_step=own)
    minimize(lambda x: of_objective.append(x[0]) or x[0] ** 2, [4.0], constraints=constraint, maxiter=0, **options)
    assert_close([of_objective[1] - 4, of_constraint[1] - 4], steps, 1e-12)


def test_a_given_step_that_is_too_long_is_no_success():
    assert not minimize(lambda x: np.exp(x[0]) - 2 * x[0], [0.0], eps=0.3).success


def test_an_iteration_costs_few_evaluations():
    result = minimize(rosen, np.full(20, 0.5))
    assert result.success
    assert result.nfev < 20 * 20 * result.nit


def test_a_differenced_hessian_stays_in_its_box():
    box, x = Box(np.array([1, 0, 1 - 1e-9, 1]), np.array([2, 1, 1 + 1e-9, 1])), np.ones(4)

    def gradient(y):
        assert (box.clip(y) == y).all()
        return y**3

    assert_close(HessianDifferences(identity(4), identity(4)).estimate(gradient, x, x, box=box), [3, 3, 3, 0], 1e-5)


@pytest.mark.parametrize("option", ["eps", "finite_diff_rel_step"])
@pytest.mark.parametrize("step", [1e-12, 1.4901161193847656e-08, 2e-7, 1e-6, 1e-4])
def test_a_short_given_step_does_not_spoil_a_solve(option, step):
    circle = {"type": "eq", "fun": lambda x: x @ x - 2}
    result = minimize(lambda x: 1e3 + x.sum(), [-2.0, 0.0], constraints=circle, options={option: step})
    assert (result.success, result.x) == (True, pytest.approx([-1, -1], abs=1e-5))
