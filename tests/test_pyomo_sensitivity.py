"""Derivatives of a Pyomo model's solution, against solving again and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from gmcg_cli.pyomo import inverse_hessian, sensitivity
from tests.helpers import assert_close


def solve(m, **options):
    return pyo.SolverFactory("gmcg").solve(m, options=options)


def plant(sense=pyo.minimize):
    """Params in the objective, a row, its limit and an active bound, alone and in formulas; and a fixed variable."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param([1, 2, 3], initialize={1: 1.0, 2: 2.0, 3: 0.7}, mutable=True)
    m.feed = pyo.Var(initialize=0.4)
    m.feed.fix()
    m.x = pyo.Var([1, 2, 3], initialize=1, bounds=lambda m, i: (0.1, m.p[3] ** 2 if i == 3 else None))
    m.cost = pyo.Expression(expr=sum((m.x[i] - 2 * m.p[i]) ** 2 for i in m.x) + m.feed * m.x[1] * pyo.log(m.x[1]))
    m.goal = pyo.Objective(expr=int(sense) * m.cost, sense=sense)
    m.mix = pyo.Constraint(expr=m.x[1] * m.x[2] + m.feed * m.x[3] <= pyo.exp(m.p[1]) + m.p[2])
    m.idle = pyo.Constraint(expr=m.x[1] >= -m.p[1])
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_against_solving_again(sense):
    m = plant(sense)
    solve(m)
    outputs, inputs = [*m.x.values(), m.goal, m.x[1] * m.p[2], m.feed], [*m.p.values(), m.feed]
    found = sensitivity(m, [m.x, *outputs[3:]], [m.p, m.feed])
    assert list(found.index) == ["x[1]", "x[2]", "x[3]", "goal", str(outputs[4]), "feed"]
    assert list(found.columns) == ["p[1]", "p[2]", "p[3]", "feed"]
    assert_close(sensitivity(m, m.goal, [m.p, m.feed]).to_numpy(), found.loc[["goal"]].to_numpy(), 1e-9)
    for each in inputs:
        kept, ends = each.value, []
        for step in 1e-4, -1e-4:
            each.value = kept + step
            solve(m, tol=1e-11)
            ends.append(np.array([pyo.value(output) for output in outputs]))
        each.value = kept
        assert_close(found[each.name].to_numpy(), (ends[0] - ends[1]) / 2e-4, 1e-5)


def test_it_describes_the_last_solve():
    m = plant()
    SolverFactory("gmcg").solve(m, load_solutions=False)
    before = sensitivity(m, m.x, [m.p, m.feed])
    solve(m, obj_scaling_factor=10)
    m.p[1], m.p[3], m.feed.value, m.x[1].value = 5, 5, 5, 5
    m.feed.unfix()
    m.x[2].fix(9)
    assert_close(sensitivity(m, m.x, [m.p, m.feed]).to_numpy(), before.to_numpy(), 1e-8)
    m.mix.set_value(m.x[1] <= 1)
    with pytest.raises(ValueError, match="edited since"):
        sensitivity(m, m.x, m.p)


def test_the_covariance_of_a_fit():
    t, m = np.linspace(0, 1, 12), pyo.ConcreteModel()
    m.theta = pyo.Var(["level", "slope"])
    m.misfit = pyo.Objective(expr=-sum((m.theta["level"] + m.theta["slope"] * s - s**2) ** 2 for s in t.tolist()) / 2)
    solve(m, obj_scaling_factor=-1)
    found, design = inverse_hessian(m, m.theta), np.column_stack([np.ones(12), t])
    assert list(found.index) == list(found.columns) == ["theta[level]", "theta[slope]"]
    assert_close(found.to_numpy(), np.linalg.inv(design.T @ design), 1e-10)
    assert inverse_hessian(m, m.theta["slope"]).shape == (1, 1)


def test_a_term_that_is_switched_off():
    m = pyo.ConcreteModel()
    m.on, m.aim = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=3, mutable=True)
    m.x, m.y, m.z = pyo.Var(), pyo.Var(initialize=1), pyo.Var(initialize=-1)
    m.off = pyo.Param(initialize=0, mutable=True)
    m.goal = pyo.Objective(expr=(m.x - m.aim) ** 2 + m.on * m.x * m.y + m.off * pyo.log(m.z))
    solve(m)
    assert sensitivity(m, m.x, m.aim).iloc[0, 0] == pytest.approx(1)
    with pytest.raises(ValueError, match="differ in y"):
        sensitivity(m, m.x, m.on)


def test_a_block_keeps_the_values_of_outer_params():
    m = pyo.ConcreteModel()
    m.p, m.b = pyo.Param(initialize=2, mutable=True), pyo.Block()
    m.b.y = pyo.Var([1, 2], [3])
    m.b.goal = pyo.Objective(expr=sum((y - m.p**2) ** 2 for y in m.b.y.values()))
    solve(m.b)
    m.p = 5
    assert sensitivity(m.b, m.b.y[:, 3], m.p).to_numpy().ravel() == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda x, p: p * x <= 0, "weakly active"),
        (lambda x, p: p * x == 0, "dependent"),
        (lambda x, p: x == pyo.Expr_if(p == 0, 0, (pyo.exp(p) - 1 - p) / p), "kink or a jump"),
        (lambda x, p: x == pyo.Expr_if(p >= 0, 1e7 + 4, 1e7), "kink or a jump"),
    ],
)
def test_a_param_at_a_switch_is_refused(row, message):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.goal, m.row = pyo.Objective(expr=(m.x - 1) ** 2), pyo.Constraint(expr=row(m.x, m.p))
    solve(m)
    with pytest.raises(ValueError, match=message):
        sensitivity(m, m.x, m.p)


def test_mistakes_are_named():
    m = plant()
    m.k, m.ks, m.spare = pyo.Param(initialize=1), pyo.Param([1], initialize=1), pyo.Var()
    with pytest.raises(ValueError, match="has not been solved"):
        sensitivity(m, m.x, m.p)
    solve(m)
    for arguments, message in (
        ((m, m.x, m.x[1]), r"x\[1\] was not fixed"),
        ((m, m.x, m.k), "mutable=True"),
        ((m, m.x, m.ks), "mutable=True"),
        ((m, m.x, m.ks[1]), "mutable=True"),
        ((m, m.x, 2 * m.p[1]), "is neither"),
        ((m, m.mix, m.p), "mix is no variable"),
        ((m, "x", m.p), "'x' is no variable"),
        ((m, m.x[1] >= 1, m.p), "is no variable"),
        ((m, m.x, (twin := m.clone()).p), "another model"),
        ((m, [], m.p), "empty"),
        ((m, m.spare, m.p), "spare is in no active"),
        ((twin, m.x, m.p), "has not been solved"),
    ):
        with pytest.raises(ValueError, match=message):
            sensitivity(*arguments)
    m.x[3].setub(2 * m.p[3])
    with pytest.raises(ValueError, match=r"limits of x\[3\] have been edited"):
        sensitivity(m, m.x, m.p)
    solve(m, max_iter=1)
    with pytest.raises(ValueError, match="ended as iteration_limit"):
        inverse_hessian(m, m.x)
