"""`auto` does not stop at a saddle, and does not care what F or c is measured in."""

import numpy as np
import pytest

from gmcg_cli import Model, minimize
from gmcg_cli._model.catalogue import PAPER_PROBLEMS, load
from gmcg_cli._solver.auto import course
from gmcg_cli._solver.options import Options, options_from
from gmcg_cli._solver.solve import solve
from tests.helpers import assert_close, assert_optimal, bounded
from tests.test_inequalities import hs71

INF = np.inf
WEIGHTS = np.arange(1.0, 6)
# The formulas, a start whose gradient never shows the way down, the bounds, and the least F.
SADDLES = {
    "a maximum": (lambda m, x: m.minimize(x**4 - 2 * x**2), [0, 0, 0], (), -3),
    "a saddle ahead": (lambda m, x: m.minimize(x[0] ** 2 + x[1] ** 4 - 2 * x[1] ** 2), [1, 0], (), -1),
    "a saddle one exact step ahead": (
        lambda m, x: m.minimize(x[0] ** 2 + x[1] ** 2 * (x[0] - 0.5) + 0.5 * x[1] ** 4),
        [1, 0],
        (),
        -0.25,
    ),
    "the top of a sphere": (
        lambda m, x: (m.minimize(WEIGHTS * x**2), m.constrain((x**2).sum() - 1)),
        [0, 0, 0, 0, 1],
        (),
        1,
    ),
    "curvature from the constraint alone": (
        lambda m, x: (m.minimize(x[0]), m.constrain((x**2).sum() - 1)),
        [1, 0],
        (),
        -1,
    ),
    "the middle of a box": (lambda m, x: m.minimize(-(x**2)), [0, 0, 0], (-1, 1), -3),
    "a product in a box": (lambda m, x: m.minimize(x[0] * x[1]), [0, 0], (-1, 1), -1),
    "a bound with no multiplier": (lambda m, x: m.minimize(-(x**2)), [0], (0, 2), -4),
    "a row with no multiplier": (lambda m, x: (m.minimize(-(x**2)), m.constrain(x, lower=0, upper=2)), [0], (), -4),
    "the middle of a ball": (
        lambda m, x: (m.minimize(-WEIGHTS * x**2), m.constrain((x**2).sum() <= 1)),
        [0] * 5,
        (),
        -5,
    ),
    "a weak saddle beside an active bound": (
        lambda m, x: m.minimize(100 * x[0] - 1e-2 * x[1] ** 2),
        [0.5, 0],
        ([0, -1], 1),
        -1e-2,
    ),
    "outside a circle": (
        lambda m, x: (m.minimize((x[0] - 0.5) ** 2 + x[1] ** 2), m.constrain((x**2).sum() >= 1)),
        [-2, 0],
        (),
        0.25,
    ),
}


@pytest.mark.parametrize("name", SADDLES)
def test_a_saddle_is_left(name):
    build, start, limits, least = SADDLES[name]
    outcome = assert_optimal(bounded(build, len(start), start, *limits))
    assert (outcome.objective, outcome.second_order) == (pytest.approx(least, abs=2e-4), True)


def test_cutests_saddle_is_left():
    assert assert_optimal(load("cutest:EIGENB2:10", 0)).objective < 1e-9


def test_a_saddle_with_no_floor_is_unbounded():
    assert (
        solve(bounded(lambda m, x: m.minimize(x[0] ** 2 - x[1] ** 2), 2, 0.0), "auto", Options()).status == "unbounded"
    )


def test_a_saddle_that_there_was_no_time_to_leave_is_marked():
    problem = bounded(SADDLES["a maximum"][0], 3, 0.0)
    assert solve(problem, "auto", Options(max_iter=0)).second_order is False
    assert solve(problem, "auto", Options(max_iter=0), own_units=True).status != "converged"
    assert solve(problem, "gmcg", Options()).second_order is None


def test_a_flat_minimum_passes():
    outcome = assert_optimal(bounded(lambda m, x: m.minimize((x[0] * x[1] - 1) ** 2 + x[2] ** 4), 3, [2, 1, 0]))
    assert outcome.second_order


@pytest.mark.parametrize("name", ["1", "2", "16", "grid"])
def test_the_check_takes_no_factor_after_unshifted_steps(name, monkeypatch):
    monkeypatch.setattr(course, "check_curvature", lambda *_: pytest.fail("the last factor should have answered"))
    assert solve(load(name, 200), "auto", Options()).second_order


