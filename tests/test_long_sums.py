"""Long sums: the chain rule against the plain graph, and lifted runs against known optima."""

import json
import re
from dataclasses import replace

import numpy as np
import pyomo.environ as pe
import pytest
from scipy.optimize import isotonic_regression, lsq_linear

import gmcg_cli.pyomo  # noqa: F401
from gmcg_cli import Model
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.compiled import chained, cuts
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._model.nl.problem import NlProblem
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver import lifted
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from gmcg_cli.pyomo._reading import problem_of
from tests.helpers import assert_close, assert_derivatives, compiled, start_gmcg

norm = np.linalg.norm
RNG = np.random.default_rng(0)
A, X = RNG.normal(size=(5, 24)), RNG.uniform(0.5, 1.5, 24)
N = 3000
D = RNG.normal(size=N)


def recursion(x):
    states = [x[0]]
    for entry in x[1:]:
        states.append(states[-1] + 0.1 * np.sin(states[-1] * entry))
    return np.stack(states)


FORMULAS = {
    "least squares": lambda x: (A @ x - 1) ** 2,
    "norm": lambda x: norm(A @ x**2 - 1) + norm(x),
    "running sum": lambda x: np.cumsum(x),
    "running sums nested": lambda x: np.sin(np.cumsum(np.cos(np.cumsum(x) / 9))) * x,
    "shares": lambda x: x / x.sum(),
    "two sums": lambda x: x[:12].sum() * np.exp(x[12:]).sum() + np.std(x),
    "products": lambda x: np.cumprod(x) + np.prod(x),
    "recursion": recursion,
}


def derivatives(problem, x):
    u = np.cos(np.arange(problem.m))
    jacobian = problem.jacobian_pattern.matrix(problem.jacobian(x)).toarray()
    hessian = problem.hessian_pattern.matrix(problem.hessian(x, u, 0.7), symmetric=True).toarray()
    return problem.objective(x), problem.constraints(x), problem.lagrangian_gradient(x, u), jacobian, hessian


@pytest.mark.parametrize("name", FORMULAS)
def test_the_chain_rule_through_cuts_agrees_with_the_plain_graph(name, monkeypatch):
    def build(model, x):
        model.minimize(np.sin(formula := FORMULAS[name](x)))
        model.constrain(formula, lower=0)
        model.constrain(x[:2] ** 3)

    monkeypatch.setattr(cuts, "LEAST_PRODUCTS", np.inf)
    plain = compiled(build, 24)
    monkeypatch.setattr(cuts, "LEAST_PRODUCTS", 0)
    monkeypatch.setattr(chained, "FEW_ENTRIES", 0)
    monkeypatch.setattr(chained, "DENSER", 0)
    cut = compiled(build, 24)
    assert plain.lifted() is None and cut.lifted().sums > 0
    for x in X, X[::-1]:
        for ours, truth in zip(derivatives(cut, x), derivatives(plain, x), strict=True):
            assert_close(ours, truth, 1e-12)
    assert_derivatives(cut, X)


def test_dense_least_squares_keeps_its_own_variables():
    a, b, model = RNG.normal(size=(200, 70)), RNG.normal(size=200), Model()
    x, data = model.variables(70, lower=-0.05, upper=1), model.parameter(b)
    model.minimize((a @ x - data) ** 2)
    result, truth = model.solve(), lsq_linear(a, b, (-0.05, 1), method="bvls")
    assert_close(result.x, truth.x, 1e-4)
    assert (len(result.u), len(result.z)) == (0, 70)
    free = truth.active_mask == 0
    assert_close(result.sensitivity(x, data)[free], np.linalg.pinv(a[:, free]))


def entries(problem):
    return problem.lifted().jacobian_pattern.size + problem.lifted().hessian_pattern.size


def test_a_norm_and_a_running_sum_have_entries_in_proportion_to_n():
    def build(model, x):
        model.minimize(norm(x - 1))
        model.constrain(np.cumsum(x) <= 1)

    assert entries(compiled(build, 8000)) < 4.1 * entries(compiled(build, 2000)) < 1e5


