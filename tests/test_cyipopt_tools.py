"""CVXPY and opty, unchanged, with gmcg registered as cyipopt."""

import sys
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
import sympy

import gmcg_cli.cyipopt


@pytest.fixture(autouse=True)
def registered():
    gmcg_cli.cyipopt.register()
    yield
    del sys.modules["cyipopt"]


@pytest.fixture
def cp():
    return import_module("cvxpy")


@pytest.fixture
def opty():
    return pytest.importorskip("opty", reason="needs pip install --no-deps opty")


def test_it_is_found_and_imported():
    assert find_spec("cyipopt") is not None
    assert import_module("cyipopt") is gmcg_cli.cyipopt


@pytest.mark.parametrize("hessian", ["exact", "limited-memory"])
def test_cvxpy_finds_the_largest_eigenvalue(cp, hessian):
    rng = np.random.default_rng(0)
    matrix, x = rng.standard_normal((8, 5)), cp.Variable(5)
    x.value = np.ones(5)
    problem = cp.Problem(cp.Maximize(cp.sum_squares(matrix @ x)), [cp.sum_squares(x) == 1])
    problem.solve(solver=cp.IPOPT, nlp=True, hessian_approximation=hessian)
    assert (problem.status, problem.value) == (cp.OPTIMAL, pytest.approx(np.linalg.norm(matrix, 2) ** 2))


def test_cvxpy_agrees_with_its_conic_solver(cp):
    rng = np.random.default_rng(1)
    matrix, x = rng.standard_normal((6, 10)), cp.Variable(10)
    objective = cp.log_sum_exp(matrix @ x) + 0.1 * cp.norm1(x)
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1, cp.sum_squares(x) <= 2])
    conic = problem.solve(solver=cp.CLARABEL)
    x.value = np.zeros(10)
    assert problem.solve(solver=cp.IPOPT, nlp=True) == pytest.approx(conic, abs=1e-6)


def test_cvxpy_solves_again_from_its_solution_without_a_hessian(cp):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2))
    for hessian in ("exact", "limited-memory"):
        problem.solve(solver=cp.IPOPT, nlp=True, hessian_approximation=hessian)
        assert (problem.status, x.value) == (cp.OPTIMAL, pytest.approx([1, 1]))


def test_cvxpy_learns_that_a_problem_is_infeasible(cp):
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum_squares(x) <= 1, x[0] >= 2])
    problem.solve(solver=cp.IPOPT, nlp=True)
    assert problem.status == cp.INFEASIBLE


def test_opty_moves_a_mass_in_the_least_time(opty):
    """With a force of at most 1, a unit mass goes from rest to rest over a unit distance in 2."""
    t, h, nodes = *sympy.symbols("t h"), 21
    x, v, force = (sympy.Function(name) for name in ("x", "v", "force"))
    end = (nodes - 1) * h
    problem = opty.Problem(
        lambda free: free[-1],
        lambda free: np.eye(len(free))[-1],
        sympy.Matrix([x(t).diff() - v(t), v(t).diff() - force(t)]),
        (x(t), v(t)),
        nodes,
        h,
        instance_constraints=(x(0 * h), v(0 * h), x(end) - 1, v(end)),
        bounds={force(t): (-1, 1), h: (0, 1)},
        time_symbol=t,
        backend="numpy",
    )
    solution, info = problem.solve(np.full(problem.num_free, 0.1))
    assert (info["status"], (nodes - 1) * solution[-1]) == (0, pytest.approx(2))
    assert np.abs(problem.con(solution)).max() < 1e-8
    assert problem.obj_value[-1] == info["obj_val"]  # opty's own `intermediate` keeps these
