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
