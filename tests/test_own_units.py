"""Whether `auto` solves a model, and what it calls a success, do not depend on the model's units."""

import numpy as np
import pytest
from scipy.optimize import linprog, rosen, rosen_der

from benchmarks.problems import everyday
from benchmarks.units import in_random_units
from gmcg_cli import Model, minimize
from gmcg_cli._linalg.equilibrate import column_sizes
from gmcg_cli._model.catalogue import load
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from tests.helpers import bounded, general_from
from tests.test_inequalities import hs71

WING_GUESS = [10, 100, 100, 1e4, 1e3, 1e6, 1, 0.01, 0.01, 100]
TYPED = {
    "a fit from afar": lambda: everyday.misra1b([500, 1e-4]),
    "a fit from nearby": lambda: everyday.misra1b([300, 2e-4]),
    "a fit with residuals": everyday.mgh09_with_residuals,
    "a tiny box": lambda: everyday.open_box(1e-8),
    "a small box": lambda: everyday.open_box(6e-4),
    "a vast box": lambda: everyday.open_box(1e8),
    "a wing from a guess": lambda: everyday.wing(WING_GUESS),
    "a wing from ones": lambda: everyday.wing(1.0),
    "a resonator from a guess": lambda: everyday.resonator([1e-9, 1e-3]),
    "a resonator from ones": lambda: everyday.resonator(1.0),
}


@pytest.mark.parametrize("name", TYPED)
def test_models_as_they_are_typed(name):
    model, least = TYPED[name]()
    result = model.solve()
    assert (result.reason, result.nit < 400) == ("converged", True)
    assert result.fun == pytest.approx(least, rel=1e-5, abs=0)


def test_a_differenced_hessian_goes_by_the_units():
    model, least = everyday.resonator([1e-9, 1e-3])
    result = model.solve(hessian="differences")
    assert (result.reason, result.nit < 30, result.fun) == ("converged", True, pytest.approx(least, rel=1e-5))


def test_a_row_of_fixed_variables_may_miss_by_rounding():
    model = Model()
    fixed, x = model.variables(3, lower=[0.1, 0.2, -0.3], upper=[0.1, 0.2, -0.3]), model.variables(lower=0)
    model.constrain(fixed.sum() == 0)
    model.minimize((x - 1) ** 2)
    result = model.solve()
    assert (result.reason, result.constraint_norm > 0) == ("converged", True)


def test_a_trajectory_in_feet():
    model, least = everyday.shuttle(40)
    result = model.solve()
    assert (result.reason, result.fun) == ("converged", pytest.approx(least, abs=1e-3))


def random_lp(seed):
    rng = np.random.default_rng(seed)
    a, cost = rng.normal(size=(6, 15)) * (rng.random((6, 15)) < 0.6), rng.random(15)
    b = a @ rng.random(15)
    problem = bounded(lambda m, x: (m.minimize(cost * x), m.constrain(a @ x == b)), 15, 0, 0)
    return problem, linprog(cost, A_eq=a, b_eq=b).fun


def compiled(model, least):
    return CompiledModel(model), least


def entropy(m, x):
    m.minimize(x * np.log(x))
    m.constrain(x.sum() == 1)


# Each has one minimum, or one that is near its start. Several start at 0, which says nothing of a unit.
KNOWN = {
    "hs71": lambda: (bounded(hs71, 4, [1, 5, 5, 1], 1, 5), 17.0140173),
    "a linear program": lambda: random_lp(1),
    "a ball": lambda: (bounded(lambda m, x: (m.minimize(x), m.constrain((x**2).sum() <= 4)), 4, 0), -4),
    "a projection": lambda: (bounded(lambda m, x: (m.minimize((x - 2) ** 2), m.constrain(x.sum() == 3)), 3, 0), 3),
    "entropy": lambda: (bounded(entropy, 5, 0, 0), -np.log(5)),
    "a fit": lambda: compiled(*everyday.misra1b([500, 1e-4])),
    "a box": lambda: compiled(*everyday.open_box(3.0)),
    "a resonator": lambda: compiled(*everyday.resonator([1e-9, 1e-3])),
}


