"""`auto` and the peers on known optima, awkward structure, and problems with no solution."""

import numpy as np
import pytest

from gmcg_cli import _memory
from gmcg_cli._linalg.definite import DefiniteGram
from gmcg_cli._model.catalogue import PAPER_PROBLEMS, load
from gmcg_cli._solver import solve as solving
from gmcg_cli._solver.methods import METHODS
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.solve import solve
from tests.helpers import assert_close, compiled, general_from, symmetric_from
from tests.test_paper_methods import SEVERAL_MINIMA
from tests.test_problems import REFERENCE

N = 20_000
T = np.sin(np.arange(N))


def solved(problem, method="auto", **settings):
    outcome = solve(problem, method, Options(**settings))
    assert outcome.status == "converged"
    return outcome


@pytest.mark.parametrize("name", PAPER_PROBLEMS)
@pytest.mark.parametrize("n", [777, 10_000])
def test_auto_solves_the_papers_problems(name, n):
    assert solved(load(name, n)).work.nit < 60


@pytest.mark.parametrize("row", [row for row in REFERENCE if row["asked_n"] == "100"], ids=lambda row: row["problem"])
def test_ipopt_matches_its_reference_and_auto_matches_ipopt(row):
    problem, reference = load(row["problem"], 100), pytest.approx(float(row["ipopt_objective"]), rel=1e-6, abs=1e-6)
    ipopt, auto = solved(problem, "ipopt"), solved(problem)
    assert ipopt.objective == reference
    assert ipopt.work.nit <= int(row["ipopt_nit"])
    assert row["problem"] in SEVERAL_MINIMA or auto.objective == reference


def test_scattered_starts():
    for name in PAPER_PROBLEMS:
        problem = load(name, 100)
        for seed in range(3):
            x0 = problem.x0 * np.random.default_rng(seed).uniform(0.8, 1.2, problem.n)
            assert solve(problem, "auto", Options(), x0=x0).status == "converged", (name, seed)


def test_problem_8_stops_promptly_when_rounding_is_in_the_way():
    outcome = solve(load("8", 100_000), "auto", Options())
    assert outcome.status == "precision_limit"
    assert outcome.work.nit < 25
    assert outcome.constraint_norm < 1e-6 < outcome.gradient_norm < 1e-3


def test_the_grid_has_ipopts_objective_and_a_small_factor():
    outcome = solved(load("grid", 20_000))
    assert outcome.objective == pytest.approx(491.093419, abs=1e-4)
    assert outcome.work.factor_nonzeros < 50 * 20_000


def test_the_chain_agrees_with_ipopt():
    problem = load("chain", 2000)
    assert_close(solved(problem).x, solved(problem, "ipopt").x)


