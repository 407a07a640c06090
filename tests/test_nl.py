""".nl files as Pyomo writes them."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

from gmcg_cli._model.catalogue import load
from gmcg_cli._solver.methods import METHODS
from tests.helpers import assert_close, assert_derivatives


@pytest.fixture
def model():
    """The maximum of 10 + a + b + 2 y on a^2 + b^2 = y z is 16, at a = b = 1."""
    m = pyo.ConcreteModel()
    m.a, m.b, m.y, m.z = pyo.Var(initialize=2), pyo.Var(initialize=0.5), pyo.Var(bounds=(2, 2)), pyo.Var(initialize=1)
    m.z.fix()
    m.square = pyo.Expression(expr=m.a**2 + m.b**2)
    m.circle = pyo.Constraint(expr=m.square == m.y * m.z)
    m.profit = pyo.Objective(expr=10 + m.a + m.b + 2 * m.y, sense=pyo.maximize)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.a] = 2.0
    return m


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("labels", [True, False])
def test_a_pyomo_maximisation_with_fixed_variables(gmcg, model, method, labels):
    model.write("m.nl", io_options={"symbolic_solver_labels": labels})
    record = gmcg("run", "--problem", "m.nl", "--method", method, "--format", "json", "--solution", "s.npz").json
    assert (record["status"], record["n"], record["m"]) == ("converged", 2, 1)
    saved = np.load("s.npz")
    assert_close([*saved["x"], *saved["u"], record["objective"]], [1, 1, 2, -0.5, 16])


def test_rounding_in_a_long_sum_does_not_stall_auto(gmcg):
    n, m = 20_000, pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=1.5)
    m.o = pyo.Objective(expr=sum((m.x[i] - 2) ** 4 for i in range(n)))
    m.pairs = pyo.Constraint(range(n // 2), rule=lambda m, i: m.x[2 * i] ** 2 + m.x[2 * i + 1] == 3)
    m.total = pyo.Constraint(expr=sum(m.x[i] for i in range(n)) == 1.3 * n)
    m.write("m.nl")
    record = gmcg("run", "--problem", "m.nl", "--format", "json").json
    assert record["status"] == "converged"
    assert record["nit"] < 8


def test_nl_values_are_pyomos(gmcg):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=lambda m, i: 0.3 + i / 7)
    m.e = pyo.Expression(expr=pyo.sin(m.x[0]) * m.x[1] + 2 * m.x[2] + 1)
    m.o = pyo.Objective(expr=m.e**2 + pyo.exp(m.x[2]) / m.x[0] - 3 * m.x[1])
    m.c = pyo.Constraint(expr=m.e * pyo.log10(m.x[1]) + pyo.sqrt(m.x[2]) + abs(m.x[0]) + pyo.tanh(m.x[0]) == 4)
    m.o.expr += pyo.Expr_if(m.x[0] <= m.x[1], pyo.asinh(m.e), m.x[0] ** 3)
    m.write("m.nl")
    problem = load("m.nl", 0)
    assert_close([problem.objective(problem.x0), *problem.constraints(problem.x0)], [m.o(), m.c.body()], 1e-14)
    assert_derivatives(problem, problem.x0)
    m.c.deactivate()
    m.write("free.nl")
    assert load("free.nl", 0).m == 0
    m.c.activate()
    m.o.deactivate()
    m.write("system.nl")
    assert load("system.nl", 0).objective(problem.x0) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.b, "domain", pyo.Integers), "integer variables (b)"),
        (lambda m: setattr(m.y, "domain", pyo.Integers), "integer variables (y)"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.a)), "2 objectives"),
    ],
)
def test_unsupported_nl_features_are_refused_by_name(gmcg, model, change, message):
    change(model)
    model.write("m.nl", io_options={"symbolic_solver_labels": True})
    assert message in gmcg("run", "--problem", "m.nl").refusal()


def test_an_nl_file_cut_anywhere_is_refused(gmcg, model):
    model.write("m.nl")
    lines = Path("m.nl").read_text().splitlines()
    for kept in range(len(lines)):
        Path("cut.nl").write_text("\n".join(lines[:kept]))
        assert "cut.nl" in gmcg("run", "--problem", "cut.nl").refusal()
