"""A model in Pyomo's process is what Pyomo's writer makes of it."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest

from gmcg_cli._model.compiled.codegen import Program
from gmcg_cli._model.nl.problem import NlProblem
from gmcg_cli.pyomo import _problem
from gmcg_cli.pyomo._expressions import Translator
from gmcg_cli.pyomo._reading import problem_of
from tests.pyomo_helpers import near, scalar

SMOOTH = pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, lambda a: -a, lambda a: a**2, lambda a: pyo.exp(a / 9)
PARTIAL = pyo.log, pyo.log10, pyo.sqrt, pyo.asin, pyo.acos, pyo.atanh, pyo.acosh, lambda a: 1 / a, lambda a: a**-1.5


class RandomModel:
    """Its formulas are defined everywhere, but for terms that `off` = 0 and `shut` = 1 switch off."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.m = m = pyo.ConcreteModel()
        m.x = pyo.Var(range(9), bounds=(-3, 3), initialize=lambda m, i: self.random.uniform(-2, 2))
        m.k, m.shut = pyo.Var(range(2), initialize=0.5), pyo.Var(domain=pyo.Binary, initialize=1)
        m.k.fix()
        m.shut.fix()
        m.p = pyo.Param(range(3), mutable=True, initialize=1)
        m.off, m.unset = pyo.Param(mutable=True, initialize=0), pyo.Var()
        m.unset.fix()
        m.far = pyo.Param(mutable=True, initialize=np.inf)
        m.shared = pyo.Expression(range(2), initialize=lambda m, i: m.x[i] * m.p[i] + pyo.sin(m.x[2]))
        m.f = pyo.Objective(expr=self.formula(3) + m.x[0] ** 2, sense=self.random.choice([pyo.minimize, pyo.maximize]))
        m.unit = pyo.Block(range(5))
        for unit in m.unit.values():
            lower, upper = self.random.choice([(None, 5), (m.p[0] - 9, None), (-9, m.p[1] + 9), (-m.far, m.far)])
            unit.row = pyo.Constraint(expr=(lower, self.formula(3) + m.x[0], upper))
        m.rows = pyo.Reference(m.unit[:].row)
        self.random.choice([m.unit[0], m.unit[1].row]).deactivate()

    def draw_numbers(self):
        for i in self.m.p:
            self.m.p[i] = self.random.choice([0, 0, 1, -1.5, 2])
        for k in self.m.k.values():
            k.fix(self.random.choice([0, 1, 0.5]))

    def constant(self):
        m, choice = self.m, self.random.choice
        p, k = m.p[choice(range(3))], m.k[choice(range(2))]
        return choice([p, k, 1 - k, p * m.p[0], 0.7, choice(SMOOTH)(k), pyo.log(1 + k), pyo.sqrt(k)])

    def formula(self, depth):
        m, choice = self.m, self.random.choice
        if not depth:
            return choice([*m.x.values(), *m.shared.values()])
        a, b, c = self.formula(depth - 1), self.formula(depth - 1), self.constant()
        zero, x = choice([m.off, 1 - m.shut, m.off * m.p[1], m.off * a + m.off * b]), m.x[choice(range(9))]
        undefined = choice([choice(PARTIAL)(b - 99), pyo.log(x - 4), pyo.log(m.off) * x, 1 / (x - x.value)])
        kinds = [
            a + b,
            a * b,
            c * a,
            a * c + b,
            c / (2 + a**2),
            c * x * pyo.log(2 + b**2),
            (2 + a**2) ** m.p[2],
            choice(SMOOTH)(a),
            pyo.Expr_if(m.k[0] >= c, a, b),
            pyo.Expr_if(x <= 0.1, a, b),
            a + zero * undefined,
            a + (1 - m.shut) * (m.unset * x),
            a + undefined * x * zero,
            a + pyo.sin(zero * x) * undefined,
            a + zero / (x - x.value),
            a * pyo.Expr_if(m.shut <= m.off, m.unset, m.p[1] + 3),
            pyo.Expr_if(m.shut <= 0, undefined, a),
        ]
        return choice(kinds)


