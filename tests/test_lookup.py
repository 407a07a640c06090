"""Splines in formulas, against SciPy's own values."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import interpolate as si
from scipy.integrate import solve_ivp

from gmcg_cli import Model, lookup
from gmcg_cli._errors import InputError
from gmcg_cli._model.compiled import terms
from gmcg_cli._model.compiled.problem import CompiledModel, evaluate
from tests.helpers import assert_close, assert_derivatives, compiled

RNG = np.random.default_rng(0)
KNOTS = np.array([-1.0, 0.0, 0.5, 1.25, 2.0, 4.0, 4.5])
VALUES = np.array([1.0, 0.0, 2.0, -1.0, 0.5, 3.0, 1.0])
BETWEEN = np.array([-7.3, -1.2, -0.4, 0.3, 1.0, 3.3, 4.4, 4.9, 17.1])
SPLINES = {
    "cubic": si.CubicSpline(KNOTS, VALUES),
    "periodic": si.CubicSpline(KNOTS, VALUES, bc_type="periodic"),
    "pchip": si.PchipInterpolator(KNOTS, VALUES),
    "not extrapolated": si.Akima1DInterpolator(KNOTS, VALUES),
    "steps": si.PPoly([VALUES[:-1]], KNOTS),
    "falling breaks": si.PPoly(RNG.random((3, 6)), KNOTS[::-1]),
    "repeated breaks": si.PPoly.from_spline(si.splrep(KNOTS, VALUES)),
    "vectors": si.CubicSpline(KNOTS, RNG.random((7, 2))),
    "along another axis": si.CubicSpline(KNOTS, RNG.random((2, 7, 3)), axis=1),
    "Bernstein": si.BPoly(RNG.random((4, 6)), KNOTS),
    "linear B": si.make_interp_spline(KNOTS, VALUES, k=1),
    "quintic B": si.make_interp_spline(KNOTS, VALUES, k=5),
    "periodic B": si.make_interp_spline(KNOTS, VALUES, bc_type="periodic"),
    "B of vectors": si.make_interp_spline(KNOTS, RNG.random((2, 7)), axis=1),
    "B with a double knot": si.BSpline([-2, -1.5, -1, 0.5, 0.5, 2, 4.5, 5, 6], RNG.random(6), 2, extrapolate=False),
    "one interval": si.CubicSpline([0, 1], [1, 3]),
}


def assert_values(formula, x, truth):
    model = Model()
    model.constrain(found := formula(model.variables(len(x))))
    assert found.shape == truth.shape
    for values in evaluate(model, found, x), CompiledModel(model).constraints(x):
        np.testing.assert_allclose(np.ravel(values), truth.ravel(), rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("on_tape", [False, True])
@pytest.mark.parametrize("name", SPLINES)
def test_values_and_derivatives_are_scipys(name, on_tape, monkeypatch):
    if on_tape:
        monkeypatch.setattr(terms.Budget, "may_admit", lambda *_: False)
    spline, x = SPLINES[name], np.concatenate([BETWEEN, KNOTS])
    assert_values(lambda x: lookup(spline, x), x, spline(x))
    inside = BETWEEN[2:-2]
    assert_derivatives(compiled(lambda model, x: model.constrain(lookup(spline, x) ** 2), len(inside)), inside)


@pytest.mark.parametrize(("degrees", "trailing"), [((3, 3), ()), ((1, 2), (2,)), ((2, 0, 3), ())])
@pytest.mark.parametrize("extrapolate", [True, False])
def test_a_spline_of_several_axes(degrees, trailing, extrapolate):
    knots = tuple(np.concatenate([[-1.0] * k, KNOTS, [4.5] * k]) for k in degrees)
    spline = si.NdBSpline(knots, RNG.random((*(6 + k for k in degrees), *trailing)), degrees, extrapolate=extrapolate)

    def arguments(x):
        return [x[:, None], x[None, 2:5], x[3]][: len(degrees)]

    points = np.stack(np.broadcast_arrays(*arguments(BETWEEN)), -1)
    assert_values(lambda x: lookup(spline, *arguments(x)), BETWEEN, spline(points))
    assert_derivatives(compiled(lambda model, x: model.constrain(lookup(spline, *arguments(x))), 5), BETWEEN[2:-2])


def test_a_python_loop_over_several_tables():
    splines = [si.CubicSpline(KNOTS[k:], VALUES[k:] * k) for k in range(4)]
    x = np.linspace(-2, 5, 300)
    problem = compiled(lambda model, x: [model.constrain(lookup(splines[i % 4], x[i])) for i in range(300)], 300)
    assert_close(problem.constraints(x), [splines[i % 4](x[i]) for i in range(300)], 1e-13)
    assert np.isnan(problem.constraints(np.full(300, np.nan))).all()


def test_the_table_is_copied_and_takes_parameters_and_numbers():
    spline, model = si.CubicSpline(KNOTS, KNOTS**2), Model()
    x, p = model.variables(), model.parameter(1.0)
    model.minimize(lookup(spline, x - lookup(spline, p)) + lookup(spline, 3.0))
    spline.c[:] = 0
    p.value = 1.5
    result = model.solve()
    assert (result[x], result.fun, result.sensitivity(x, p)) == pytest.approx((2.25, 9, 3))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((si.UnivariateSpline(KNOTS, VALUES), 1.0), "use CubicSpline"),
        ((SPLINES["cubic"], 1.0, 2.0), "axes: 1, not 2"),
        ((si.PPoly([[1j]], [0, 1]), 1.0), "real and finite"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        lookup(*arguments)


def test_the_advice_for_a_bivariate_spline_works():
    s = si.RectBivariateSpline(KNOTS, KNOTS[:5], RNG.random((7, 5)))
    with pytest.raises(InputError) as refusal:
        lookup(s, 1.0, 1.0)
    spline = eval(str(refusal.value).partition("; use ")[2], {"NdBSpline": si.NdBSpline, "s": s})
    assert evaluate(Model(), lookup(spline, 0.3, 1.1), np.empty(0)) == pytest.approx(s(0.3, 1.1).item())


def test_the_rocket_of_the_example_flies_as_scipy_integrates_it():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples/rocket.py"))
    result, state = example["result"], [0, 0, 100]
    step = result[example["duration"]] / example["STEPS"]
    for thrust in result[example["thrust"]]:

        def slopes(t, state, thrust=thrust):
            drag = 0.018 * np.exp(-state[0] / 8500) * state[1] ** 2 * example["drag_coefficient"](state[1] / 320)
            return state[1], (thrust - drag) / state[2] - 9.81, -thrust / 2000

        state = solve_ivp(slopes, (0, step), state, rtol=1e-8).y[:, -1]
    assert result.success and state == pytest.approx([result.fun, 0, 60], rel=2e-3, abs=3)