def times(factor, problem):
    objective, gradient, hessian = problem.objective, problem.gradient, problem.hessian
    problem.objective, problem.gradient = (lambda x: factor * objective(x)), (lambda x: factor * gradient(x))
    problem.hessian = lambda x, u, weight=1.0: hessian(x, u, factor * weight)
    return problem


OTHERS = {
    "hs71": lambda: bounded(hs71, 4, [1, 5, 5, 1], 1, 5),
    "inside its bounds": lambda: bounded(lambda m, x: m.minimize(np.exp(x) - 2 * x), 2, 3.0, 0, 5),
    "a vertex": lambda: bounded(lambda m, x: (m.minimize([1, 2] * x), m.constrain(x.sum() >= 1)), 2, 3.0, 0),
    "a saddle": lambda: bounded(SADDLES["a saddle ahead"][0], 2, [1, 0]),
    "control": lambda: load("control", 300),
}


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("name", [*PAPER_PROBLEMS, *OTHERS])
def test_the_units_of_f_do_not_change_x(name, factor):
    build = OTHERS.get(name, lambda: load(name, 20))
    scaled = solve(times(factor, build()), "auto", Options(), own_units=True)
    assert scaled.status == "converged"
    # Where the Hessian is singular at the minimum, a gradient of 1e-6 leaves x uncertain by its cube root.
    plain, exact = solve(build(), "auto", Options()), solve(build(), "auto", options_from({"delta": 1e-11}))
    assert_close(scaled.x, exact.x, max(1e-4, 2 * np.abs(plain.x - exact.x).max()))


def test_a_given_delta_is_the_whole_test_in_a_record_alone():
    small = bounded(lambda m, x: m.minimize(1e-9 * x**2), 2, 1.0)
    assert solve(small, "auto", options_from({"delta": 1e-6})).work.nit == 0
    assert_close(solve(small, "auto", options_from({"delta": 1e-6}), own_units=True).x, [0, 0])
    outcome = solve(times(1e12, load("1", 20)), "auto", Options())
    assert (outcome.status, outcome.gradient_norm > 1e-6) == ("precision_limit", True)


@pytest.mark.parametrize("upper", [1e-9, INF])
def test_a_constraint_in_small_units_is_not_ignored(upper):
    problem = bounded(lambda m, x: (m.minimize(x**2), m.constrain(1e-9 * x.sum(), lower=1e-9, upper=upper)), 2, 0.0)
    assert_close(solve(problem, "auto", Options(), own_units=True).x, [0.5, 0.5], 1e-4)


def test_a_variable_in_small_units_reaches_its_bound():
    problem = bounded(lambda m, x: m.minimize((x[0] / 1e-6 + 1) ** 2 + (x[1] - 1) ** 4 + x[1] ** 2), 2, [3e-6, 5], 0)
    outcome = solve(problem, "auto", Options(), own_units=True)
    assert_close(outcome.x / [1e-6, 1], [0, 0.410245], 1e-4)


@pytest.mark.parametrize("bounds", [None, [(-1, 2)] * 2])
@pytest.mark.parametrize("start", [1e-12, 1e-8, 1e-6, 1e-5, 1e-3])
@pytest.mark.parametrize(
    "f",
    [lambda x: 1000 + x @ x, lambda x: np.cosh(x).sum(), lambda x: ((x + 1) ** 2 - 2 * x - 1).sum(), lambda x: x @ x],
)
def test_a_start_near_a_solution_at_zero_is_not_taken_for_small_units(f, start, bounds):
    result = minimize(f, [start, -start], bounds=bounds)
    assert (result.success, np.abs(result.x).max() < 1e-6) == (True, True)


@pytest.mark.parametrize("n", [200, 1000])
def test_a_beam_that_starts_straight_buckles(n):
    """Its start is a saddle, with F = 350."""
    model, h = Model(), 1 / n
    angle, force = model.variables(n + 1, lower=-1, upper=1), model.variables(n + 1)
    height = model.variables(n + 1, lower=-0.05, upper=0.05)
    energy = force**2 + 350 * np.cos(angle)
    model.minimize((h / 2 * (energy[1:] + energy[:-1])).sum())
    model.constrain(height[1:] - height[:-1] == h / 2 * (np.sin(angle[1:]) + np.sin(angle[:-1])))
    model.constrain(angle[1:] - angle[:-1] == h / 2 * (force[1:] + force[:-1]))
    result = model.solve()
    assert (result.success, result.fun < 335) == (True, True)
