"""One fault is planted in a model that solves. Its name must come first in the account."""

import copy
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from gmcg_cli import Model, minimize
from gmcg_cli._api import minimize as api
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

_NAME = r"the objective(?! falls)|(?:row \d+ of )?\b[\w.\[\]]*\w\[[\w,]+\]|\b(?:budget|initial|copy|tip)\b"


def first_name(result):
    """In the message, and the account must agree with it and fit a screen."""
    account = result.explain()
    assert len(account.splitlines()) <= 24
    assert max(map(len, account.splitlines())) < 80
    assert " ".join(account.split()).startswith(f"{result.reason}: {result.message}")
    return re.search(_NAME, result.message)[0]


def planted(values, place, factor):
    values = np.array(values, float)
    values[place] *= factor
    return values


def storage(n=24, room=5.0, demand=None, power=10.0, efficiency=1.0):
    model = Model()
    made = model.variables(n, lower=0, upper=power, name="made")
    store = model.variables(n + 1, lower=0, upper=room, name="store")
    model.constrain(store[0] == 2, name="initial")
    demand = daily(n) if demand is None else demand
    model.constrain(store[1:] == store[:-1] + efficiency * made - demand, name="balance")
    model.minimize(made**2)
    return model


def daily(n):
    return 8 + np.sin(np.arange(n))


def transport(supply, demand):
    model, generator = Model(), np.random.default_rng(0)
    flow = model.variables((len(supply), len(demand)), lower=0, name="flow")
    model.constrain(flow.sum(axis=1) <= supply, name="supply")
    model.constrain(flow.sum(axis=0) >= demand, name="demand")
    model.minimize(generator.uniform(1, 2, flow.shape) * flow)
    return model


def chain(lengths):
    """Links between two hooks. Each is a nonlinear constraint."""
    model, n = Model(), len(lengths) + 1
    x, y = model.variables(n, np.linspace(0, 10, n), name="x"), model.variables(n, name="y")
    model.constrain(x[np.array([0, n - 1])] == np.array([0, 10]), name="hook")
    model.constrain(y[np.array([0, n - 1])] == 0, name="level")
    model.constrain((x[1:] - x[:-1]) ** 2 + (y[1:] - y[:-1]) ** 2 <= lengths**2, name="link")
    model.minimize(y)
    return model


SUPPLY, DEMAND, LINKS = 50 + np.arange(6.0), 28 + np.arange(9.0), np.full(10, 1.05)


def test_the_models_solve_without_a_fault():
    for model in (storage(), storage(room=1e4), transport(SUPPLY, DEMAND), chain(LINKS)):
        result = model.solve()
        assert result.explain() == f"converged: {result.message}"


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: storage(demand=planted(daily(24), 13, 10)), "balance[13]"),
        (lambda: storage(room=1e4, demand=planted(daily(24), 13, 10)), "balance[13]"),
        (lambda: storage(room=1e4, demand=planted(daily(24), 0, 10)), "balance[0]"),
        (lambda: storage(demand=planted(daily(24), 23, -1)), "balance[23]"),
        (lambda: storage(power=planted(np.full(24, 10), 8, 0.1)), "made[8]"),
        (lambda: storage(efficiency=planted(np.ones(24), 8, 0.1)), "balance[8]"),
        (lambda: storage(3000, demand=planted(daily(3000), 1700, 10)), "balance[1700]"),
        (lambda: storage(3000, room=1e6, demand=planted(daily(3000), 1700, 1000)), "balance[1700]"),
        (lambda: transport(SUPPLY, planted(DEMAND, 4, 10)), "demand[4]"),
        (lambda: transport(planted(SUPPLY, 2, 0.1), DEMAND), "supply[2]"),
        (lambda: chain(planted(LINKS, 6, 0.1)), "link[6]"),
    ],
)
def test_a_mistyped_number_comes_first(build, name):
    assert first_name(build().solve()) == name


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_a_conflict_is_the_smallest_and_its_size_is_right(method):
    pytest.importorskip("casadi" if method == "ipopt" else "numpy")
    account = storage(6, demand=np.array([4, 5, 6, 70, 5, 4])).solve(method).explain()
    listed = {line.strip().rsplit(maxsplit=1)[0] for line in account.splitlines() if re.fullmatch("  .* 55", line)}
    assert listed == {"balance[3]", "made[3] <= 10", "store[3] <= 5", "store[4] >= 0"}  # 70 - 10 - 5 = 55
    assert sum(line.startswith("  ") for line in account.splitlines()) == 4


