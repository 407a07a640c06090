"""How a conflict is shown and ordered, and what an account must not say."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.mistakes.planting import Mistake
from benchmarks.mistakes.trial import cases, score
from gmcg_cli import Model
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve


def account_of(model):
    """On one line, after a check that it fits a screen."""
    account = model.solve().explain()
    assert len(account.splitlines()) <= 24
    assert max(map(len, account.splitlines())) < 80
    return " ".join(account.split())


def chief(model):
    return re.search(r"Look first at (?:the bound |the fixed )?(\w+)", account_of(model))[1]


def pyomo_account(model):
    pyo = pytest.importorskip("pyomo.environ")
    pytest.importorskip("gmcg_cli.pyomo")
    results = pyo.SolverFactory("gmcg").solve(model, load_solutions=False)
    return " ".join(str(results.solver.termination_message).split())


def journey(steps):
    """The speed limit has been divided by 3.6 once too often."""
    model, h = Model(), 100 / steps
    place = model.variables(steps + 1, np.linspace(0, 1000, steps + 1), name="place")
    speed = model.variables(steps + 1, 10, name="speed")
    push = model.variables(steps, lower=-1, upper=1, name="push")
    model.constrain(place[1:] == place[:-1] + h * speed[:-1], name="move")
    model.constrain(speed[1:] == speed[:-1] + h * push, name="newton")
    model.constrain(speed <= 20 / 3.6, name="limit")
    model.constrain(place[0] == 0, speed[0] == 0, name="depart")
    model.constrain(place[steps] == 1000, name="arrive")
    model.minimize(h * push**2)
    return model


@pytest.mark.parametrize("steps", [50, 600])  # the second is too wide for the linear program
def test_every_array_has_a_line_and_the_specifications_come_first(steps):
    arrays = re.findall(r"^  ([a-z]+)", journey(steps).solve().explain(), re.MULTILINE)
    assert arrays[:2] == ["limit", "arrive"]
    assert {"move", "depart"} < set(arrays)


def test_the_figure_for_an_array_is_how_far_all_its_entries_must_give():
    model = Model()
    x = model.variables(20, name="x")
    model.constrain(x <= 1, name="cap")
    model.constrain(x.sum() >= 60, name="order")
    assert re.search(r"order 40 cap\[\d+\] and 19 like it 2 ", account_of(model))


def test_scalar_rows_beyond_the_table_are_still_named():
    model = Model()
    x = model.variables(21, name="x")
    for k in range(20):
        model.constrain(x[k + 1] == x[k], name=f"pipe{k}")
    model.constrain(x[0] == 1, name="source")
    model.constrain(x[20] >= 2, name="order")
    account = account_of(model)
    assert chief(model) == "order"
    assert len(set(re.findall(r"pipe\d+", account))) == 20


def test_a_specification_is_found_among_hundreds_of_unnamed_rows_and_all_are_counted():
    model = Model()
    x = model.variables(301)
    model.constrain(x[0] == 0)
    for k in range(300):
        model.constrain(x[k + 1] == x[k])
    model.constrain(x[300] <= -2)
    account = account_of(model)
    assert "Look first at constraint 301, which conflicts with 301 constraints." in account
    named = set(re.findall(r"constraint \d+", account.partition("The returned point")[0]))
    assert f"and {302 - len(named)} more." in account


def test_unnamed_arrays_are_not_compared_with_each_other():
    model = Model()
    x = model.variables(10, upper=50)
    model.constrain(x[:9] >= 1)
    model.constrain(x[9:] >= 100)
    assert "neighbours" not in account_of(model)
    model = Model()
    parts = [model.variables(size, upper=upper) for size, upper in ((5, 100), (1, 1), (5, 100))]
    model.constrain(parts[1] >= 2)
    assert "neighbours" not in account_of(model)


def test_unlike_rows_under_one_name_are_not_compared():
    model = Model()
    x, y = model.variables(6, name="x"), model.variables((), upper=50, name="y")
    model.constrain([*(x[k] >= 1 for k in range(6)), y >= 100], name="rules")
    assert "neighbours" not in account_of(model)


def test_a_lone_sink_and_a_final_bound_are_no_oddities():
    model, last = Model(), np.arange(9) == 8
    flow = model.variables(10, upper=5, name="flow")
    model.constrain(flow[:-1] - flow[1:] == 7.0 * (np.arange(9) == 4), name="node")
    model.constrain(flow[9] >= 0, name="outlet")
    assert "neighbours" not in account_of(model)
    model = Model()
    level = model.variables(9, lower=np.where(last, 8, 1), name="level")
    model.constrain(level[8] <= 5, name="rim")
    assert "neighbours" not in account_of(model)


def test_an_odd_number_that_eases_the_conflict_is_not_accused():
    model = Model()
    x = model.variables(9, upper=np.where(np.arange(9) == 4, 50, 5), name="x")
    model.constrain(x.sum() >= 900, name="order")
    assert (chief(model), "neighbours" in account_of(model)) == ("order", False)


def test_the_limit_that_is_in_every_conflict_comes_first():
    model = Model()
    level = model.variables(8, name="level")
    model.constrain(level[7] >= 2, name="goal")
    model.constrain(level[0] == 0.5, name="begin")
    model.constrain(level <= 0.3, name="rim")
    assert chief(model) == "rim"


@pytest.mark.parametrize(("start", "name"), [(80, "budget"), (8, "order")])
def test_the_limit_that_is_far_from_the_start_comes_first(start, name):
    model = Model()
    x = model.variables((), start, name="x")
    model.constrain(x >= 90, name="order")
    model.constrain(x <= 9, name="budget")
    assert chief(model) == name


def test_a_careless_start_does_not_outweigh_an_odd_number():
    model = Model()
    x = model.variables(9, 1e-7, upper=np.where(np.arange(9) == 4, 0.5, 5), name="x")
    model.constrain(x.sum() >= 44, name="order")
    assert "Look first at the bound x[4] <= 0.5" in account_of(model)


def test_a_requirement_comes_before_a_given_value_and_a_capacity_before_the_dynamics():
    model = Model()
    x = model.variables((), name="x")
    model.constrain(x == 10, name="given")
    model.constrain(x <= 5, name="permit")
    assert chief(model) == "permit"
    model = Model()
    store, made = model.variables(13, name="store"), model.variables(12, upper=1, name="made")
    model.constrain(store[1:] == store[:-1] + made - 8, name="balance")
    model.constrain(store[12] == store[0], name="cycle")
    assert chief(model) == "made"


@pytest.mark.parametrize(("start", "sign", "amount", "name"), [(0, 1, -5, "given"), (3, -1, 5, "splitter")])
def test_a_slip_of_sign(start, sign, amount, name):
    model = Model()
    feed, out = model.variables((), start, name="feed"), model.variables((), start, name="out")
    model.constrain(out >= 0, name="outlet")
    model.constrain(out == sign * feed, name="splitter")
    model.constrain(feed == amount, name="given")
    assert chief(model) == name


def test_no_other_start_is_advised_where_none_can_help():
    model = Model()
    flow = model.variables(3, lower=0, name="flow")
    model.constrain(flow.sum_by([0, 1, 1], 3) == [2, 3, 4], name="node")
    assert "node[2]: it is violated by 4, and has no free variable" in account_of(model)
    assert "start" not in account_of(model) + account_of(journey(50))
    model = Model()
    model.constrain(model.variables(()) ** 2 <= -1, name="impossible")
    assert "start" not in account_of(model).partition("Look first at impossible")[2]


def test_another_start_is_still_advised_on_a_plateau():
    model = Model()
    x, y = model.variables((), name="x"), model.variables((), upper=0, name="y")
    model.constrain(np.exp(-((x - 555) ** 2)) + y >= 0.5, name="peak")
    assert "try another start" in account_of(model)


def reactor(start):
    model = Model()
    rate, kelvin = model.variables((), 1, name="rate"), model.variables((), start, name="kelvin")
    model.constrain(rate == 5e6 * np.exp(-5000 / kelvin), name="arrhenius")
    model.constrain(rate >= 3, name="order")
    model.minimize(rate + 0.05 * kelvin)
    return model


def test_a_start_that_makes_a_row_flat_is_named():
    problem = CompiledModel(reactor(20))
    at_start = solve(problem, "auto", Options(max_iter=0), explain=False)
    outcome = explained(problem, replace(at_start, status="infeasible"), 1e-6)
    assert "Look first at kelvin, which starts at 20: there it has no effect on arrhenius." in outcome.message


def test_a_start_on_a_pole_is_named():
    problem = CompiledModel(reactor(0))
    at_start = solve(problem, "auto", Options(max_iter=0), explain=False)
    outcome = explained(problem, replace(at_start, status="unbounded", x=np.array([5e6, -1e18])), 1e-6)
    assert "The start kelvin = 0 lies on a pole of arrhenius." in outcome.account


def test_rows_that_collocation_generated_come_last_and_a_fixed_value_is_named():
    pyo, dae = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.dae")
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.dx = dae.DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == -(m.x[t] ** 3))
    m.x[0].fix(1)
    m.goal = pyo.Constraint(expr=m.x[1] >= 0.9)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=6, ncp=3)
    account = pyomo_account(m)
    assert re.search(r"first at goal,.* give: goal \S+ decay\[.* dx_disc_eq\[.* x\[0\] = 1 ", account)
    assert "neighbours" not in account
    m.decay.deactivate()
    m.rest = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == 0)
    m.goal.set_value(m.x[1] >= 2)
    assert re.search(r"give: goal \S+ rest\[.* dx_disc_eq\[", pyomo_account(m))


def test_a_mistyped_fixed_value_comes_first():
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.feed, m.top, m.bottom = pyo.Var(), pyo.Var(initialize=4), pyo.Var(initialize=6)
    m.feed.fix(1000)
    m.split = pyo.Constraint(expr=m.top + m.bottom == m.feed)
    m.condenser, m.reboiler = pyo.Constraint(expr=m.top <= 5), pyo.Constraint(expr=m.bottom <= 8)
    assert re.search(r"first at the fixed feed = 1000,.* feed = 1000 987 ", pyomo_account(m))


def test_the_manual_shows_what_its_example_prints(capsys):
    page = (Path(__file__).parents[1] / "docs" / "failures.md").read_text()
    code, printed = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", page, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == printed


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ("Look first at cap[2], which conflicts with goal.", (True, True, False)),
        ("Look first at goal, which conflicts with cap[2].", (True, False, False)),
        ("Look first at cap[3], which conflicts with goal: its constant is 5.", (False, False, True)),
        ("Look first at x_disc_eq[1], which conflicts with goal.", (False, False, True)),
    ],
)
def test_the_trial_scores_an_account(findings, expected):
    assert score(f"infeasible\n\n{findings}", {"cap", "goal", "x_disc_eq"}, Mistake("", ["cap[2]"]))[1:] == expected


def test_a_network_of_the_trial():
    assert [each[1:] for _, _, each in cases("pipes")] == 5 * [(True, True, False)]
