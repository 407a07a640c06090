"""When a limited-memory Hessian is taken, what finding that out costs, and what happens if it fails."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint

from gmcg_cli import Model, minimize
from gmcg_cli._api import hessian_choice
from gmcg_cli._model.compiled.problem import CompiledProblem
from gmcg_cli._model.functions import discovery
from gmcg_cli._solver.solve import solve

N = 250
TARGET = np.linspace(-1, 2, N)


def coupled(x):
    """Least at TARGET - TARGET.mean() / 2, and its Hessian is dense."""
    return (len(x) * x.mean() ** 2 + np.sum((x - TARGET) ** 2)) / 2, x.mean() + x - TARGET


def banded(x):
    return np.sum(np.diff(x) ** 2 + x[1:] ** 2), 2 * (np.append(0, x[1:]) - np.diff(np.diff(x), prepend=0, append=0))


def arrow(x):
    return np.sum((x - x[0]) ** 2), 2 * (x - x[0]) - 2 * np.sum(x - x[0]) * (np.arange(len(x)) == 0)


class Chosen(Exception):
    pass


@pytest.fixture
def choice(monkeypatch):
    """The Hessian of the first run, and the problem that it would get. No run is made."""

    def refuse(problem, method, options, *others, **more):
        raise Chosen(options.hessian, problem)

    def chosen(*arguments, **options):
        with pytest.raises(Chosen) as raised:
            minimize(*arguments, **options)
        return raised.value.args

    monkeypatch.setattr(hessian_choice, "solve", refuse)
    return chosen


SPHERE = NonlinearConstraint(lambda x: (x @ x) ** 2, 1, 1, jac=lambda x: 4 * (x @ x) * x)


@pytest.mark.parametrize(
    ("fun", "more", "limited"),
    [
        (coupled, {}, True),
        (coupled, {"hessp": lambda x, p: p + p.mean()}, True),
        (lambda x: coupled(x)[0], {"jac": None}, True),
        (banded, {"constraints": SPHERE}, True),  # dense, though not at the start
        (banded, {"hessian": "limited-memory"}, True),
        (banded, {}, False),
        (lambda x: banded(x)[0], {"jac": None}, False),
        (arrow, {}, False),
        (coupled, {"hess": lambda x: np.eye(N) + 1 / N}, False),
        (coupled, {"hess_sparsity": np.eye(N)}, False),
        (coupled, {"hessian": "differences"}, False),
        (coupled, {"method": "trust-constr"}, False),
        (coupled, {"maxiter": 5}, False),
        (coupled, {"bounds": Bounds(0, np.arange(N) < 50)}, False),
    ],
)
def test_the_choice(choice, fun, more, limited):
    assert (choice(fun, np.zeros(N), **{"jac": True} | more)[0] == "limited-memory") == limited


def test_a_dense_hessian_is_recognised_in_a_few_calls_and_linear_memory(choice):
    n, calls = 50_000, []
    tracemalloc.start()
    hessian, problem = choice(lambda x: calls.append(1) or (x.sum() ** 2 / 2, 0 * x + x.sum()), np.ones(n), jac=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (hessian, problem.hessian_pattern.size) == ("limited-memory", n)
    assert len(calls) <= 5
    assert peak < 1000 * n


def test_a_dense_problem_takes_fewer_calls_than_one_hessian_would():
    result = minimize(coupled, np.ones(N), jac=True)
    assert result.x == pytest.approx(TARGET - TARGET.mean() / 2, abs=1e-5)
    assert result.nfev < N


def test_differences_go_on_from_where_limited_memory_gave_up(monkeypatch):
    runs, seen = [], []

    def cut_short(problem, method, options, observer, *start, **more):
        limited = options.hessian == "limited-memory"
        outcome = solve(problem, method, replace(options, max_iter=1) if limited else options, observer, *start, **more)
        runs.append((options, start[0], outcome))
        return outcome

    monkeypatch.setattr(hessian_choice, "solve", cut_short)
    report = lambda intermediate_result: seen.append(intermediate_result.nit)  # noqa: E731
    result = minimize(coupled, np.ones(N), jac=True, bounds=Bounds(-5, 5), maxiter=100, callback=report)
    (_, _, first), (options, start, second) = runs
    assert (result.success, options.hessian, options.max_iter) == (True, "exact", 99)
    assert np.array_equal(start, first.x)
    assert seen == list(range(1, 2 + second.work.nit))
    assert result.nit == seen[-1]


def test_a_hessian_that_outgrows_the_memory_is_given_up(monkeypatch):
    def exhausted(*arguments):
        raise MemoryError

    monkeypatch.setattr(discovery, "_by_columns", exhausted)
    assert minimize(coupled, np.ones(N), jac=True, bounds=Bounds(0, 9.0 * (np.arange(N) > 150))).success
    with pytest.raises(ValueError, match=r"too large for memory.*limited-memory"):
        minimize(coupled, np.ones(N), jac=True, hessian="differences")


@pytest.mark.parametrize(("method", "module"), [("ipopt", "casadi"), ("uno", "unopy")])
def test_a_peer_uses_its_own_limited_memory(monkeypatch, method, module):
    pytest.importorskip(module)
    monkeypatch.delattr(CompiledProblem, "hessian")
    model = Model()
    x = model.variables(3, start=[1.0, 2, 3], lower=[-9, -9, 1])
    model.minimize(1000 * x**2)  # steep enough for both to scale it
    model.constrain(500 * x[0] * x[1] == 2000)
    result = model.solve(method, hessian="limited-memory")
    assert result.x == pytest.approx([2, 2, 1], abs=1e-5)
    assert (result.success, result.nit < 50, result.njev < 100) == (True, True, True)


@pytest.mark.parametrize("method", ["bp", "gmcg", "cg", "slsqp", "trust-constr"])
def test_a_method_without_one_says_so(method):
    with pytest.raises(ValueError, match=f"the method {method} has no limited-memory Hessian; use one of auto"):
        minimize(coupled, np.ones(N), jac=True, method=method, hessian="limited-memory")