def test_a_constraint_with_no_array_to_vouch_for_it_comes_before_ordinary_ones():
    model = Model()
    x = model.variables(8, lower=0, name="x")
    model.constrain(x >= 100 + np.arange(8), name="need")
    model.constrain(x.sum() <= 90, name="budget")
    assert first_name(model.solve()) == "budget"


def test_fixed_variables_hold_a_constraint_as_bounds_do():
    model = Model()
    x = model.variables(2, lower=[1, 2], upper=[1, 2], name="x")
    model.constrain(x.sum() == 4, name="budget")
    assert re.search(r"budget +1\n.*\n +x\[.\] = . +1\n +x\[.\] = . +1\n", model.solve().explain())


def small(build, n=40, start=1.0, **limits):
    model = Model()
    build(model, model.variables(n, start, name="x", **limits))
    return model


@pytest.mark.parametrize(
    ("value", "build", "words"),
    [
        (-1, lambda m, x: m.minimize(x - np.log(x)), "the objective, which is NaN, with x[17] = -1."),
        (0, lambda m, x: m.minimize(x - np.log(x)), ", with x[17] = 0."),
        (-1, lambda m, x: m.constrain(np.sqrt(x) == 2, name="r"), "r[17], which is NaN, with x[17] = -1."),
        (0, lambda m, x: m.constrain(np.sqrt(x) == 2, name="r"), "r[17], which has a derivative that is infinite"),
        (-1, lambda m, x: m.constrain(np.log(x).sum() == 2, name="budget"), "budget, which is NaN, with x[17] = -1."),
        (400, lambda m, x: m.constrain(np.exp(x) == 2, name="r"), "r[17] is 5.22e+173, too large"),
    ],
)
def test_an_invalid_start(value, build, words):
    result = small(build, start=planted(np.ones(40), 17, value)).solve()
    assert (result.reason, words in result.message) == ("invalid_start", True)


def test_a_missing_bound_comes_first_among_the_variables_that_run_away():
    model = Model()
    sold, bought = model.variables(12, lower=0, name="sold"), planted(np.full(12, 5), 7, np.inf)
    model.constrain(sold == 2 * model.variables(12, lower=0, upper=bought, name="bought"))
    model.maximize(sold)
    result = model.solve()
    assert (result.reason, first_name(result)) == ("unbounded", "bought[7]")
    assert re.findall(r"^  (\S+)", result.explain(), re.MULTILINE) == ["bought[7]", "sold[7]"]


@pytest.mark.parametrize("kink", [lambda e: 5 * abs(e), lambda e: np.maximum(e, -7 * e)])
def test_a_kink_is_not_blamed_on_rounding(kink):
    from_model = small(lambda m, x: m.minimize((x**2).sum() + kink(x[17] - 0.3))).solve(max_iter=100)
    from_values = minimize(lambda x: x @ x + kink(x[1] - 0.3), np.ones(3))
    for result, place in ((from_model, 17), (from_values, 1)):
        assert first_name(result) == "the objective"
        assert re.search(rf"kink.* at x\[{place}\] = 0.3", result.message)
        assert (result.reason != "precision_limit", "rounding" in result.explain()) == (True, False)


def judged(model):
    """The message for a run that has stalled at its start, whatever a method would have done from there."""
    problem = CompiledModel(model)
    outcome = solve(problem, "auto", Options(max_iter=0), explain=False)
    return explained(problem, replace(outcome, status="no_progress", message=""), 1e-6)


def smooth(m, x, scale=1.0):
    m.minimize((x - 2) ** 4 + abs(x - 7))
    m.constrain(scale * x[1:] * x[:-1] == scale, name="pair")


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (smooth, "The largest entry of the gradient"),
        (lambda m, x: (smooth(m, x), m.constrain(abs(x[5] - 1) + x[9] <= 1, name="tip")), "tip, which has a kink"),
        (lambda m, x: smooth(m, x, planted(np.ones(39), 20, 1e9)), "the derivatives of pair[20] are 1e+09 or more"),
        (lambda m, x: smooth(m, x, planted(np.ones(39), 20, 1e-9)), "the derivatives of pair[20] are 1e-09 or less"),
        (lambda m, x: (smooth(m, x), m.constrain(x[3] * x[4] * 3 == 3, name="copy")), "gradients of copy and pair[3] "),
        (
            lambda m, x: m.minimize((x**2).sum() + 9 * abs(x[6] - 0.97)),
            "kink, as abs, min and max have, at x[6] = 0.97.",
        ),
        (lambda m, x: m.constrain(x[1:] + (x[:-1] - 1) ** 2 == 1, name="flat"), ""),
    ],
)
def test_the_cause_of_a_stall(build, words):
    message = judged(small(build)).message.replace("pair[3] and copy", "copy and pair[3]")
    assert words in message if words else not message


