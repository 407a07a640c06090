"""`gmcg_cli.pyomo`, through both of Pyomo's interfaces."""

import gc
import io
import pickle
import weakref
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from pyomo import gdp
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.expr import MaxExpression, MinExpression

from gmcg_cli._model.compiled.codegen import Program
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.outcome import MESSAGES
from gmcg_cli.pyomo import _new, _old, _problem, register
from gmcg_cli.pyomo._reading import problem_of
from tests.helpers import assert_derivatives
from tests.pyomo_helpers import near, projection, scalar

register("ipopt")


def old(model, **keywords):
    return pyo.SolverFactory("gmcg").solve(model, **keywords)


def new(model, options=None, **keywords):
    keywords = {"raise_exception_on_nonoptimal_result": False} | keywords
    return NewFactory("gmcg").solve(model, solver_options=options or {}, **keywords)


def wrapped(model, **keywords):
    return pyo.SolverFactory("ipopt_v2").solve(model, **keywords)


def point(m):
    return [variable.value for variable in m.component_data_objects(pyo.Var)]


@pytest.mark.parametrize("solve", [old, new, wrapped])
@pytest.mark.parametrize("sense", [1, -1])
def test_values_and_multipliers(solve, sense):
    m = projection(sense)
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert pyo.check_optimal_termination(solve(m))
    assert point(m) == near([1.5, 0, 0.5, 2])
    assert [sense * m.dual[c] for c in (m.total, m.cap, m.loose)] == near([-1, -1, 0])
    for suffix, truth in (m.ipopt_zL_out, [0, 3, 0]), (m.ipopt_zU_out, [-2, 0, 0]), (m.rc, [-2, 3, 0]):
        assert [sense * suffix[v] for v in m.x.values()] == near(truth)
    assert m.y not in m.ipopt_zL_out and not m.y.stale


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start(sense):
    m = projection(sense)
    old(m)
    m.ipopt_zL_in, m.ipopt_zU_in = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert old(m, options={"warm_start_init_point": "yes"}).solver.iterations == 0
    assert old(m, options={"warm_start_init_point": "no"}).solver.iterations > 0


ENDINGS = [
    (lambda: scalar(lambda x: x**2, lambda x: x**2 == -1), {}, "infeasible", "locallyInfeasible"),
    (lambda: scalar(lambda x: -(x**2)), {}, "unbounded", "unbounded"),
    (projection, {"max_iter": 1}, "maxIterations", "iterationLimit"),
    (projection, {"max_cpu_time": 1e-9}, "maxTimeLimit", "maxTimeLimit"),
    (lambda: scalar(constraint=lambda x: x**2 == 2), {"tol": 1e-30}, "minStepLength", "minStepLength"),
    (lambda: scalar(pyo.log, start=-1.0), {}, "internalSolverError", "error"),
]


@pytest.mark.parametrize(("build", "options", "in_old", "in_new"), ENDINGS)
def test_the_last_point_loads_after_any_failure(build, options, in_old, in_new):
    models = [build() for _ in range(4)]
    results = old(models[0], options=options)
    assert (results.solver.termination_condition.value, pyo.check_optimal_termination(results)) == (in_old, False)
    assert new(models[1], options).termination_condition.name == in_new
    results, loader = (
        old(models[2], options=options, load_solutions=False),
        new(models[3], options, load_solutions=False),
    )
    assert point(models[2]) == point(models[3]) == point(build())
    models[2].solutions.load_from(results)
    loader.solution_loader.load_vars()
    assert all(point(m) == point(models[0]) for m in models)


def test_every_status_has_a_termination_condition():
    assert set(_old._CONDITIONS) == set(_new._CONDITIONS) == set(MESSAGES)


def test_a_failure_is_told_in_the_users_names(capsys):
    m = scalar(start=-1.0)
    m.plant = pyo.Block([1, 2])
    m.plant[1].fine, m.plant[2].root = pyo.Constraint(expr=m.x <= 5), pyo.Constraint(expr=m.x**0.5 == 1)
    assert "plant[2].root" in old(m, tee=True, load_solutions=False).solver.message
    assert "plant[2].root" in capsys.readouterr().out
    with pytest.raises(NoOptimalSolutionError, match=r"plant\[2\]\.root"):
        NewFactory("gmcg").solve(m)


