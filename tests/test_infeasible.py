"""`infeasible` is true, and quick where the rows are linear."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.units import in_random_units
from gmcg_cli import Model, minimize
from gmcg_cli._solver.auto import starts
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from tests.helpers import bounded


def cut_lp(seed, share):
    """A random LP, with a row that asks for `share` of its least cost."""
    rng = np.random.default_rng(seed)
    a, cost = rng.normal(size=(10, 25)) * (rng.random((10, 25)) < 0.4), rng.random(25)
    b = a @ rng.random(25)
    least = linprog(cost, A_eq=a, b_eq=b).fun

    def build(m, x):
        m.minimize(rng.random(25) * x)
        m.constrain(a @ x == b)
        m.constrain(cost @ x <= share * least)

    return bounded(build, 25, 0, 0)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("share", "status"), [(0.5, "infeasible"), (0.999, "infeasible"), (1.001, "converged")])
def test_a_linear_conflict_is_told_from_a_tight_fit_in_any_units(seed, share, status):
    problem = cut_lp(seed, share)
    for each in (problem, in_random_units(problem, seed)[0]):
        outcome = solve(each, "auto", Options(), own_units=True, explain=False)
        assert (outcome.status, outcome.work.nit < 60) == (status, True)


def test_no_other_start_is_tried_for_linear_rows(monkeypatch):
    attempts, enter = [], starts.scattered
    monkeypatch.setattr(starts, "scattered", lambda run, at, number: attempts.append(number) or enter(run, at, number))
    assert solve(cut_lp(0, 0.5), "auto", Options()).status == "infeasible"
    assert len(attempts) == 1  # the point that shows the rows to be linear


def test_a_conflict_with_a_row_that_pins_a_variable():
    def build(m, x):
        m.constrain(x[0] == 0)
        m.constrain(x[1] - x[0] <= -1)

    outcome = solve(bounded(build, 2, 1.0, 0), "auto", Options())
    assert (outcome.status, outcome.work.nit < 40) == ("infeasible", True)


def test_bounds_that_keep_a_row_out_of_reach():
    row = {"type": "ineq", "fun": lambda x: x.sum() - 3}
    result = minimize(lambda x: x @ x, [0.0, 0.0], bounds=[(0, 1)] * 2, constraints=row)
    assert (result.reason, result.x) == ("infeasible", pytest.approx([1, 1], abs=1e-3))


def test_a_range_that_no_point_is_in():
    problem = bounded(lambda m, x: (m.minimize(x[0]), m.constrain((x**2).sum(), lower=-2, upper=-1)), 2, [1, 2])
    outcome = solve(problem, "auto", Options())
    assert (outcome.status, outcome.constraint_norm) == ("infeasible", pytest.approx(1, abs=1e-3))


def test_a_large_row_that_is_just_out_of_reach_is_no_success():
    problem = bounded(lambda m, x: (m.minimize(x), m.constrain(x.sum() >= 2e6 + 0.5)), 2, 1e6, 0, 1e6)
    assert solve(problem, "auto", Options(), own_units=True).status == "infeasible"


def test_rows_that_only_define_free_variables_are_never_infeasible():
    times, seen, model = np.array([0.5, 1, 2, 4, 8]), np.array([8, 6.5, 4, 1.7, 0.3]), Model()
    size, rate = model.variables(start=5, lower=0.1), model.variables(start=0.5, lower=0)
    residual = model.variables(5)
    model.constrain(residual == np.log(size * np.exp(-rate * times)) - np.log(seen))
    model.maximize(residual**2)
    assert model.solve().reason not in ("infeasible", "converged")


def cart(unit):
    """Its speed, in `unit`, comes to rest on its bound."""
    model, steps, h = Model(), 20, 0.1
    state = model.parameter([0.0, 0.7 * unit])
    place, speed = model.variables(steps + 1), model.variables(steps + 1, lower=0, upper=unit)
    push = model.variables(steps, lower=-1, upper=1)
    model.constrain(place[0] == state[0], speed[0] == state[1])
    model.constrain(place[1:] == place[:-1] + h * speed[:-1] / unit)
    model.constrain(speed[1:] == speed[:-1] + h * unit * (push - 0.1 * (speed[:-1] / unit) ** 2))
    model.minimize((place - 0.3) ** 2)
    model.minimize(0.01 * push**2)
    return model, state, push


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_control_loop_whose_state_rests_on_a_bound(unit):
    (model, state, push), result = cart(unit), None
    for _ in range(30):
        result = model.solve(start=result)
        assert result.success
        place, speed = state.value / [1, unit]
        state.value = [place + 0.1 * speed, unit * (speed + 0.1 * (result[push][0] - 0.1 * speed**2))]
    assert abs(state.value[1]) < 1e-8 * unit


@pytest.mark.parametrize(("speed", "status"), [(-1e-14, "converged"), (-1e-9, "converged"), (-1e-3, "infeasible")])
def test_a_state_that_misses_its_bound(speed, status):
    model, state, _ = cart(1.0)
    first = model.solve()
    state.value = [0.31, speed]
    assert (model.solve().reason, model.solve(start=first).reason) == (status, status)


@pytest.mark.parametrize(("n", "growth"), [(80, 1.2), (25, 2.0)])
def test_a_solution_far_from_the_start_is_not_a_conflict(n, growth):
    model = Model()
    x = model.variables(n, lower=0)
    model.constrain(x[0] >= 1)
    model.constrain(x[1:] >= growth * x[:-1])
    model.minimize(x[n - 1])
    result = model.solve()
    assert result.success
    assert result.fun == pytest.approx(growth ** (n - 1), rel=1e-4)


def test_disjoint_discs_with_no_objective_are_infeasible():
    model = Model()
    x = model.variables(2, start=0.5)
    model.constrain((x**2).sum() <= 1)
    model.constrain(((x - 4) ** 2).sum() <= 1)
    assert model.solve().reason == "infeasible"


def test_a_conflict_of_one_second_shows_in_unix_time():
    now = 1.7e9
    model = Model()
    x = model.variables(2, lower=now, start=now)
    model.constrain(x[1] - x[0] >= 600)
    model.constrain(x[1] - x[0] <= 599)
    model.minimize(x[1] - now)
    assert not model.solve().success


def test_a_rounding_error_in_a_row_of_constants_proves_no_conflict():
    """The first start leads to a least violation, and a scattered one to the root."""
    model = Model()
    fixed = model.variables(lower=0.1, upper=0.1)
    x = model.variables(start=1.0, lower=-3, upper=3)
    model.constrain(3 * fixed == 0.3)
    model.constrain(x**3 - 3 * x + 3 == 0)
    result = model.solve()
    assert result.success
    assert result[x] == pytest.approx(-2.1038034)