def by_names(problem, variables, rows):
    """Everything that a solver sees at the start, for the variables and rows of these names."""
    x = problem.x0
    at = [[problem.variable_name(i) for i in range(problem.n)].index(name) for name in variables]
    on = [[problem.constraint_name(k) for k in range(problem.m)].index(name) for name in rows]
    u = np.zeros(problem.m)
    u[on] = np.cos(np.arange(len(on)))
    jacobian = problem.jacobian_pattern.matrix(problem.jacobian(x)).toarray()
    hessian = problem.hessian_pattern.matrix(problem.hessian(x, u), symmetric=True).toarray()
    c = problem.constraints(x)  # the writer moves a row's constant into its limits
    gaps = (c - problem.constraint_lower)[on], (problem.constraint_upper - c)[on]
    parts = problem.objective(x), problem.gradient(x)[at], *gaps, jacobian[on][:, at], hessian[at][:, at]
    return np.concatenate([np.ravel(part) for part in (*parts, x[at], problem.lower[at], problem.upper[at])])


@pytest.mark.parametrize("seed", range(8))
def test_a_random_model_is_the_one_in_its_nl_file(seed, tmp_path):
    model = RandomModel(seed)
    for _ in range(3):
        model.draw_numbers()
        model.m.write(str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
        written, read = NlProblem(tmp_path / "m.nl"), problem_of(model.m)
        variables = [written.variable_name(i) for i in range(written.n)]
        rows = [written.constraint_name(k) for k in range(written.m)]
        assert sorted(variables) == sorted(read.variable_name(i) for i in np.flatnonzero(read.lower < read.upper))
        assert sorted(rows) == sorted(row.name for row in read.rows if row.has_lb() or row.has_ub())
        np.testing.assert_allclose(
            by_names(read, variables, rows), by_names(written, variables, rows), rtol=1e-9, atol=1e-9, equal_nan=False
        )


def solve(model):
    pyo.assert_optimal_termination(results := pyo.SolverFactory("gmcg").solve(model))
    return results


@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.on * m.y * -6 * pyo.log(m.x),
        lambda m: m.on * 6 / m.x,
        lambda m: (m.on * m.y + m.on) * -3 * pyo.log(m.x),
        lambda m: (-6 * pyo.log(m.x) + 99) ** m.on,
    ],
)
def test_a_term_goes_and_comes_back_without_compiling(term, monkeypatch):
    monkeypatch.setattr(_problem, "_SMALL", 0)
    m = scalar()
    m.y, m.on = pyo.Var(initialize=1), pyo.Param(mutable=True, initialize=0)
    m.f, m.c = pyo.Objective(expr=(m.x + 2) ** 2 + term(m)), pyo.Constraint(expr=m.y == 1)
    solve(m)
    monkeypatch.delattr(Program, "__init__")
    for m.on, m.x.value, truth in (1, 2, 1), (0, 0, -2):
        solve(m)
        assert m.x.value == near(truth)


def test_the_variables_of_a_dropped_term_stay_as_they_are():
    m = scalar()
    m.on = pyo.Param(mutable=True, initialize=0)
    m.y, m.count = pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(domain=pyo.Integers, initialize=4)
    m.blank = pyo.Var(bounds=(2, 5))
    m.f = pyo.Objective(expr=(m.x - 2) ** 2 + m.on * (m.y + m.count + m.blank))
    m.idle = pyo.Constraint(expr=m.on * m.x == 0)
    solve(m)
    assert (m.x.value, m.y.value, m.count.value, m.blank.value) == (near(2), 1, 4, 2)
    m.on = 1
    with pytest.raises(ValueError, match=r"integer variables \(count\)"):
        solve(m)