def rising_fit(model):
    """The nearest rising sequence, by its steps."""
    first, steps = model.variables(name="first"), model.variables(N - 1, lower=0, name="step")
    fit = np.cumsum(np.append(first, steps))
    model.minimize(norm(fit - D - np.linspace(0, 9, N)))
    return fit, isotonic_regression(D + np.linspace(0, 9, N)).x


def ball(model):
    """From 0, where the norm has no derivative."""
    x = model.variables(N)
    model.minimize(D * x)
    model.constrain(norm(x) <= 2)
    return x, -2 * D / norm(D)


def root(model):
    x = model.variables(N, start=1.0, lower=0)
    model.minimize(x**2)
    model.constrain(np.sqrt(x.sum()) >= 1)
    return N * x, np.ones(N)


def softmax(model):
    x = model.variables(N)
    model.maximize(-np.log(np.exp(x + D).sum()))
    model.constrain(x.sum() == 0)
    return x, D.mean() - D


def budget(model, unit=1.0):
    x = model.variables(N, start=unit / 10, name="x")
    model.minimize(norm(x / unit - 1))
    model.constrain(np.cumsum(x) <= unit * np.minimum(np.arange(1, N + 1), N / 2), name="budget")
    return x / unit, np.full(N, 0.5)


@pytest.mark.parametrize("build", [rising_fit, ball, root, softmax, budget, lambda model: budget(model, 1e-7)])
def test_a_lifted_run_finds_the_optimum_and_shows_only_the_model(build):
    model, seen = Model(), []
    formula, truth = build(model)
    result = model.solve(callback=lambda intermediate_result: seen.append(intermediate_result))
    problem = CompiledModel(model)
    assert result.success and problem.lifted() and result.nit < 120
    assert_close(result[formula], truth, 2e-3)
    assert (len(result.x), len(result.z), len(result.jac), len(result.u)) == (problem.n,) * 3 + (problem.m,)
    assert result.fun == pytest.approx(problem.sign * problem.objective(result.x), rel=1e-12)
    assert result.constr_violation <= 1e-6 and result.optimality <= 1e-5 * max(1, norm(result.jac, np.inf))
    for now in seen:
        assert now.fun == pytest.approx(problem.sign * problem.objective(now.x)) and len(now.u) == problem.m
    assert model.solve(start=result).nit <= 5


def test_a_long_running_sum_takes_few_iterations():
    """What has to be cut from the wanted values is the falling sequence nearest to their excess."""
    n, model = 20_000, Model()
    wanted, x = 1 + np.random.default_rng(0).normal(size=n), model.variables(n)
    model.minimize(norm(x - wanted))
    model.constrain(np.cumsum(x) <= np.arange(1, n + 1) / 2)
    result, cut = model.solve(max_iter=60), isotonic_regression(wanted - 0.5, increasing=False).x.clip(min=0)
    assert result.success and result.fun == pytest.approx(norm(cut), rel=1e-5)


@pytest.mark.parametrize("n", [3, 100, 1000])
def test_the_tip_of_a_cone_is_no_maximum(n):
    model = Model()
    model.maximize(norm(model.variables(n, lower=-1, upper=1)))
    assert model.solve().fun == pytest.approx(n**0.5, rel=1e-5)


def test_limited_memory_keeps_the_models_own_variables():
    model = Model()
    x = model.variables(700, start=1.0)
    model.minimize(D[:700] * x)
    model.constrain(norm(x) <= 1)
    assert model.solve(hessian="limited-memory", max_iter=100).fun == pytest.approx(-norm(D[:700]))


