"""Derivatives of solutions, against closed forms and solving again; and the refusal of those that do not exist."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gmcg_cli import Model, lookup
from gmcg_cli._model.compiled import chained
from gmcg_cli._solver.sensitivity.active_set import ActiveSet
from tests.helpers import assert_close, differences


def by_solving_again(model, formula, parameter, h=1e-4):
    kept = np.copy(parameter.value)

    def solved(values):
        parameter.value = values.reshape(kept.shape)
        return np.asarray(model.solve(tol=1e-11)[formula])

    found = differences(solved, kept.ravel(), h)
    parameter.value = kept
    return found.reshape(formula.shape + parameter.shape)


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_least_squares(sense):
    rng, model = np.random.default_rng(0), Model()
    a, c = rng.normal(size=(30, 4)) * [1, 1e3, 1e-3, 1], rng.normal(size=(1, 4))
    b, theta = model.parameter(rng.normal(size=30)), model.variables(4)
    getattr(model, sense)((0.5 if sense == "minimize" else -0.5) * (a @ theta - b) ** 2)
    result, covariance = model.solve(), np.linalg.inv(a.T @ a)
    assert result.sensitivity(theta, b) == pytest.approx(np.linalg.pinv(a), rel=1e-8)
    assert result.sensitivity(a @ theta - b, b[3]) == pytest.approx((a @ np.linalg.pinv(a) - np.eye(30))[:, 3])
    assert result.inverse_hessian(theta) == pytest.approx(covariance, rel=1e-8)
    assert result.inverse_hessian(np.exp(theta[0])) == pytest.approx(np.exp(2 * result.x[0]) * covariance[0, 0])
    model.constrain(c @ theta == 1)
    pull = covariance @ c.T
    assert_close(model.solve().inverse_hessian(theta), covariance - pull @ pull.T / (c @ pull), 1e-9)


def mixed(loops=False):
    """Parameters everywhere, with bounds and rows that are active, inactive and fixed."""
    model = Model()
    p, q = model.parameter([[1.0, 2.0], [0.5, 3.0]]), model.parameter(0.7)
    x = model.variables(4, start=1.0, lower=0.1, upper=p.ravel() * [9, 9, 1, 9])
    y = model.variables(lower=q**2, upper=q**2)
    terms = (x - 2 * p.ravel()) ** 2 + q * x * np.log(x)
    model.minimize(sum(terms[i % 4] / 50 for i in range(200)) if loops else terms)
    model.constrain(x[0] * x[1] + y == p[0, 1] + q)
    model.constrain(x[3] ** 2 + q * x[1] ** 2, lower=-q, upper=6 * p[1, 1])
    model.constrain(x[0] + x[3] >= p[0, 0])
    return model, x, y, p, q


@pytest.mark.parametrize(("loops", "method"), [(False, "auto"), (True, "auto"), (False, "ipopt")])
def test_against_solving_again(loops, method):
    model, x, y, p, q = mixed(loops)
    result = model.solve(method)
    assert np.count_nonzero(np.abs([*result.u, *result.z]) > 1e-3) == 4
    for formula in x, y, np.sin(x[:2, None] * p) + q, (x**2).sum() * q:
        for parameter in p, q:
            assert_close(result.sensitivity(formula, parameter), by_solving_again(model, formula, parameter), 1e-5)
    before, q.value = result.sensitivity(x, p), 5.0
    result.x[:] = 0
    assert_close(result.sensitivity(x, p[1, ::-1]), before[:, 1, ::-1], 1e-12)
    assert result.sensitivity(y, q) == pytest.approx(1.4)


def test_a_large_model_takes_the_cheaper_way(monkeypatch):
    """A string that is pulled towards a target, under a ceiling."""
    n, model = 20_000, Model()
    target, ceiling = model.parameter(np.sin(np.linspace(0, 3, n) ** 2)), model.parameter(0.8)
    x = model.variables(n, upper=ceiling)
    model.minimize((x - target) ** 2)
    model.minimize((x[1:] - x[:-1]) ** 2)
    result, solves, solve = model.solve(), [], ActiveSet.solve
    monkeypatch.setattr(ActiveSet, "solve", lambda *arguments: solves.append(1) or solve(*arguments))
    by_target, by_ceiling = result.sensitivity(x.mean(), target), result.sensitivity(x, ceiling)
    assert len(solves) == 4
    assert by_target.sum() + by_ceiling.mean() == pytest.approx(1)  # raising both raises the string
    assert by_ceiling.mean() == pytest.approx((target.value > 0.8).mean(), abs=1e-3)


@pytest.mark.parametrize(("weight", "length"), [(1, 1), (1e-8, 1), (1e8, 1), (1e-8, 1e4), (1e8, 1e-4)])
@pytest.mark.parametrize("limit", [0.0, 1.3])
def test_activity_is_decided_in_any_units(weight, length, limit):
    model = Model()
    p, x = model.parameter(0.0), model.variables(2, upper=[limit * length, np.inf], name="x")
    model.minimize(weight * length**2 * (np.cosh((x[0] - p) / length) + (x[1] - x[0]) ** 2 / length**2))
    for distance, slope in (-1e-5, 1), (1e-5, 0), (-1, 1), (1, 0):
        p.value = (limit + distance) * length
        assert model.solve().sensitivity(x, p) == pytest.approx([slope, slope], abs=1e-6)
    p.value = limit * length
    for ask in lambda result: result.sensitivity(x, p), lambda result: result.inverse_hessian(x):
        with pytest.raises(ValueError, match=r"limit of x\[0\] is weakly active"):
            ask(model.solve())


def solved(write, start=0.4):
    """`write` gets x of length 2, and p = 1."""
    model = Model()
    x, p = model.variables(2, start=start), model.parameter(1.0)
    write(model, x, p)
    return model.solve(), x, p


EXISTING = {
    "a weak limit that stays": (
        lambda m, x, p: (m.minimize((x[0] - p) ** 2 + x[1] ** 2), m.constrain(x[1] >= 0)),
        [1, 0],
    ),
    "a repeated row": (
        lambda m, x, p: (m.minimize((x - 2) ** 2), m.constrain(x @ x == p), m.constrain(0.3 * (x @ x) == 0.3 * p)),
        [8**-0.5] * 2,
    ),
    "a degenerate vertex": (
        lambda m, x, p: (m.maximize(x), m.constrain(x <= p), m.constrain(x.sum() <= 2 * p)),
        [1, 1],
    ),
    "equations": (lambda m, x, p: (m.constrain(x[0] ** 3 == p), m.constrain(x[1] == x[0] * p)), [1 / 3, 4 / 3]),
    "logaddexp at 0": (lambda m, x, p: m.minimize(np.logaddexp(x, 0) - p * x / 2), [2, 2]),
    "a kink that cancels": (lambda m, x, p: m.minimize(abs(x - p) ** 2), [1, 1]),
    "a kink in an idle row": (lambda m, x, p: (m.minimize((x - p) ** 2), m.constrain(abs(x - 1) <= 5)), [1, 1]),
    "a kink nearby": (lambda m, x, p: m.minimize((x - abs(p - 0.9999)) ** 2), [1, 1]),
    "an unused parameter": (lambda m, x, p: m.minimize(x**2), [0, 0]),
}


@pytest.mark.parametrize("name", EXISTING)
def test_awkward_derivatives_that_exist(name):
    result, x, p = solved(EXISTING[name][0])
    assert result.sensitivity(x, p) == pytest.approx(EXISTING[name][1], abs=1e-8)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m, x, p: m.minimize((x.sum() - p) ** 2), r"singular.*determine x\[0\], x\[1\];"),
        (lambda m, x, p: m.minimize((x[0] * x[1] * np.arange(1, 4) - p) ** 2), "singular|not definite"),
        (lambda m, x, p: m.minimize(x**4 - (p - 1) * x), r"singular.*determine x\["),
        (lambda m, x, p: m.constrain(x @ x == p), "singular|not definite"),
        (lambda m, x, p: (m.maximize(x[0] + p * x[1]), m.constrain(x >= 0), m.constrain(x.sum() <= 1)), "singular"),
        (lambda m, x, p: (m.maximize(x), m.constrain(x <= p), m.constrain(x.sum() <= 2)), "dependent|weakly"),
        (lambda m, x, p: (m.minimize(x**2), m.constrain(x[0] == p), m.constrain(x[0] == 1)), "dependent"),
        (lambda m, x, p: (m.minimize((x - p + 1) ** 2), m.constrain(x[0] == x[1], x[0] == p * x[1])), "point alone"),
        (lambda m, x, p: (m.minimize(x**2), m.constrain(x[0], lower=1, upper=p)), "part or cross"),
        (lambda m, x, p: m.minimize((x - abs(p - 1)) ** 2), "kink"),
        (lambda m, x, p: m.minimize((x - p) ** 2 + np.maximum(x, 1) ** 2 - 2 * np.maximum(x, 1)), "kink"),
        (lambda m, x, p: m.minimize((x - np.hypot(p - 1, 2 * p - 2)) ** 2), r"kink.*terms of x\[0\], x\[1\]"),
        (lambda m, x, p: (m.maximize(x), m.constrain(x <= np.interp(p, [0, 1, 2], [0, 1, 5]))), "kink.*constraint 0"),
        (lambda m, x, p: m.constrain(x == np.maximum(p, 1) + np.minimum(p, 1)), "kink"),
        (lambda m, x, p: m.constrain(x == 1e7 + 3 * p + np.maximum(0, p - 1)), "kink"),
        (lambda m, x, p: m.constrain(x == 1e8 * (p - 1) ** 2 + abs(p - 1)), "kink"),
        (lambda m, x, p: m.constrain(x == np.sqrt(np.maximum(0, p - 1))), "kink"),
        (lambda m, x, p: m.minimize((x - np.sqrt(p - 1)) ** 2), "not finite"),
        (lambda m, x, p: m.constrain(x**2 == -p), "needs a solution, but this run ended as"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(write, message):
    result, x, p = solved(write)
    with pytest.raises(ValueError, match=message):
        result.sensitivity(x, p)


def test_a_kink_is_found_beside_a_parameter_in_other_units():
    model = Model()
    x, p = model.variables(), model.parameter([1e-8, 1e5])
    model.constrain(x == p[0] + np.maximum(p[1], 1e5))
    with pytest.raises(ValueError, match="kink"):
        model.solve().sensitivity(x, p)


def test_a_knot_of_a_cubic_spline_is_no_kink():
    spline = CubicSpline([0, 1, 2, 3, 4], [0, 1, 0, 2, 5])
    result, x, p = solved(lambda m, x, p: m.minimize((x - lookup(spline, 2 * p)) ** 2))
    assert result.sensitivity(x, p) == pytest.approx([2 * spline(2, 1)] * 2)


def test_what_a_weak_limit_does_not_touch_has_a_slope():
    model = Model()
    p, x = model.parameter(0.0), model.variables(2, lower=[0, None])
    model.minimize(cost := ((x - p) ** 2).sum() + 3 * p)
    assert model.solve().sensitivity([cost, x[1]], p) == pytest.approx([3, 1])


def test_a_change_that_leaves_no_solution_is_refused():
    result, x, p = solved(lambda m, x, p: m.minimize((x[0] - p) ** 2 + (p - 1) * x[1]))
    with pytest.raises(ValueError, match="breaks a tie"):
        result.sensitivity(x[0], p)


@pytest.mark.parametrize(("n", "spread"), [(100, 60), (5000, 30)])
def test_many_tiny_shares_have_slopes(n, spread):
    model, costs = Model(), np.random.default_rng(0).uniform(0, spread, n)
    total, x = model.parameter(1.0), model.variables(n, start=1 / n, lower=0)
    model.minimize(x * np.log(x) + costs * x)
    model.constrain(x.sum() == total)
    assert_close(model.solve().sensitivity(x, total), np.exp(-costs) / np.exp(-costs).sum(), 1e-9)


def dispatch(money=1.0, energy=1.0):
    """The second and the third plant tie."""
    model = Model()
    demand, prices = model.parameter(150 * energy), model.parameter(np.array([10.0, 20, 20]) * money / energy)
    tax, made = model.parameter(0.0), model.variables(3, lower=0, upper=100 * energy, name="made")
    model.minimize(cost := (prices + tax) @ made)
    model.constrain(made.sum() == demand)
    return model.solve(), made, cost, demand, prices, tax


@pytest.mark.parametrize(("money", "energy"), [(1, 1), (1e6, 1e-3), (1e-4, 1e6)])
def test_what_a_tie_does_not_touch_has_a_slope(money, energy):
    result, made, cost, demand, prices, tax = dispatch(money, energy)
    assert result.sensitivity(cost, demand) == pytest.approx(20 * money / energy)
    assert result.sensitivity(cost, tax) == pytest.approx(150 * energy)
    assert result.sensitivity(cost, prices[0]) == pytest.approx(100 * energy)
    assert result.sensitivity([made[0], made[1] + made[2]], demand) == pytest.approx([0, 1], abs=1e-9)
    assert result.sensitivity(made[0], prices) == pytest.approx([0, 0, 0], abs=1e-9 * energy**2 / money)
    for formula, parameter in (made[1], demand), (cost, prices[1]), ((made[1] - result[made[1]]) ** 2, demand):
        with pytest.raises(ValueError, match=r"made\[1\], made\[2\]"):
            result.sensitivity(formula, parameter)


def test_a_fit_determines_a_product_of_its_unknowns():
    t, model = np.linspace(0, 1, 9), Model()
    readings = model.parameter(2 * t + 1 + 0.1 * np.sin(9 * t))
    a, b, level, _ = model.variables(4, start=[1, 3, 0, 0])
    model.minimize((a * b * t + level - readings) ** 2 / 2)
    result, design = model.solve(), np.column_stack([t, np.ones(9)])
    assert_close(result.sensitivity([a * b, level], readings), np.linalg.pinv(design))
    assert_close(result.inverse_hessian([a * b, level]), np.linalg.inv(design.T @ design))
    with pytest.raises(ValueError, match="does not determine"):
        result.inverse_hessian(a)


def test_a_broken_tie_that_ends_at_a_shared_limit_is_refused():
    """For p > 0, y rises until the row pushes x down. For p < 0 it leaves x alone."""
    model = Model()
    x, y, p = model.variables(), model.variables(lower=0, name="y"), model.parameter(0.0)
    model.minimize((x - 1) ** 2 - p * y)
    model.constrain(x + y <= 3)
    with pytest.raises(ValueError, match="breaks a tie between solutions that differ in y"):
        model.solve().sensitivity(x, p)


@pytest.mark.parametrize("lower", [0.0, 1e-30])
@pytest.mark.parametrize("dearest", [12.0, 21.0, 40.0, 900.0])
def test_a_tiny_share_has_a_slope(dearest, lower):
    model = Model()
    costs, x = model.parameter([0.0, 2.0, dearest]), model.variables(3, start=1.0, lower=lower)
    model.minimize(x * np.log(x) + costs * x)
    model.constrain(x.sum() == 1)
    shares = np.exp(-costs.value) / np.exp(-costs.value).sum()
    truth = np.outer(shares, shares) - np.diag(shares)
    assert model.solve().sensitivity(x, costs) == pytest.approx(truth, rel=1e-5, abs=1e-25)


def test_a_variable_may_rest_where_its_curvature_is_infinite():
    model = Model()
    p, x = model.parameter(1.0), model.variables(2, start=1.0, lower=0)
    model.minimize(x**1.5 + [1, -1.5] * x * p)
    assert model.solve().sensitivity(x, p) == pytest.approx([0, 2])


def decay_fit(steps):
    """The rate is in every row."""
    model, t = Model(), np.linspace(0.2, 2, 10)
    rate, y = model.variables(start=1.0, lower=0), model.variables(steps + 1, start=0.5)
    model.constrain(y[0] == 1)
    model.constrain(np.diff(y) == -rate * (y[1:] + y[:-1]) / steps)
    model.minimize((y[steps // 10 :: steps // 10] - np.exp(-2 * t)) ** 2 / 2)
    return model.solve(), rate, 1 / np.sum((t * np.exp(-2 * t)) ** 2)


def test_a_variable_in_every_row_does_not_fill_the_factor():
    result, rate, truth = decay_fit(20_000)
    assert result.inverse_hessian(rate) == pytest.approx(truth, rel=1e-5)
    assert result._factored._active.factor._factor.nonzeros < 30 * 20_000


@pytest.mark.parametrize("curvature", [0.0, 1.0])
def test_many_ties_do_not_fill_the_factor(curvature):
    n, model = 6000, Model()
    demand, made = model.parameter(0.5 * n), model.variables(n, lower=0, upper=1)
    model.minimize(cost := (np.arange(n) % 3) @ made + curvature * (made[1] - 0.3) ** 2)
    model.constrain(made.sum() == demand)
    result = model.solve()
    assert result.sensitivity(cost, demand) == pytest.approx(1)
    assert result._factored._active.factor._factor.nonzeros < 10 * n


def test_long_sums_do_not_make_a_sensitivity_dense(monkeypatch):
    monkeypatch.setattr(chained, "MOST_ENTRIES", 1_000_000)
    n, model = 5000, Model()
    target, radius = model.parameter(np.sin(np.arange(n))), model.parameter(2.0)
    x = model.variables(n)
    model.minimize((x - target) ** 2)
    model.constrain(np.linalg.norm(x / radius) <= 1)
    result, length = model.solve(), np.linalg.norm(target.value)
    way = target.value / length
    assert_close(result.sensitivity(np.cumsum(x), radius), np.cumsum(way), 1e-9)
    assert_close(result.sensitivity(x.sum(), target), 2 / length * (1 - way.sum() * way), 1e-9)


def test_limits_that_only_touch_are_refused():
    """y >= x^2 decides the slope, whichever multiplier the solver gives it."""
    model = Model()
    x, y, p = model.variables(), model.variables(lower=0), model.parameter(0.0)
    model.minimize((x - p) ** 2 + y)
    model.constrain(y >= x**2)
    for start in None, {"x": [0, 0], "u": [0], "z": [0, -1]}:
        with pytest.raises(ValueError, match="dependent"):
            model.solve(start=start).sensitivity(x, p)


def test_a_saddle_is_refused():
    model = Model()
    x, p = model.variables(2), model.parameter(0.0)
    model.minimize((x[0] - p) ** 2 - x[1] ** 2)
    with pytest.raises(ValueError, match="no strict optimum"):
        model.solve("ipopt").sensitivity(x, p)


def test_mistakes_are_named():
    model, x, _, p, _ = mixed()
    seen = []
    result = model.solve(callback=lambda intermediate_result: seen.append(intermediate_result))
    for ask, message in (
        (lambda: result.sensitivity(p, x), "and then a parameter"),
        (lambda: result.sensitivity(x, 2 * p), "and then a parameter"),
        (lambda: result.sensitivity(abs(p - 1), p), "kink"),
        (lambda: result.sensitivity(x, mixed()[3]), "another Model"),
        (lambda: result.sensitivity(x, model.parameter(1)), "added after"),
        (lambda: result.inverse_hessian(model.variables(1)), "added after"),
        (lambda: seen[0].inverse_hessian(x), "callback"),
    ):
        with pytest.raises(ValueError, match=message):
            ask()
