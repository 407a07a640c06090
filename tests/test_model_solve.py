"""`Model.solve`, against optima and multipliers worked out by hand."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli import Model

EXAMPLES = Path(__file__).parent.parent / "examples"


def projection(sense=1, scale=1.0):
    """The nearest point to (3, -1, 1) with sum 2 and 0 <= x <= 1.5 is (1.5, 0, 0.5), at the squared distance 3.5."""
    model = Model()
    x = model.variables(3, start=0.7, lower=0, upper=1.5)
    (model.minimize if sense > 0 else model.maximize)(sense * scale * (x - [3, -1, 1]) ** 2)
    model.constrain(x.sum() == 2)
    return model, x


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_everything_comes_in_the_users_sign(sense, method):
    model, x = projection(sense)
    result = model.solve(method)
    assert (result.success, result.reason, result.fun) == (True, "converged", pytest.approx(3.5 * sense, abs=1e-4))
    assert result[x] == pytest.approx([1.5, 0, 0.5], abs=1e-4)
    assert [*result.u, *result.z] == pytest.approx(sense * np.array([1, 2, -3, 0]), abs=1e-4)
    assert result.jac + result.u + result.z == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_objectives_units_do_not_matter(scale):
    model, x = projection(scale=scale)
    result = model.solve()
    assert result.success
    assert result[x] == pytest.approx([1.5, 0, 0.5], abs=1e-4)


def test_values_come_in_their_own_shape():
    model, target = Model(), np.arange(6.0).reshape(2, 3)
    t, y = model.variables(), model.variables((2, 3), first=1)
    model.minimize((y - target) ** 2)
    model.minimize((t - 7) ** 2)
    result = model.solve()
    assert result[y] == pytest.approx(target)
    assert (result[t], result[y[2, 3]], result[y.sum() - t]) == pytest.approx((7, 5, 8))
    assert result[np.sin(y) * t] == pytest.approx(7 * np.sin(target))
    assert copy.deepcopy(result)[t] == copy.copy(result)[t] == result[t]
    assert pickle.loads(pickle.dumps(result)).fun == result["fun"]
    assert "model" not in repr(result)
    for stranger, message in ((Model().variables(2), "another Model"), (model.variables(2), "after the solve")):
        with pytest.raises(ValueError, match=message):
            result[stranger]


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_takes_the_multipliers(sense):
    model, _ = projection(sense)
    first = model.solve()
    assert model.solve(start=first).nit == projection(sense)[0].solve(start=first).nit == 0
    assert model.solve(start=first.x).nit > 0


def test_a_result_still_serves_as_a_start_after_its_model_has_grown():
    model, x = projection()
    first = model.solve()
    y = model.variables(start=1.0)
    model.constrain(y**3 == 16 * x[2])
    assert model.solve(start=first)[y] == pytest.approx(2, abs=1e-4)


def test_a_callback_sees_values_in_the_users_sign_and_can_stop():
    model, x = projection(-1)
    seen = []

    def watch(intermediate_result):
        seen.append((intermediate_result.fun, -((intermediate_result[x] - [3, -1, 1]) ** 2).sum()))
        raise StopIteration

    result = model.solve(callback=watch)
    assert (result.success, result.reason) == (False, "stopped")
    assert seen == [pytest.approx((result.fun, result.fun))]
    assert model.solve(max_iter=1).reason == model.solve(options={"maxiter": 1}).reason == "iteration_limit"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_itr": 3}, "did you mean 'max_iter'"),
        ({"strat": [1, 1, 1]}, "did you mean 'start'"),
        ({"method": "atuo"}, "did you mean 'auto'"),
        ({"method": "gmcg"}, "equality constraints only"),
        ({"start": [1, 2]}, "x has the length 2, but the problem has 3 variables"),
        ({"start": [1, np.nan, 1]}, r"not finite for x\[1\]"),
        ({"start": ["a", "b", "c"]}, "array of real numbers"),
        ({"start": "absent.npz"}, "absent.npz"),
        ({"start": {"x": [1, 1, 1], "u": [1, 2]}}, "u has the length 2"),
        ({"start": {"u": [1]}}, "holds no x"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        projection()[0].solve(**arguments)


def test_the_example(capsys):
    example = runpy.run_path(str(EXAMPLES / "model_solve.py"))
    first, second = capsys.readouterr().out.splitlines()
    # With no drag the cart would take 0.2 to reach 0.4, and 0.2 to stop: 0.32 in all.
    assert first == "converged distance 0.320, top speed 0.400"
    assert second.endswith("energy 1.000")
    assert example["result"].fun == pytest.approx(example["model"].solve("ipopt").fun, abs=1e-4)
