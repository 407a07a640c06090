"""A success is right in each row's own terms, however small or large they are, and whatever tolerance is stated."""

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from benchmarks.large import builder
from gmcg_cli import Model, minimize


@pytest.mark.parametrize("sodium", [0.0, 0.05, 0.1, 0.15])
@pytest.mark.parametrize("written", ["limit", "body", "inequalities"])
def test_the_ph_of_a_titration(sodium, written):
    model = Model()
    x = model.variables(4, start=[0.1, 0.1, 1e-7, 1e-7], lower=0)
    acid, base, h, oh = (x[i] for i in range(4))
    model.constrain(acid + base == 0.1, h + sodium == oh + base, h * base == 1.8e-5 * acid)
    water = {"limit": [h * oh == 1e-14], "body": [h * oh - 1e-14], "inequalities": [h * oh <= 1e-14, h * oh >= 1e-14]}
    model.constrain(*water[written])
    result = model.solve()
    right = brentq(lambda p: 10**-p + sodium - 1e-14 * 10**p - 0.1 * 1.8e-5 / (1.8e-5 + 10**-p), 0, 15)
    assert (result.success, -np.log10(result[h])) == (True, pytest.approx(right, abs=1e-3))


@pytest.mark.parametrize("value", [1e-5, 1e-9, 1e-12])
def test_a_small_value_beside_a_bound_and_its_multiplier(value):
    model = Model()
    x = model.variables(2, start=1.0, lower=0)
    row = model.constrain(x[0] == value)
    model.minimize(3 * x[0] + (x[1] - 1) ** 2)
    result = model.solve()
    assert (result.success, result.x[0]) == (True, pytest.approx(value, rel=1e-3, abs=0))
    assert result.dual(row) == pytest.approx(-3, abs=1e-2)


@pytest.mark.parametrize("row", [lambda x: x[0] * x[1], lambda x: x[1] + x[2], lambda x: x[1] ** 2 - x[2] ** 3])
def test_rows_whose_terms_all_vanish_pass(row):
    model = Model()
    x = model.variables(3, start=0.7, lower=0)
    model.constrain(row(x))
    model.minimize((x - [2, -1, -1]) ** 2)
    result = model.solve()
    assert (result.success, result.fun) == (True, pytest.approx(2, abs=1e-4))


def test_rows_so_large_that_only_rounding_is_left_pass():
    rng = np.random.default_rng(0)
    a, cost, model = rng.normal(size=(3, 12)), rng.normal(size=12), Model()
    b, x = a @ rng.uniform(0, 1e11, 12), model.variables(12, lower=0, upper=1e12)
    model.minimize(cost @ x)
    model.constrain(a @ x == b)
    result = model.solve()
    assert (result.success, result.constraint_norm > 1e-6) == (True, True)
    assert result.fun == pytest.approx(linprog(cost, A_eq=a, b_eq=b, bounds=(0, 1e12)).fun, rel=1e-8)


def test_a_chemical_equilibrium_with_a_trace_of_oxygen():
    """Methane burnt at 1000 K, as ten equations. Ipopt finds 1.28478 mol of gas."""
    atoms = np.array([[2, 0, 2, 0, 0, 4], [0, 2, 1, 1, 2, 0], [0, 0, 0, 1, 1, 1.0]])
    enthalpy = np.array([0, 0, -241.8e3, -110.5e3, -393.5e3, -74.9e3])
    entropy, capacity = np.array([130.7, 205, 188.8, 197.7, 213.8, 186.3]), np.array([31, 35, 44, 33, 54, 75.0])
    energy = enthalpy + capacity * 702 - 1000 * (entropy + capacity * np.log(1000 / 298))
    model = Model()
    y, total = model.variables(6, start=1 / 6, lower=0), model.variables(start=1, lower=0)
    model.constrain(total * (atoms @ y) == atoms @ [0.1, 0.5, 0, 0, 0, 0.4])
    model.constrain(y.sum() == 1)
    model.constrain(energy + 8314 * np.log(y) + atoms.T @ model.variables(3, start=100) == 0)
    result = model.solve()
    assert (result.success, result[total]) == (True, pytest.approx(1.28478, abs=1e-4))


def test_stating_the_default_tolerance_drops_no_test():
    model = builder("bearing")(size=60)
    stated, exact = model.solve(tol=1e-6), model.solve(tol=1e-10)
    assert (stated.success, stated.nit) == (True, model.solve().nit)
    assert stated.fun == pytest.approx(exact.fun, abs=1e-5)


def test_curvature_differenced_across_a_kink_excuses_no_gradient():
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(30, 4)), rng.normal(size=30)
    least = linprog([0] * 4 + [1] * 30, np.block([[a, -np.eye(30)], [-a, -np.eye(30)]]), [*b, *-b], bounds=(None, None))
    result = minimize(lambda x: np.abs(a @ x - b).sum(), np.ones(4), maxiter=100)
    assert not result.success or result.fun == pytest.approx(least.fun, rel=1e-5)
