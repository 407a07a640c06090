"""Without a Hessian, `minimize` takes few calls, and its success means what it does with one."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from gmcg_cli import minimize
from gmcg_cli._linalg.pattern import compress_symmetric
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.differences import HessianDifferences
from gmcg_cli._model.functions.secants import Sample, updated
from gmcg_cli._model.functions.second_differences import second_differences
from gmcg_cli._solver.auto.fast import FastSteps
from tests.helpers import assert_close


def symmetric(n, seed=0):
    a = np.random.default_rng(seed).normal(size=(n, n))
    return a + a.T


@pytest.mark.parametrize(("hubs", "density", "most"), [(0, 0, 3), (1, 0, 4), (3, 0, 6), (2, 0.03, 30)])
def test_groups_by_symmetry_give_every_entry(hubs, density, most):
    n = 60
    i, j = np.indices((n, n))
    scattered = np.random.default_rng(1).random((n, n)) < density
    matrix = symmetric(n) * ((abs(i - j) <= 1) | (np.maximum(i, j) >= n - hubs) | scattered | scattered.T)
    pattern, calls = compress_symmetric(*matrix.nonzero(), n)[0], []
    values = HessianDifferences(pattern).estimate(lambda x: calls.append(1) or matrix @ x, np.zeros(n), np.zeros(n))
    assert_close(pattern.matrix(values, symmetric=True).toarray(), matrix)
    assert len(calls) <= most


@pytest.mark.parametrize("steps", [20, 300])
def test_a_free_final_time_costs_a_few_jacobians_at_any_size(steps):
    """A double integrator goes from rest to rest over a distance of 1, which takes a time of 2."""
    ahead, here, calls = sparse.eye_array(steps, steps + 1, k=1), sparse.eye_array(steps, steps + 1), []
    change, mean = ahead - here, (ahead + here) / (2 * steps)

    def rows(y):
        x, v, a = y[:-1].reshape(3, -1)
        return np.r_[change @ x - y[-1] * (mean @ v), change @ v - y[-1] * (mean @ a)]

    def jacobian(y):
        calls.append(1)
        _, v, a = y[:-1].reshape(3, -1)
        pull = -y[-1] * mean
        return sparse.bmat([[change, pull, None, -(mean @ v)[:, None]], [None, change, pull, -(mean @ a)[:, None]]])

    upper = np.r_[np.full(2 * steps + 2, np.inf), np.ones(steps + 1), 10]
    lower, ends = np.r_[-upper[:-1], 0.1], [0, steps, steps + 1, 2 * steps + 1]
    lower[ends] = upper[ends] = 0, 1, 0, 0
    start = np.r_[np.linspace(0, 1, steps + 1), np.full(steps + 1, 0.3), np.zeros(steps + 1), 3]
    call = {"bounds": Bounds(lower, upper), "constraints": NonlinearConstraint(rows, 0, 0, jac=jacobian)}
    result = minimize(lambda y: y[-1], start, jac=lambda y: 1.0 * (np.arange(len(y)) == len(y) - 1), **call)
    assert (result.success, result.second_order, result.fun) == (True, True, pytest.approx(2, abs=0.01))
    assert len(calls) <= 6 * result.nit


def test_an_objectives_dense_row_is_found_without_taking_every_column():
    def fun(x):
        misfit = x[1:] - x[0]
        return misfit @ misfit + (x[0] - 1) ** 2, 2 * np.r_[x[0] - 1 - misfit.sum(), misfit]

    result = minimize(fun, np.linspace(2, 3, 2000), jac=True)
    assert_close(result.x, np.ones(2000))
    assert result.nfev < 60


@pytest.mark.parametrize("lower", [-np.inf, 1.0])
def test_second_differences_of_a_quadratic(lower):
    matrix, x = symmetric(4), np.ones(4)

    def function(y):
        assert (y >= lower).all()
        return np.array([y @ matrix @ y / 2])

    slopes, hessians = second_differences(function, x, function(x), np.zeros(1), x / 100, Box(lower), lambda: None)
    assert_close(np.vstack([slopes, hessians[0]]), np.vstack([matrix @ x, matrix]))


def test_secants_learn_a_quadratic_in_n_steps():
    matrix, hessians, points = symmetric(4), np.zeros((1, 4, 4)), np.random.default_rng(2).normal(size=(5, 4))
    noise = np.full(1, 1e-14), np.zeros((1, 4))
    samples = [Sample(x, np.array([x @ matrix @ x / 2]), (matrix @ x)[None], *noise) for x in points]
    for k in range(4):
        hessians = updated(hessians, samples[k], samples[k + 1], np.ones(4))[0]
    assert_close(hessians[0], matrix)


@pytest.mark.parametrize(("n", "has_gradient", "times"), [(10, False, 4), (10, True, 2), (60, True, 2)])
def test_the_calls_are_near_slsqps(n, has_gradient, times):
    a = np.random.default_rng(0).normal(size=(2 * n, n))
    call = {"fun": lambda x: np.cosh(a @ x / n**0.5 - 1).sum(), "x0": np.zeros(n), "bounds": Bounds(-0.3, 0.3)}
    if has_gradient:
        call["jac"] = lambda x: a.T @ np.sinh(a @ x / n**0.5 - 1) / n**0.5
    ours, theirs = minimize(**call), optimize.minimize(**call, method="SLSQP", tol=1e-12)
    assert (ours.success, ours.second_order, ours.fun) == (True, True, pytest.approx(theirs.fun))
    assert ours.nfev + has_gradient * ours.njev <= times * (theirs.nfev + has_gradient * theirs.njev) + 2 * n


@pytest.mark.parametrize("has_gradient", [False, True])
def test_a_saddle_that_no_secant_sees_is_left(has_gradient):
    """The path keeps to y = 0, along which the curvature in y turns negative."""

    def fun(p):
        x, y = p
        value = (x - 1) ** 2 + 2 * y**4 + (1 - 2 * x) * y**2
        return (value, [2 * (x - 1 - y**2), 8 * y**3 + 2 * (1 - 2 * x) * y]) if has_gradient else value

    result = minimize(fun, [-1.0, 0], jac=has_gradient)
    assert (result.success, result.second_order, result.fun) == (True, True, pytest.approx(-0.25))


def test_a_draft_that_stalls_gives_way_to_differences_from_the_start(monkeypatch):
    step, seen = FastSteps.step, []

    def failing(self, sub):
        return None if len(seen) == 3 and sub.run.thrifty_start is not None else step(self, sub)

    monkeypatch.setattr(FastSteps, "step", failing)
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, callback=seen.append)
    assert result.success
    assert_close(seen[3], seen[0], 1e-4)


def test_dense_least_squares_does_not_wait_long_for_newtons_steps():
    n, random = 210, np.random.default_rng(0)
    a, b = random.normal(size=(n + 20, n)) * np.logspace(0, 2, n), random.normal(size=n + 20)
    result = minimize(lambda x: ((a @ x - b) ** 2).sum(), np.zeros(n), jac=lambda x: 2 * a.T @ (a @ x - b))
    assert_close(result.x, np.linalg.lstsq(a, b)[0])
    assert result.nit < n / 2 + 10


@pytest.mark.parametrize("is_held", [False, True])
def test_limited_memory_ends_at_no_saddle(is_held):
    """At 0 only the direction of the sum curves down, and a row may forbid it."""
    n = 210

    def fun(x):
        return x @ x / 2 - x.sum() ** 2 / n + (x @ x) ** 2 / 4, x - 2 * x.mean() + (x @ x) * x

    result = minimize(fun, np.zeros(n), jac=True, constraints=[LinearConstraint(np.ones(n), 0, 0)] * is_held)
    assert (result.success, result.fun) == (True, pytest.approx(0 if is_held else -0.25))
    assert (result.nfev < n) == is_held


def test_limited_memory_may_start_at_a_minimum():
    result = minimize(rosen, [1 - 1e-14, 1 - 2e-14], jac=rosen_der, hessian="limited-memory")
    assert (result.success, result.nit) == (True, 0)


def powells_badly_scaled(x):
    product, decay = 1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001
    return product**2 + decay**2, 2e4 * product * x[::-1] - 2 * decay * np.exp(-x)


@pytest.mark.parametrize("start", [[0, 1], [2, 0]])
def test_a_narrow_valley_is_followed_to_its_end(start):
    result = minimize(powells_badly_scaled, start, jac=True)
    assert result.success and result.x.max() == pytest.approx(9.106146, rel=1e-5)


def test_a_narrow_valley_gives_no_false_success_without_derivatives():
    result = minimize(lambda x: powells_badly_scaled(x)[0], [0, 1])
    assert not result.success or result.fun < 1e-12


def test_a_fit_in_raw_years_gives_no_false_success():
    t = np.linspace(0, 5, 40)
    powers = np.vander(1000 + t, 3)
    result = minimize(lambda p: np.sum((powers @ p - np.cos(t)) ** 2), np.zeros(3))
    assert not result.success or result.fun == pytest.approx(np.polyfit(t, np.cos(t), 2, full=True)[1][0], rel=1e-3)


def test_a_draft_that_stands_still_ends_soon():
    result = minimize(lambda x: 100 * np.sum((x - 2) ** 4 + x * x), [0, 1, 2], tol=1e-6)
    assert result.success and result.nit < 20


def test_a_run_that_begins_again_leaves_a_saddle_again():
    def objective(x):
        steps = np.diff(x[12:])
        return x[:12].sum() + 1e3 * steps @ steps, np.append(np.ones(12), -2e3 * np.diff(steps, prepend=0, append=0))

    circles = NonlinearConstraint(
        lambda x: x[:12] ** 2 + x[12:] ** 2, 1, 1, lambda x: np.hstack([np.diag(2 * x[:12]), np.diag(2 * x[12:])])
    )
    assert minimize(objective, [3] * 12 + [0] * 12, jac=True, constraints=circles).fun == pytest.approx(-12)