def test_the_log_and_the_time_limit_as_arguments(capsys, tmp_path):
    old(projection(), logfile=tmp_path / "log", options={"linear_solver": "ma57"}, symbolic_solver_labels=True)
    results = new(projection(), tee=(stream := io.StringIO()))
    assert capsys.readouterr().out == "" and "no effect: linear_solver" in (tmp_path / "log").read_text()
    assert "converged after" in results.solver_log and stream.getvalue() == results.solver_log
    assert results.incumbent_objective == near(7.5)
    assert old(projection(), timelimit=1e-9).solver.termination_condition == "maxTimeLimit"
    assert new(projection(), time_limit=1e-9).termination_condition.name == "maxTimeLimit"


@pytest.mark.parametrize("solve", [old, new])
def test_ctrl_c_loads_the_last_iterate_and_goes_on_up(solve, monkeypatch):
    def interrupt(self):
        if self.work.nit == 2:
            raise KeyboardInterrupt

    solve(after_two := projection(), options={"max_iter": 2})
    monkeypatch.setattr(Run, "check_time", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(m := projection())
    assert point(m) == point(after_two) != point(projection())


def changeable():
    m = pyo.ConcreteModel()
    m.p, m.power = pyo.Param([0, 1], initialize=2, mutable=True), pyo.Param(initialize=2, mutable=True)
    m.x, m.y, m.k = pyo.Var(initialize=1, bounds=(-9, 4 * m.p[1])), pyo.Var(initialize=1), pyo.Var(initialize=3)
    m.k.fix()
    m.inner = pyo.Expression(expr=m.x - m.k)
    m.outer = pyo.Expression(expr=m.inner**m.power)
    m.f = pyo.Objective(expr=m.outer + (m.y - 1) ** 2)
    m.line = pyo.Constraint(expr=m.p[0] * m.x + m.y == pyo.sqrt(m.p[1]))
    m.side = pyo.Block()
    m.side.box = pyo.Constraint(expr=(m.p[1] / 10, m.y, 5))
    m.known = pyo.Constraint(expr=m.k <= 3)
    return m


NUMBERS = {
    "a coefficient": lambda m: m.p[0].set_value(5),
    "a coefficient to 0": lambda m: m.p[0].set_value(0),
    "limits": lambda m: m.p[1].set_value(0.1),
    "an exponent": lambda m: m.power.set_value(4),
    "a fixed value": lambda m: m.k.fix(0),
    "a bound": lambda m: m.x.setub(0.1),
    "a domain": lambda m: setattr(m.x, "domain", pyo.NonPositiveReals),
}
FORMULAS = {
    "fixing": lambda m: m.y.fix(0.5),
    "freeing": lambda m: m.k.unfix() or m.k.setlb(2) or m.k.setub(2.5),
    "a nested Expression": lambda m: m.inner.set_value(m.x + m.k),
    "a constraint's formula": lambda m: m.line.set_value(m.x == m.y),
    "a new constraint": lambda m: m.add_component("more", pyo.Constraint(expr=m.x <= 0)),
    "deactivating": lambda m: m.line.deactivate(),
    "deactivating a block": lambda m: m.side.deactivate(),
    "deleting": lambda m: m.del_component(m.line),
    "the objective": lambda m: m.f.set_value(m.f.expr + 50 * m.x),
    "the sense": lambda m: m.f.set_sense(pyo.maximize),
}


@pytest.mark.parametrize("change", NUMBERS | FORMULAS)
def test_solving_again_is_as_solving_afresh_and_compiles_only_new_formulas(change, monkeypatch):
    monkeypatch.setattr(_problem, "_SMALL", 0)
    old(m := changeable())
    before = m.f()
    (NUMBERS | FORMULAS)[change](m)
    afresh, programs, build = m.clone(), [], Program.__init__
    pyo.assert_optimal_termination(old(afresh))
    monkeypatch.setattr(Program, "__init__", lambda *given: programs.append(build(*given)))
    pyo.assert_optimal_termination(old(m))
    assert (point(m), len(programs)) == (point(afresh), change in FORMULAS)
    assert abs(m.f() - before) > 0.01


def test_a_small_model_that_is_built_again_compiles_nothing_and_keeps_its_own_numbers(monkeypatch):
    old(projection())
    with monkeypatch.context() as patch:
        patch.delattr(Program, "__init__")
        old(m := projection(total=1))
    assert point(m) == near([1, 0, 0, 2])
    assert new(projection(scale=2)).incumbent_objective == near(15)


def test_what_was_read_is_not_pickled_and_goes_with_the_model():
    old(m := changeable())
    assert b"gmcg_cli" not in pickle.dumps(m)
    reading = weakref.ref(m._gmcg_reading)
    del m
    gc.collect()
    assert reading() is None


def test_a_row_of_fixed_variables_that_does_not_hold_is_named():
    m = changeable()
    m.k.fix(4)
    results = old(m)
    assert (results.solver.termination_condition, "known" in results.solver.message) == ("infeasible", True)


def test_a_term_that_a_fixed_variable_switches_off_may_be_undefined():
    m = scalar(lambda x: (x + 2) ** 2, start=-1)
    m.off = pyo.Var(domain=pyo.Binary)
    m.c = pyo.Constraint(expr=pyo.log(m.x) * (1 - m.off) >= 0)
    for off, start, best in (1, -1, -2), (0, 3, 1):
        m.off.fix(off)
        m.x.value = start
        pyo.assert_optimal_termination(old(m))
        assert m.x.value == near(best)


def test_a_model_with_everything_fixed():
    m = scalar(lambda x: x**2, lambda x: x >= 1)
    m.x.fix(2)
    assert new(m).incumbent_objective == 4


def test_every_kind_of_expression_has_pyomos_value():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(initialize=0.3, units=pyo.units.m), pyo.Var(initialize=0.7)
    m.huge, m.plain = pyo.Param(initialize=6e23, mutable=True), pyo.Param(initialize=3)
    a, b, deep = m.a, m.b, m.a
    for _ in range(3000):
        deep = b * pyo.cos(deep)
    functions = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh"
    bodies = [getattr(pyo, name)(a * b) for name in functions.split()]
    bodies += [pyo.acosh(b / a), abs(a - b), -(a**b), 2**a, a**2, b * pyo.floor(9 * a), pyo.ceil(-9 * a), deep]
    bodies += [
        MaxExpression((a, b, 0.5)),
        MinExpression((a, b)),
        m.huge * a / 1e23,
        m.plain * a + 2 * b + np.int64(1),
    ]
    bodies += [pyo.units.convert(a, pyo.units.cm), a / pyo.units.m, pyo.Expr_if(a >= b, pyo.log(-m.huge) * a, b)]
    conditions = a < b, a <= 0.2, a == b, pyo.inequality(0, a, 0.5), pyo.inequality(0, b, 0.5, strict=True)
    bodies += [pyo.Expr_if(condition, a**3, b**3) for condition in conditions]
    m.c = pyo.Constraint(range(len(bodies)), rule=lambda m, k: bodies[k] <= 99)
    with pytest.warns(UserWarning, match="uses ceil and floor"):
        problem = problem_of(m)
    truth = [0.7 if "log(- huge)" in str(body)[:99] else pyo.value(body) for body in bodies if body is not deep]
    found = [value for value, body in zip(problem.constraints(problem.x0), bodies, strict=True) if body is not deep]
    assert found == pytest.approx(truth, rel=1e-14)
    assert_derivatives(problem, problem.x0)


def test_scaling_factors_by_entry_and_by_component():
    m = projection()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.set_value(m.x, 10, expand=False)
    m.scaling_factor.update([(m.x[1], 3), (m.cap, 0.5), (m.f, 2)])
    scales = problem_of(m).scales().checked(problem_of(m))
    assert (scales.objective, list(scales.variables), list(scales.constraints)) == (2, [10, 3, 10, 1], [1, 0.5, 1])
    assert new(m).incumbent_objective == near(7.5) and m.dual[m.cap] == near(-1)


def test_a_block_alone_and_a_kernel_model():
    m = scalar(lambda x: x**2)
    m.part = pyo.Block()
    m.part.c = pyo.Constraint(expr=m.x**3 == 8)
    old(m.part)
    k = kernel.block()
    k.x, k.p, k.dual = (
        kernel.variable(value=1),
        kernel.parameter(3),
        kernel.suffix(direction=kernel.suffix.IMPORT_EXPORT),
    )
    k.f, k.c = kernel.objective(k.x**2), kernel.constraint(k.x >= k.p)
    for k.p.value in 3, 4:
        old(k)
        assert (m.x.value, k.x.value, k.dual[k.c]) == near((2, k.p.value, 2 * k.p.value))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.y, "domain", pyo.Integers), r"integer variables \(y\)"),
        (lambda m: m.add_component("g", pyo.Objective(expr=m.y)), "f and g are both active"),
        (lambda m: m.add_component("d", gdp.Disjunct()), "d is an active Disjunct"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "s is an active SOSConstraint"),
        (lambda m: m.y.fix(None), "y is fixed but has no value"),
        (lambda m: m.add_component("p", pyo.Param(mutable=True)) or m.f.set_value(m.p * m.y), "p has no value"),
        (lambda m: m.add_component("e", pyo.Expression()) or m.f.set_value(m.e + m.y), "Expression that is empty"),
        (lambda m: m.add_component("e", pyo.ExternalFunction(abs)) or m.f.set_value(m.e(m.y)), "external function e"),
        (lambda m: m.x[0].setlb(2), r"x\[0\] has crossed limits"),
        (lambda m: m.x[0].fix(2), r"x\[0\] is fixed at 2, outside its bounds"),
    ],
)
def test_a_model_that_cannot_be_solved(change, message):
    change(m := projection())
    with pytest.raises((ValueError, InfeasibleConstraintException), match=message):
        old(m)