def test_a_singularity_is_told_from_a_small_unit():
    start = planted(np.ones(40), 6, 1e-16)
    assert "reaches 5e+07 at x[6] = 1e-16" in judged(small(lambda m, x: m.minimize(np.sqrt(x)), start=start)).message
    assert "orders apart" in judged(small(lambda m, x: m.minimize(x / start), start=start)).message


def test_a_limit_names_the_worst_constraint_and_gradient_entry():
    def build(m, x):
        m.minimize(planted(np.ones(40), 31, 9) * x**2)
        m.constrain(x**2 == planted(np.full(40, 2), 11, 9), name="square")

    result = small(build).solve(max_iter=0)
    assert first_name(result) == "square[11]"
    assert re.search(r"constraints:\n  square\[11\] +17\n.*gradient:\n  x\[31\] +18\n", result.explain(), re.DOTALL)


def test_a_wrong_derivative_is_named():
    wrong = planted(np.ones(20), 13, -1)
    result = minimize(lambda x: np.sum((x - 1) ** 2), np.zeros(20), jac=lambda x: 2 * (x - 1) * wrong, maxiter=50)
    assert re.search(r"the objective, which has a derivative that disagrees with its values at x\[13\]", result.message)


def test_a_jump_is_named():
    result = minimize(
        lambda x: (x - 2) @ (x - 2) + 90 * (x[1] > 1), np.zeros(3), jac=lambda x: 2 * (x - 2), maxiter=200
    )
    assert "the objective, which has a jump at x[1] = 1." in result.message


def test_noise_is_no_kink():
    result = minimize(lambda x: np.float32(1e4 + np.sum((x - 1) ** 2)), np.zeros(4))
    assert (result.reason, "Look first" in result.message) == ("precision_limit", False)


def test_minimize_names_rows_as_the_call_does_and_its_result_pickles():
    rows = [NonlinearConstraint(np.sum, 0, 99), LinearConstraint(np.eye(8), planted(np.full(8, 0.5), 5, 10), np.inf)]
    result = minimize(lambda x: x @ x, np.zeros(8), bounds=Bounds(0, 1), constraints=rows)
    assert first_name(result) == "row 5 of constraints[1]"
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert (twin.explain(), twin.keys()) == (result.explain(), result.keys())


def test_the_search_stays_in_the_bounds_and_out_of_the_counts_and_cannot_lose_the_result(monkeypatch):
    points, limit = [], np.inf

    def run():
        def fun(x):
            points.append(x)
            assert len(points) <= limit, "no more"
            return x @ x + 5 * abs(x[1] - 0.3)

        points.clear()
        return minimize(fun, np.ones(3), jac=lambda x: -x, bounds=Bounds(0.29, 1), maxiter=25)

    result = run()
    assert 0.29 <= np.min(points) <= np.max(points) <= 1
    assert result.nfev < len(points) < result.nfev + 120
    limit = result.nfev
    assert "AssertionError: no more" in " ".join(run().explain().split())
    monkeypatch.setattr(api, "explained", lambda problem, outcome, delta: outcome)
    assert run().nfev == len(points) == result.nfev


def test_pyomo_and_its_nl_file_give_their_own_names(gmcg):
    pe = pytest.importorskip("pyomo.environ")
    import gmcg_cli.pyomo  # noqa: F401

    m, demand = pe.ConcreteModel(), planted(daily(12), 7, 10)
    m.hour = pe.Block(range(12))
    for t, hour in m.hour.items():
        hour.made, hour.store = pe.Var(bounds=(0, 10)), pe.Var(bounds=(0, None))
        hour.balance = pe.Constraint(expr=hour.store == (m.hour[t - 1].store if t else 0) + hour.made - demand[t])
        hour.ramp = pe.Constraint(expr=hour.made - hour.store <= 50)
    m.cost = pe.Objective(expr=sum(hour.made**2 for hour in m.hour.values()))
    m.write("m.nl", io_options={"symbolic_solver_labels": True})
    assert "Look first at hour[7].balance" in str(
        pe.SolverFactory("gmcg").solve(m, load_solutions=False).solver.message
    )
    assert "Look first at hour[7].balance" in gmcg("run", "--problem", "m.nl").err


def test_a_violated_row_is_named_when_no_variable_is_left():
    pyo = pytest.importorskip("pyomo.environ")
    pytest.importorskip("gmcg_cli.pyomo")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.x.fix()
    m.f, m.loose, m.budget = pyo.Objective(expr=m.x**2), pyo.Constraint(expr=m.x >= 0), pyo.Constraint(expr=m.x >= 3)
    assert "Look first at budget: it is violated" in pyo.SolverFactory("gmcg").solve(m).solver.message