def test_a_long_sum_under_a_param_keeps_the_hessian_sparse():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(800), initialize=1), pyo.Param(range(800), mutable=True, initialize=lambda m, i: i % 2)
    m.total = pyo.Expression(expr=sum(m.x.values()))
    m.f = pyo.Objective(expr=sum(m.p[i] * m.x[i] * pyo.log(m.x[i] / m.total) for i in m.x))
    problem = problem_of(m)
    assert problem.objective(problem.x0) == pytest.approx(m.f())
    assert len(problem.lifted().hessian_pattern.indices) < 4 * 800


def test_a_formula_that_an_expr_if_avoids_may_be_switched_off_elsewhere():
    m = scalar(start=-1)
    m.on, m.e = pyo.Param(mutable=True, initialize=0), pyo.Expression(expr=pyo.log(m.x))
    m.f = pyo.Objective(expr=(m.x + 2) ** 2 + pyo.Expr_if(m.x >= 1, m.e, 0) + m.on * m.e)
    solve(m)
    assert m.x.value == near(-2)


@pytest.mark.parametrize(
    ("value", "term", "message"),
    [
        (None, lambda m: pyo.Expr_if(m.p >= 1, m.x, -m.x), "p has no value"),
        (None, lambda m: pyo.Expr_if(m.x >= 2 * m.p, m.x, -m.x), "p has no value"),
        (None, lambda m: pyo.Expr_if(m.p >= 1, 2, 3) * m.x, "p has no value"),
        (None, lambda m: pyo.exp(m.p) * m.x, "p has no value"),
        ("high", lambda m: m.p * m.x, "p is 'high', which is not a real number"),
        (-1, lambda m: pyo.Expr_if(m.x >= pyo.log(m.p), m.x, -m.x), r"Expr_if is undefined, because log\(p\) is"),
    ],
)
def test_a_param_that_is_needed_must_be_a_number(value, term, message):
    m = scalar()
    m.p = pyo.Param(mutable=True, within=pyo.Any)
    if value is not None:
        m.p = value
    m.f = pyo.Objective(expr=m.x**2 + term(m))
    with pytest.raises(ValueError, match=message):
        solve(m)


def test_a_formula_of_params_may_switch_off_its_own_undefined_part():
    m = scalar()
    m.on, m.unset = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True)
    target = 2 + m.on * pyo.log(m.on) + pyo.Expr_if(m.on >= 1, m.unset, 1)
    m.f = pyo.Objective(expr=(m.x - target) ** 2)
    solve(m)
    assert m.x.value == near(3)


def test_references_add_nothing_and_can_carry_a_suffix():
    m = scalar()
    m.unit = pyo.Block([1])
    m.unit[1].f, m.unit[1].least = pyo.Objective(expr=m.x**2), pyo.Constraint(expr=m.x >= 2)
    m.goals, m.rows = pyo.Reference(m.unit[:].f), pyo.Reference(m.unit[:].least)
    m.dual, m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.set_value(m.rows, 10, expand=False)
    solve(m)
    assert m.dual[m.unit[1].least] == near(4)
    assert list(problem_of(m).scales().constraints) == [10]


def test_further_expressions_are_read_with_the_same_numbering():
    m = scalar()
    m.y, m.k, m.p = pyo.Var(), pyo.Var(), pyo.Param(mutable=True, initialize=2)
    m.k.fix(3)
    m.f = pyo.Objective(expr=(m.x - pyo.exp(m.p)) ** 2 + m.k * m.y**2)
    problem = problem_of(m)
    translator = Translator(problem.variables, problem.parameters, opened=True)
    assert (translator.position(m.k), translator.position(m.p), translator.position(m.x)) == (1, None, None)
    translator.add(m.y, m.f)
    translator.add(m.f.expr, m.f)
    assert (translator.position(m.k), translator.position(m.p), translator.graph()[1][0]) == (1, 2, 1)