@pytest.mark.parametrize(
    ("model", "keywords", "message"),
    [
        (projection, {"options": {"max_itr": 3}}, "did you mean 'max_iter'"),
        (projection, {"time_limit": 3}, "did you mean 'timelimit'"),
        (pyo.ConcreteModel, {}, "no variables"),
        (pyo.AbstractModel, {}, "create_instance"),
        (lambda: "model.nl", {}, "model or block"),
    ],
)
def test_a_bad_call(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        old(model(), **keywords)


@pytest.mark.parametrize(
    ("factory", "name"), [(pyo.SolverFactory, "ipopt"), (pyo.SolverFactory, "ipopt_v2"), (NewFactory, "ipopt")]
)
def test_a_solver_pickles_with_its_name_and_options(factory, name):
    solver = factory(name)
    (solver.options if factory is pyo.SolverFactory else solver.config.solver_options)["max_iter"] = 1
    twin = pickle.loads(pickle.dumps(solver))
    keywords = {"raise_exception_on_nonoptimal_result": False} if factory is NewFactory else {}
    results = twin.solve(projection(), **keywords)
    ending = results.termination_condition if keywords else results.solver.termination_condition
    assert (twin.name, ending.name) in (("ipopt", "iterationLimit"), ("ipopt", "maxIterations"))


def test_the_executable_is_the_command_unless_one_is_set():
    solver = pyo.SolverFactory("ipopt")
    assert Path(solver.executable()).stem == "gmcg"
    solver.set_executable("no/such/ipopt")
    assert solver.executable() == pyo.SolverFactory("ipopt", executable="no/such/ipopt").executable() == "no/such/ipopt"
    assert pyo.check_optimal_termination(solver.solve(projection()))


@pytest.mark.parametrize(("sense", "bound"), [(1, "upper_bound"), (-1, "lower_bound")])
def test_results_hold_the_objective(sense, bound):
    results = old(projection(sense), load_solutions=False)
    assert [entry["Value"] for entry in results.solution(0).objective.values()] == near([sense * 7.5])
    results = pickle.loads(pickle.dumps(old(projection(sense))))
    assert getattr(results.problem, bound) == near(sense * 7.5)


def test_the_results_of_a_failure_can_be_written():
    results = old(projection(), options={"max_iter": 1})
    results.write(ostream=(text := io.StringIO()))
    solver = pytest.importorskip("yaml").safe_load(text.getvalue())["Solver"][0]
    assert (solver["Iterations"], "Lagrangian" in solver["Termination message"]) == (1, True)
    assert results.problem.upper_bound == np.inf


def test_a_variable_fixed_outside_its_bounds_is_proven_infeasible():
    m = projection()
    m.x[0].fix(2)
    results = new(m, load_solutions=False)
    assert results.termination_condition.name == "provenInfeasible" and "x[0]" in results.extra_info.explanation
    with pytest.raises(NoSolutionError, match="outside its bounds"):
        results.solution_loader.load_vars()
    for kind in NoOptimalSolutionError, InfeasibleConstraintException:
        with pytest.raises(kind, match="outside its bounds"):
            NewFactory("gmcg").solve(m)
