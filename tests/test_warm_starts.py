"""A start near the solution takes a step or two, a stale one does no harm, and nothing is analysed twice."""

import numpy as np
import pytest

from gmcg_cli import Model
from gmcg_cli._linalg import definite
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from tests.helpers import assert_close, bounded
from tests.test_inequalities import hs71

T = np.sin(np.arange(200))


def tracking(power):
    model = Model()
    level, x = model.parameter(0.0), model.variables(200, lower=0, upper=np.where(np.arange(200) == 3, 0, 0.8))
    model.minimize((x - T - level) ** power + x**2 / 2)
    model.constrain(x[1:] - x[:-1] <= 0.4)
    return model, level


@pytest.mark.parametrize(("power", "most"), [(2, 2), (4, 3)])
def test_a_near_start_whose_active_limits_change(power, most):
    model, level = tracking(power)
    first = model.solve()
    level.value = 0.02
    warm, cold = model.solve(start=first), model.solve(tol=1e-10)
    assert ((first.x < 1e-5) != (cold.x < 1e-5)).any() or power == 4
    assert (warm.success, warm.nit <= most) == (True, True)
    assert_close(warm.x, cold.x, 1e-4)


@pytest.mark.parametrize("value", [-3.0, 1.0, 30.0])
def test_a_stale_start_costs_a_few_iterations_at_most(value):
    model, level = tracking(4)
    first = model.solve()
    level.value = value
    warm, cold = model.solve(start=first), model.solve()
    assert (warm.success, warm.nit <= cold.nit + 5) == (True, True)
    assert warm.fun == pytest.approx(cold.fun, rel=1e-5)


def test_multipliers_at_a_maximum_do_not_hold_a_run_there():
    problem = bounded(lambda m, x: m.minimize(x[0] - x[1] ** 2), 2, 0.5, [0, -1], 1)
    outcome = solve(problem, "auto", Options(), x0=np.array([1e-3, 0.0]), z0=np.array([-1.0, 0.0]))
    assert outcome.objective == pytest.approx(-1, abs=1e-5)


def test_a_users_second_solve_analyses_nothing_but_a_records_does(monkeypatch):
    (model, level), problem, analyses, analyse = tracking(2), bounded(hs71, 4, 3.0, 1, 5), [], definite.analyse
    monkeypatch.setattr(definite, "analyse", lambda *given: analyses.append(1) or analyse(*given))
    first = model.solve()
    level.value = 0.5
    model.solve()
    level.value = 0.0
    assert (model.solve().x == first.x).all()
    assert len(analyses) == 1
    for _ in range(2):
        solve(problem, "auto", Options())
    assert len(analyses) == 3


@pytest.mark.parametrize("as_row", [False, True])
def test_a_sweep_leaves_a_limit_that_has_become_a_maximum(as_row):
    model, result = Model(), None
    p, x = model.parameter(1.0), model.variables(start=0.3, lower=-np.inf if as_row else 0, upper=5)
    model.minimize(x**4 + p * x**2)
    if as_row:
        model.constrain(x >= 0)
    for p.value in (1.0, 0.5, -0.5, -1.0, -2.0):
        result = model.solve(start=result)
        assert result[x] == pytest.approx(np.sqrt(max(-p.value, 0) / 2), abs=1e-3)


def test_a_warm_start_succeeds_with_complementarity_rows():
    """A battery that may not charge and discharge at once."""
    model, hours, result = Model(), np.arange(48), None
    price = model.parameter(np.zeros(48))
    charge, discharge = (model.variables(48, start=0.5, lower=0, upper=1) for _ in range(2))
    energy = model.variables(49, start=1, lower=0, upper=3)
    model.constrain(energy[0] == 1)
    model.constrain(energy[1:] == energy[:-1] + 0.9 * charge - discharge / 0.9)
    model.constrain(charge * discharge <= 0)
    model.minimize((charge - discharge) * price + (charge - discharge) ** 2)
    for hour in range(8):
        price.value = 20 * np.sin((hours + hour) * 2 * np.pi / 24) + 25
        result = model.solve(start=result)
        assert result.success


def test_a_warm_start_in_a_hopeless_basin_gives_way_to_the_models_own():
    """Left of 0 the row has a least violation, and no solution."""
    model = Model()
    x = model.variables(start=60.0)
    model.minimize(x**2)
    model.constrain(np.exp(-((x + 3) ** 2)) + 3 * np.exp(-((x - 60) ** 2)) >= 2)
    result = model.solve(start={"x": [-3.1], "u": [-1.0]})
    assert (result.success, result[x]) == (True, pytest.approx(60 - np.sqrt(np.log(1.5))))