def test_a_success_is_confirmed_with_exact_sums():
    """An error in the sums' rows that each row's own test would allow adds up along the running sum."""
    model = Model()
    x = model.variables(N, start=0.1)
    model.minimize((x - 1) ** 2)
    model.constrain(np.cumsum(x)[::10] == 0)
    problem, solution = CompiledModel(model), model.solve()
    run = lifted.LiftedRun(Standard(problem.lifted()), Options(), own_units=True)
    exact = run.start(np.append(solution.x, np.zeros(run.problem.sums)), np.zeros(run.problem.m))
    run.units.read(exact, np.zeros(run.problem.hessian_pattern.size), np.ones(run.problem.n))
    drifted = exact.x + 1e-8 * (np.arange(run.problem.n) < N)
    assert norm(run.problem.constraints(drifted), np.inf) < 1e-6
    assert run.bears_out(exact) and not run.bears_out(replace(exact, x=drifted))


@pytest.mark.parametrize("n", [800, N])
def test_the_account_of_a_failure_has_only_the_models_names(n):
    model = Model()
    x = model.variables(n, lower=0, upper=1, name="x")
    model.minimize(norm(x - 0.3))
    model.constrain(np.cumsum(x) >= np.where(np.arange(n) == 500, 600, 0), name="need")
    result = model.solve()
    assert result.reason == "infeasible" and "need[500]" in result.message
    assert max(map(int, re.findall(r"\[(\d+)\]", result.explain()))) < n and "constraint " not in result.message


def test_another_method_gets_the_model_as_written(monkeypatch):
    model = Model()
    x = model.variables(700, start=0.1)
    model.minimize(norm(x - 1))
    model.constrain(x.sum() == 0)
    assert CompiledModel(model).lifted() and model.solve("bp").fun == pytest.approx(700**0.5)
    monkeypatch.setattr(chained, "MOST_ENTRIES", 100_000)
    with pytest.raises(TooLarge, match=r"Hessian too dense.*auto does without it"):
        solve(CompiledModel(model), "bp", Options())


def pyomo_ball():
    model = pe.ConcreteModel()
    model.x = pe.Var(range(N), initialize=0.01)
    model.cost = pe.Objective(expr=sum((model.x[i] - D[i]) ** 2 for i in range(N)))
    model.ball = pe.Constraint(expr=pe.sqrt(sum(model.x[i] ** 2 for i in range(N))) <= 2)
    model.dual = pe.Suffix(direction=pe.Suffix.IMPORT)
    return model


def test_pyomo_with_scaling_and_a_fixed_variable():
    model = pyomo_ball()
    model.x[0].setlb(0), model.x[0].setub(0)
    model.scaling_factor = pe.Suffix(direction=pe.Suffix.EXPORT)
    model.scaling_factor[model.x[1]], model.scaling_factor[model.ball] = 10, 0.1
    pe.assert_optimal_termination(pe.SolverFactory("gmcg").solve(model, options={"nlp_scaling_method": "user-scaling"}))
    assert_close([model.x[i].value for i in range(1, N)], 2 * D[1:] / norm(D[1:]))
    assert model.dual[model.ball] == pytest.approx(-2 * (norm(D[1:]) - 2))


def test_a_branch_may_hold_a_long_sum_or_an_undefined_one():
    model = pyomo_ball()
    model.weight, first = pe.Param(initialize=0.0, mutable=True), model.x[0]
    logarithms = sum(pe.log(model.x[i] - 9) for i in range(50)) ** 2
    squares = sum((model.x[i] - D[i]) ** 2 for i in range(N))
    model.cost.expr = model.weight * logarithms + pe.Expr_if(first <= 9, pe.sqrt(squares), 0)
    pe.assert_optimal_termination(pe.SolverFactory("gmcg").solve(model))
    assert_close([model.x[i].value for i in range(N)], 2 * D / norm(D))
    assert problem_of(model).lifted().hessian_pattern.size < 2 * N


def test_an_nl_file_and_its_record(tmp_path):
    pyomo_ball().write(str(path := tmp_path / "ball.nl"))
    assert NlProblem(path).lifted().sums == 1
    solution = tmp_path / "x.json"
    process = start_gmcg("run", "--problem", path, "--format", "json", "--solution", solution)
    record, saved = json.loads(process.communicate()[0]), json.loads(solution.read_text())
    assert (record["status"], record["n"], record["m"], len(saved["u"])) == ("converged", N, 1, 1)
    assert_close(saved["x"], 2 * D / norm(D))