@pytest.mark.parametrize("name", KNOWN)
def test_random_units_change_neither_the_status_nor_the_minimum(name):
    problem, least = KNOWN[name]()
    for seed in range(10):
        scaled, factor = in_random_units(problem, seed)
        outcome = solve(scaled, "auto", Options(), own_units=True)
        assert (seed, outcome.status) == (seed, "converged")
        assert outcome.objective / factor == pytest.approx(least, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", ["1", "3", "4", "11"])
def test_from_a_start_with_no_zeros_random_units_give_the_same_steps(name):
    problem = load(name, 20)
    problem.x0 = np.where(problem.x0 == 0, 0.1, problem.x0)
    scales = Scales(1e3, 10 ** np.random.default_rng(0).uniform(-2, 4, problem.n), 1.0)
    own = solve(problem, "auto", Options(max_iter=3), own_units=True)
    other = solve(Scaled(problem, scales), "auto", Options(max_iter=3), own_units=True)
    assert other.x / scales.variables == pytest.approx(own.x, rel=1e-4)


def test_the_fit_of_sizes_finds_a_hidden_scaling_despite_rounding_errors():
    rng = np.random.default_rng(0)
    sizes, signs = 10 ** rng.uniform(-4, 4, 12), rng.choice([-1.0, 0.0, 1.0], (20, 12))
    rows = 10 ** rng.uniform(-4, 4, 20)
    pattern, values = general_from(rows[:, None] * signs / sizes)
    constants = rows * np.where(np.arange(20) < 12, 1e-16, 1.0)
    fitted = column_sizes(pattern.indptr, pattern.indices, values, constants, np.ones(20, bool), np.zeros(12), 10)
    assert fitted == pytest.approx(sizes, rel=0.2)


def test_an_ill_conditioned_fit_does_not_stop_early():
    def curve(b):
        return sum(b[i] * np.exp(-b[i + 1] * 0.05 * np.arange(24)) for i in (0, 2, 4))

    true, model = np.array([0.0951, 1, 0.8607, 3, 1.5576, 5]), Model()
    b = model.variables(6, start=[0.5, 0.7, 3.6, 4.2, 4, 6.3])
    model.minimize((curve(b) - curve(true)) ** 2)
    result = model.solve()
    assert (result.success, result[b]) == (True, pytest.approx(true, rel=1e-3))


def test_tiny_coefficients_do_not_excuse_a_high_objective():
    """The powers of small numbers make the fitted sizes far too large. The minimum is from a tighter run."""
    model, t = Model(), np.linspace(0, 1, 301)
    x = model.variables(20)
    model.minimize((x**2 / 2 + x) / np.arange(1, 21))
    model.constrain(t[:, None] ** np.arange(20) @ x >= np.sin(t))
    result, tight = model.solve(), model.solve(tol=1e-10)
    assert (result.success, result.fun) == (True, pytest.approx(tight.fun, rel=1e-4))


@pytest.mark.parametrize("start", [0, 1, 3])
def test_a_tiny_slope_at_a_huge_value_is_no_success(start):
    model = Model()
    power, value = model.variables(3, start=start), model.variables(3, start=np.exp(start), lower=0)
    model.constrain(value == np.exp(power))
    model.maximize(np.log(value))
    assert not model.solve().success


@pytest.mark.parametrize("hessian", [None, "limited-memory"])
@pytest.mark.parametrize("gap", [0, 1e-8, 1e-12])
def test_a_start_at_the_minimum_is_a_success(gap, hessian):
    result = minimize(rosen, [1 - gap, 1 - 2 * gap], jac=rosen_der, tol=1e-7, hessian=hessian)
    assert (result.reason, result.nit < 30) == ("converged", True)


def test_variables_of_a_nanometre_without_derivatives():
    result = minimize(lambda x: ((x * 1e9 - 1) ** 2).sum(), np.zeros(2), eps=1e-12)
    assert (result.success, result.x * 1e9) == (True, pytest.approx([1, 1]))


@pytest.mark.parametrize("top", [100, 1e3, 1e6])
@pytest.mark.parametrize("form", ["squares", "residuals", "worst case"])
def test_a_generous_bound_does_not_put_a_fit_on_a_plateau(form, top):
    times = np.linspace(0, 5, 20)
    model = Model()
    x = model.variables(3, lower=0, upper=top)
    misfit = x[0] * np.exp(-x[1] * times) + x[2] - (5 * np.exp(-0.7 * times) + 1)
    if form == "squares":
        model.minimize((misfit**2).sum())
    elif form == "residuals":
        residuals = model.variables(20)
        model.constrain(residuals == misfit)
        model.minimize((residuals**2).sum())
    else:
        worst = model.variables()
        model.constrain(misfit <= worst)
        model.constrain(-misfit <= worst)
        model.minimize(worst)
    result = model.solve()
    assert result.success
    assert result[x] == pytest.approx([5, 0.7, 1], rel=1e-4)


@pytest.mark.parametrize("top", [1e3, 1e6])
def test_a_generous_bound_does_not_stop_the_limited_memory_early(top):
    result = minimize(rosen, [0, 0], jac=rosen_der, bounds=[(0, top)] * 2, hessian="limited-memory")
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_minimum_just_off_a_bound_is_found():
    model = Model()
    x = model.variables(2, lower=0)
    model.minimize(((x / 1e-9 - np.array([3, 2])) ** 2).sum())
    assert model.solve()[x] == pytest.approx([3e-9, 2e-9], rel=1e-3, abs=0)


def test_a_record_passes_the_common_test_where_many_variables_start_small():
    """Each one's damping is large, and has to leave the gradient."""
    model = Model()
    x = model.variables(2000, lower=0, start=2e-3)
    model.minimize((x - 0.2 * np.log(x)).sum())
    outcome = solve(CompiledModel(model), "auto", Options())
    assert outcome.status == "converged"
    assert outcome.x == pytest.approx(0.2, rel=1e-4)


def test_a_start_on_a_tiny_bound_is_no_size():
    model = Model()
    x = model.variables(lower=1e-4, start=1e-4)
    model.minimize(x + 9 / x)
    result = model.solve()
    assert result[x] == pytest.approx(3, rel=1e-5)
    assert result.nit <= 18  # Newton's steps from the bound itself take 29