def pendulum(steps):
    model = Model()
    state, x = model.parameter([1.0, 0.0]), model.variables((steps + 1, 2))
    force = model.variables(steps, lower=-9, upper=9)
    model.constrain(x[0] == state)
    model.constrain(x[1:, 0] == x[:-1, 0] + 4 / steps * x[:-1, 1])
    model.constrain(x[1:, 1] == x[:-1, 1] + 4 / steps * (np.sin(x[:-1, 0]) + force))
    model.minimize(10 * x[:, 0] ** 2)
    model.minimize(0.01 * force**2)
    return model, state, x


@pytest.mark.parametrize("steps", [400, 2000])
def test_a_control_loop_whose_states_cross_0_and_die_away(steps):
    model, state, x = pendulum(steps)
    result = model.solve()
    for _ in range(8):
        state.value = result[x][steps // 80]
        result = model.solve(start=result)
        assert (result.success, result.nit <= 4) == (True, True)
    assert result.fun == pytest.approx(model.solve().fun, rel=1e-6)


def test_a_blend_that_is_not_made():
    """Haverly's pooling problem. At its minimum every term of the first blend's quality vanishes."""
    model = Model()
    demand = model.parameter(200.0)
    a, b, pool_x, pool_y, c_x, c_y = model.variables(6, lower=0, upper=1e3, start=[1.0, 90, 1, 90, 1, 90])
    sulphur = model.variables(lower=1, upper=3, start=1.1)
    model.minimize(6 * a + 16 * b + 10 * (c_x + c_y) - 9 * (pool_x + c_x) - 15 * (pool_y + c_y))
    model.constrain(a + b == pool_x + pool_y)
    model.constrain(sulphur * (pool_x + pool_y) == 3 * a + b)
    model.constrain(sulphur * pool_x + 2 * c_x <= 2.5 * (pool_x + c_x))
    model.constrain(sulphur * pool_y + 2 * c_y <= 1.5 * (pool_y + c_y))
    model.constrain(pool_x + c_x <= 100)
    model.constrain(pool_y + c_y <= demand)
    first = model.solve()
    for demand.value in (201.0, 210.0, 180.0):
        result = model.solve(start=first)
        assert (result.success, result.nit <= 2) == (True, True)
        assert result.fun == pytest.approx(-2 * demand.value)


@pytest.mark.parametrize("seed", range(6))
def test_a_truss_whose_only_size_is_its_load(seed):
    """The bars that carry the load have multipliers too, left by the barrier. They must not pass for resting on 0."""
    rng, model = np.random.default_rng(seed), Model()
    load, forces = model.parameter(1.0), model.variables(60, lower=0)
    balance = rng.normal(size=(12, 60)) * (rng.random((12, 60)) < 0.15)
    model.minimize(forces @ rng.uniform(1, 2, 60))
    model.constrain(balance[1:] @ forces == 0)
    model.constrain(balance[0] @ forces == load)
    first = model.solve()
    load.value = 1.01
    result = model.solve(start=first)
    assert (result.success, result.nit, result.fun) == (True, 1, pytest.approx(1.01 * first.fun, rel=1e-4))


def test_plants_that_tie():
    model = Model()
    demand, made = model.parameter(10.0), model.variables(3, lower=0, upper=8)
    model.minimize(made @ [1.0, 1.0, 2.0])
    model.constrain(made.sum() == demand)
    first = model.solve()
    demand.value = 10.5
    result = model.solve(start=first)
    assert (result.success, result.nit, result.fun) == (True, 1, pytest.approx(10.5))


@pytest.mark.parametrize("radius", [1.0, 1e-7])
@pytest.mark.parametrize("weights", [([0.0, 1.0], [0.0, -1.0]), ([1.0, 2.0], [3.0, 2.0])])
def test_a_minimum_on_a_circle_that_has_become_its_maximum(radius, weights):
    model = Model()
    weight, x = model.parameter(weights[0]), model.variables(2, start=[0.6 * radius, 0.5 * radius])
    model.minimize(weight * (x / radius) ** 2)
    model.constrain((x**2).sum() == radius**2)
    first = model.solve()
    weight.value = weights[1]
    result = model.solve(start=first)
    assert (result.success, result.fun) == (True, pytest.approx(min(weights[1]), abs=1e-5))


def test_a_control_loop_at_rest_is_disturbed():
    model, state, x = pendulum(40)
    state.value = [1e-9, 0.0]
    at_rest = model.solve()
    state.value = [0.3, -0.1]
    warm, cold = model.solve(start=at_rest), model.solve()
    assert (warm.success, warm.nit <= cold.nit + 2) == (True, True)
    assert_close(warm[x], cold[x], 1e-4)


def test_costs_that_are_all_but_linear():
    model = Model()
    demand, made = model.parameter(1.5), model.variables(4, lower=0, upper=1)
    model.minimize(made * [1, 2, 3, 4] + made**2 * [1e-2, 1e-14, 1e-2, 1e-2])
    model.constrain(made.sum() == demand)
    first = model.solve()
    demand.value = 1.55
    result = model.solve(start=first)
    assert (result.success, result.nit, result.fun) == (True, 1, pytest.approx(2.11))