SPECTRUM = np.where(np.arange(N) == 7, -1, 2 + T)
STRUCTURES = {
    "one dense constraint": (lambda m, x: (m.minimize((x - T) ** 2), m.constrain(x.sum() - 1)), (1 - T.sum()) ** 2 / N),
    "G singular without it": (lambda m, x: (m.minimize((x[1:] - x[:-1] - T[1:]) ** 2), m.constrain(x.sum() - 1)), 0),
    "G indefinite without it": (lambda m, x: (m.minimize(SPECTRUM * x**2), m.constrain((x**2).sum() - 1)), -1),
    "a variable in every constraint": (
        lambda m, x: (m.minimize((x - T) ** 2), m.constrain(x[1:] - x[0])),
        N * T.var(),
    ),
    "redundant constraints": (
        lambda m, x: (m.minimize((x - T) ** 2), m.constrain(x[::2] - x[1::2], 3 * x[1::2] - 3 * x[::2])),
        ((T[::2] - T[1::2]) ** 2).sum() / 2,
    ),
    "redundant dense constraints": (
        lambda m, x: (m.minimize((x - T) ** 2), m.constrain(x.sum() - 1, 2 * x.sum() - 2)),
        (1 - T.sum()) ** 2 / N,
    ),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_awkward_structure_stays_linear(name):
    build, optimum = STRUCTURES[name]
    outcome = solved(compiled(build, N, N**-0.5))
    assert outcome.objective == pytest.approx(optimum, rel=1e-7, abs=2e-6)
    assert outcome.work.factor_nonzeros <= 3 * N


@pytest.mark.parametrize("seed", range(12))
def test_dense_rows_give_the_same_answers_as_dense_algebra(seed):
    rng, n = np.random.default_rng(seed), 220
    h = np.diag(rng.uniform(1, 2, n)) + 0.2 * (np.eye(n, k=1) + np.eye(n, k=-1))
    a = np.vstack([rng.normal(size=(2, n)), np.eye(n)[:3]])
    weak = rng.choice(np.arange(3, n), seed % 4, replace=False)
    h[weak, weak] = rng.choice([0.0, -0.5], len(weak))
    a[np.arange(len(weak)) % 2, weak] = 40.0 if seed < 8 else 0.01
    (h_pattern, h_values), (a_pattern, a_values) = symmetric_from(h), general_from(a)
    factor, matrix, b = DefiniteGram(h_pattern, a_pattern), h + 5 * a.T @ a, rng.normal(size=n)
    factor.assemble(h_values, a_values, np.full(5, 5.0))
    definite = np.linalg.eigvalsh(matrix)[0] > 0
    assert factor.factor(0.0) == definite
    if definite:
        assert_close(factor.solve(b.copy()), np.linalg.solve(matrix, b), 1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_handles_the_edge_cases(method):
    unconstrained = solved(compiled(lambda m, x: m.minimize((x - 3) ** 2 + x**2)), method)
    assert_close(unconstrained.x, [1.5, 1.5])
    square = solved(compiled(lambda m, x: (m.minimize(x), m.constrain(x**2 - 4))), method)
    assert_close(np.append(square.x, square.u), [2, 2, -0.25, -0.25])
    # The first full step leaves the logarithm's domain.
    domain = solved(compiled(lambda m, x: (m.minimize(x - np.log(x)), m.constrain(x[0] - x[1])), start=5.0), method)
    assert_close(domain.x, [1, 1], 1e-5)
    assert solve(compiled(lambda m, x: m.minimize(np.log(x - 2))), method, Options()).status == "invalid_start"


@pytest.mark.parametrize("method", METHODS)
def test_limits_return_the_last_iterate(method):
    problem, seen = load("4", 50), []
    outcome = solve(problem, method, Options(max_iter=2), seen.append)
    assert (outcome.status, outcome.work.nit) == ("iteration_limit", 2)
    assert outcome.objective == problem.objective(seen[-1].x) != problem.objective(problem.x0)
    assert solve(problem, method, Options(time_limit=1e-9)).status == "time_limit"


NO_SOLUTION = [
    ("infeasible", lambda m, x: (m.minimize(x**2), m.constrain(x.sum() - 1), m.constrain(x.sum() - 2))),
    ("infeasible", lambda m, x: (m.minimize(x), m.constrain((x**2).sum() + 1))),
    ("infeasible", lambda m, x: (m.minimize(x[1]), m.constrain((x**2).sum() - 1, ((x - [5, 0]) ** 2).sum() - 1))),
    ("infeasible", lambda m, x: (m.minimize(x**2), m.constrain(np.sin(x).sum() - 3))),
    ("unbounded", lambda m, x: (m.minimize(x[0]), m.constrain(x[0] - x[1]))),
    ("unbounded", lambda m, x: (m.minimize(-(x[0] ** 2)), m.constrain(x[1] - 1))),
    ("unbounded", lambda m, x: (m.minimize(-x[1]), m.constrain(x[1] - x[0] ** 2))),
    ("unbounded", lambda m, x: m.minimize(x)),
    ("no_progress", lambda m, x: (m.minimize(abs(x - 0.3) + x / 3), m.constrain(x[0] - x[1]))),
]


@pytest.mark.parametrize(("status", "build"), NO_SOLUTION)
def test_a_problem_with_no_solution_is_diagnosed(status, build):
    problem = compiled(build)
    outcome = solve(problem, "auto", Options())
    assert outcome.status == status
    assert np.isfinite(outcome.x).all()
    for method in ("bp", "gmcg", "cg", "ipopt"):
        assert solve(problem, method, Options(max_iter=100)).status != "converged"


def test_a_saddle_of_the_violation_is_not_called_infeasible():
    outcome = solved(compiled(lambda m, x: (m.minimize(x**2), m.constrain(x[0] * x[1] - 1)), start=0.0))
    assert outcome.objective == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_that_would_not_fit_is_refused(method, monkeypatch):
    problem = load("2", 200_000)
    monkeypatch.setattr(_memory, "available_bytes", lambda: 10**8)
    with pytest.raises(_memory.TooLarge, match=f"n = 200,000 with the method {method}"):
        solve(problem, method, Options())


def test_a_methods_own_claim_of_success_is_not_believed(monkeypatch):
    def boast(run, kind):
        raise Stop("converged")

    monkeypatch.setattr(solving, "optimise", boast)
    assert solve(load("1", 10), "auto", Options()).status == "no_progress"
