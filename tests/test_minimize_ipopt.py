"""`minimize_ipopt`, against known solutions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod

from gmcg_cli.cyipopt import minimize_ipopt
from tests.test_cyipopt import MULT_G, OPTIMUM, SOLUTION, START, SecondOrder, near, x_minus_log

OWN = SecondOrder()


@pytest.mark.parametrize(
    "derivatives",
    [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}, {"jac": rosen_der, "hessp": rosen_hess_prod}],
)
def test_any_derivatives_will_do(capsys, derivatives):
    calls = []
    result = minimize_ipopt(lambda x: calls.append(x) or rosen(x), [1.3, 0.7, 0.8], **derivatives)
    assert (result.success, result.status, result.x, result.fun) == (True, 0, near([1, 1, 1]), near(0))
    assert (result.nfev, result.message, capsys.readouterr().out) == (len(calls), result.info["status_msg"], "")
    assert 0 < result.nit <= result.njev


def hs71_row(k, kind, limit, form):
    return {
        "type": kind,
        "fun": lambda x, limit, k: OWN.constraints(x)[k] - limit,
        "jac": lambda x, limit, k: form(OWN.jacobian(x)[[k]]),
        "hess": lambda x, v, limit, k: form(OWN.whole_hessian(x, v[0] * np.eye(2)[k], 0)),
        "args": (limit,),
        "kwargs": {"k": k},
    }


def solve_hs71(form=np.array, triangle=np.array, **options):
    rows = [hs71_row(0, "ineq", 25, form), hs71_row(1, "eq", 40, form)]
    return minimize_ipopt(
        lambda x, a, b: (a * b * OWN.objective(x), a * b * OWN.gradient(x)),
        START,
        args=4,
        kwargs={"b": 0.25},
        jac=True,
        hess=lambda x, a, b: form(triangle(OWN.whole_hessian(x, [0, 0], a * b))),
        bounds=[(1, 5)] * 4,
        constraints=rows,
        options=options,
    )


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("options", [{}, {"obj_scaling_factor": 10.0}, {"hessian_approximation": "limited-memory"}])
def test_dicts_with_hessians_and_keywords(form, options):
    result = solve_hs71(form, **options)
    assert (result.status, result.x, result.fun) == (0, near(SOLUTION), near(OPTIMUM))
    assert (result.info["g"], result.info["mult_g"]) == (near([0, 0]), near(MULT_G))


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_only_the_lower_triangle_counts(form):
    assert solve_hs71(form, np.tril, maxiter=2).x == near(solve_hs71(maxiter=2).x, 1e-12)


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda x: (x.sum() - 2, np.ones(2)), "jac": True},
        {"type": "ineq", "fun": lambda x: x.sum() - 2},
        LinearConstraint([[1, 1]], 2),
        NonlinearConstraint(np.sum, 2, 1e19),
    ],
)
@pytest.mark.parametrize("bounds", [None, (0, None), Bounds(0, 9), np.array([[0, 9], [0, 9]])])
def test_forms_of_constraints_and_bounds(constraint, bounds):
    result = minimize_ipopt(lambda x: x @ x, [3, 4], bounds=bounds, constraints=constraint)
    assert (result.success, result.x, result.info["mult_g"]) == (True, near([1, 1]), near([-2]))


def test_a_limit_of_1e19_stands_for_none():
    result = minimize_ipopt(np.sum, [1], bounds=(-1e19, 2), constraints=LinearConstraint([[1]], -1e19, 2))
    assert result.status == 4


def test_options_under_scipys_names_and_ipopts(capsys):
    options = {"maxiter": 2, "disp": 5, b"mu_strategy": b"adaptive", "eps": 1e-6}
    result = minimize_ipopt(rosen, [-1.2, 1], options=options)
    assert (result.success, result.status, result.nit, len(options)) == (False, -1, 2, 4)
    assert "no effect: mu_strategy" in capsys.readouterr().out
    assert minimize_ipopt(rosen, [-1.2, 1], options={"max_iter": 3, "maxiter": 2}).nit == 3


def test_maximising_with_a_callback():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)

    result = minimize_ipopt(lambda x: 3 - (x - 1) ** 2, 0, callback=callback, options={"obj_scaling_factor": -2.0})
    assert (result.x, result.fun, seen[-1], len(seen)) == (near([1]), near(3), near(3), result.nit)


def test_a_method_goes_to_scipy():
    row = {"type": "ineq", "fun": lambda x, least: x[0] - least, "kwargs": {"least": 3}}
    result = minimize_ipopt(lambda x, to: (x[0] - to) ** 2, [5], kwargs={"to": 1}, method="SLSQP", constraints=row)
    assert (result.x, "info" in result) == (near([3]), False)


def test_only_an_evaluation_error_means_outside_the_domain():
    def strict(x):
        if x[0] <= 0:
            raise ValueError("mine")
        return x_minus_log(x)

    assert minimize_ipopt(x_minus_log, [30], jac=lambda x: 1 - 1 / x).x == near([1])
    with pytest.raises(ValueError, match="mine"):
        minimize_ipopt(strict, [30], jac=lambda x: 1 - 1 / x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": [1]}, "options must be a dict"),
        ({"options": {"maxitr": 1}}, "unknown solver option"),
        ({"tol": -1}, "above 0"),
        ({"jac": True}, "must return the pair"),
        ({"hess": lambda x: np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be"),
        ({"constraints": {"type": "less", "fun": sum}}, "'eq' or 'ineq'"),
        ({"constraints": {"type": "eq"}}, r"constraints\[0\].fun must be callable"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize_ipopt(rosen, [0, 0], **arguments)
