"""Parameters, against the same model with numbers in their place, and solving again without compiling."""

import copy
import json
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
from scipy import sparse

from gmcg_cli import Model, load_problem, minimize
from gmcg_cli._api.solution_files import write_solution
from gmcg_cli._model.compiled import code, grouping
from gmcg_cli._model.compiled.problem import CompiledModel
from tests.helpers import assert_close

A = np.array([[1.0, 0, 2, 0], [0, -1, 0, 3], [4, 0, 0, 1]])
X, FIRST, SECOND = np.array([0.3, 0.9, 0.5, 0.7]), np.array([1.0, 0.0, 1.0, 1.0]), np.array([2.0, 0.4, 3.0, 1.5])


def nested(x, p):
    formula = x[0]
    for i in range(700):
        formula = np.cos(formula) * x[i % 4] + p[i % 3]
    return formula


def scaled_often(x, p):
    formula = (x**2).sum()
    for i in range(12):
        formula = formula * p[i % 4] if i % 2 else formula / 1.5
    return formula


FORMULAS = {
    "entry by entry": lambda x, p: p * np.sin(p[::-1] * x) + x ** (p + 1) + np.exp(p) / (1 + x),
    "broadcast": lambda x, p: (p[:, None] * x[:2] - p[-1]) ** 2,
    "without a canonical form": lambda x, p: np.maximum(x, p) * np.log1p(p * x),
    "zero under a root": lambda x, p: np.sqrt(p * x),
    "scaled sums": lambda x, p: p[0] * (x**2).sum() + (A @ np.sin(x)) * p[1:] - (A @ x) / (1 + p[2]),
    "scaled often": scaled_often,
    "products": lambda x, p: p.reshape(2, 2) @ x[:2] ** 2 + (sparse.csr_array(A) @ p)[:2] + p @ x,
    "sums inside": lambda x, p: (x - p.mean()) ** 2 * np.exp(p @ x / 9),
    "a loop": lambda x, p: sum((x[i % 4] - i * p[i % 3]) ** 2 + x[i % 3] * x[0] + p[0] * x[1] for i in range(250)),
    "a scaled loop": lambda x, p: 3 - p[1] * sum(np.sin(i * x[i % 4]) + p[2] for i in range(250)) / (2 * p[0]),
    "a recurrence": lambda x, p: reduce(lambda s, i: p[i % 4] / 3 * s + x[i % 3] ** 2 - s / 9, range(60), x[3]),
    "interpreted": nested,
}


def evaluated(problem):
    u = np.cos(np.arange(problem.m))
    jacobian = problem.jacobian_pattern.matrix(problem.jacobian(X)).toarray()
    hessian = problem.hessian_pattern.matrix(problem.hessian(X, u, 0.5)).toarray()
    return problem.objective(X), problem.constraints(X), problem.gradient(X), jacobian, hessian


@pytest.mark.parametrize("name", FORMULAS)
def test_a_parameter_means_what_its_numbers_do(name):
    def build(given):
        model = Model()
        formula = FORMULAS[name](model.variables(4), given(model))
        model.minimize(formula)
        model.constrain(formula)
        return CompiledModel(model)

    problem = build(lambda model: model.parameter(FIRST))
    for view, values in (problem.at(SECOND), SECOND), (problem, FIRST):
        for ours, truth in zip(evaluated(view), evaluated(build(lambda model, v=values: v)), strict=True):
            assert_close(ours, truth, 1e-12)


@pytest.mark.parametrize("name", ["scaled sums", "a scaled loop"])
def test_a_sum_that_a_parameter_scales_is_compiled(name, monkeypatch):
    monkeypatch.setattr(grouping, "Tape", lambda *_: pytest.fail("interpreted"))
    model = Model()
    model.minimize(FORMULAS[name](model.variables(4), model.parameter(SECOND)))
    assert CompiledModel(model).objective(X) == pytest.approx(np.sum(FORMULAS[name](X, SECOND)))


def test_limits_follow_their_parameters():
    def limits(given):
        model = Model()
        p = given(model)
        x, y = model.variables((2, 4), lower=-p, upper=[[1], [2]]), model.variables(upper=p.sum())
        model.constrain(x[0] == p, p[::-1] <= x[1], x[1] >= 2)
        model.constrain(x[0, :3], lower=A @ p, upper=100)
        model.constrain(y <= np.sqrt(p))
        model.constrain(x[0, :0] <= p[:0])
        for i in range(4):
            model.constrain(i * p[i] >= x[1, i] ** 2)
        problem = CompiledModel(model).at(SECOND)
        sides = problem.lower, problem.upper, problem.constraint_lower, problem.constraint_upper
        return np.concatenate([*sides, problem.constraints(np.arange(9.0))])

    assert limits(lambda model: model.parameter(FIRST)) == pytest.approx(limits(lambda model: SECOND), rel=1e-15)


def box():
    """The solution is the target, clipped."""
    model = Model()
    target, low, high = model.parameter([3.0, -1.0, 1.0], name="target"), model.parameter(0), model.parameter(2)
    x = model.variables(3, lower=low, upper=high, name="x")
    model.minimize((x - target) ** 2)
    return model, x, target, low, high


@pytest.fixture
def builds(monkeypatch):
    found, program = [], code.Program
    monkeypatch.setattr(code, "Program", lambda loops: found.append(1) or program(loops))
    return found


def test_only_growth_compiles_again_and_a_result_keeps_its_values(builds):
    model, x, target, _, high = box()
    first = model.solve()
    target.value, high.value = [0.5, 9, -1], 4
    second = model.solve(start=first)
    target.value[0] += 1
    assert model.solve()[x] == pytest.approx([1.5, 4, 0], abs=1e-5)
    assert [*first[x], *second[x]] == pytest.approx([2, 0, 1, 0.5, 4, 0], abs=1e-5)
    assert (list(first[target]), first[2 * high], second[target[0]], high.value) == ([3, -1, 1], 4, 0.5, 4)
    assert len(builds) == 1
    model.constrain(x[0] <= model.parameter(1.0))
    assert model.solve(start=second)[x] == pytest.approx([1, 4, 0], abs=1e-5)
    assert len(builds) == 2


def test_values_may_fix_free_and_cross_limits():
    model, x, target, low, high = box()
    result = None
    for low.value, high.value in (1, 1), (0, 2), (2, 2), (-5, 1e20):
        result = model.solve(start=result)
        assert result.success
        assert result[x] == pytest.approx(np.clip(target.value, low.value, high.value), abs=1e-5)
        assert result.dual(x) == pytest.approx(2 * (target.value - result[x]), abs=1e-5)
    high.value = -6
    with pytest.raises(ValueError, match=r"x\[0\] has crossed limits: lower -5, upper -6"):
        model.solve(start=result)
    high.value = 0
    assert model.solve(start=result)[x] == pytest.approx([0, -1, 0], abs=1e-5)


def test_a_change_during_a_solve_waits_for_the_next():
    model, x, target, _, high = box()

    def meddle(_):
        target.value[:], high.value = 7, 8
        assert model.solve()[x] == pytest.approx(7, abs=1e-5)

    assert model.solve(callback=meddle)[x] == pytest.approx([2, 0, 1], abs=1e-5)


def test_threads_share_code_but_not_work(builds):
    model, x, target, _, _ = box()
    model.minimize(sum(0 * x[i % 3] for i in range(2000)))  # deeper than Python's recursion
    alone = model.solve()

    def work(k):
        twin, y, aim = copy.deepcopy((model, x, target))
        for step in range(5):
            aim.value = np.full(3, 0.1 * (k + step + 1))
            assert twin.solve(start=alone)[y] == pytest.approx(aim.value, abs=1e-4)
            assert list(copy.copy(model).solve()[x]) == list(model.solve()[x]) == list(alone[x])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(8)))
    assert len(builds) == 1


def test_a_solved_model_can_be_pickled():
    model, x, target, _, _ = box()
    model.solve()
    model, x, target = pickle.loads(pickle.dumps((model, x, target)))
    target.value = [1, 1, 9]
    assert model.solve()[x] == pytest.approx([1, 1, 2], abs=1e-5)


def test_a_problem_file_may_have_parameters(tmp_path):
    lines = "m = Model()", "p = m.parameter(3)", "m.minimize(p * m.variables(2, lower=-p))", "return m"
    (path := tmp_path / "p.py").write_text("from gmcg_cli import Model\ndef build():\n    " + "\n    ".join(lines))
    problem = load_problem(path)
    assert (problem.objective([1, 2]), list(problem.lower)) == (9, [-3, -3])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model, x, p: setattr(p, "value", 1.0), r"'target' has the shape \(3,\), but the new value has \(\)"),
        (lambda model, x, p: setattr(p, "value", [1, np.inf, 1]), "must be finite"),
        (lambda model, x, p: setattr(p, "value", x), "real numbers|no array of numbers"),
        (lambda model, x, p: setattr(p, "value", None), "real numbers"),
        (lambda model, x, p: (p.value.fill(np.nan), model.solve()), r"finite, but target\[0\]"),
        (lambda model, x, p: model.parameter([1j]), "real numbers"),
        (lambda model, x, p: model.parameter([[1], [1, 2]]), "different lengths"),
        (lambda model, x, p: model.parameter([]), "positive size"),
        (lambda model, x, p: model.parameter(1, name="target"), "already"),
        (lambda model, x, p: model.constrain(p <= 1), "no variable"),
        (lambda model, x, p: model.variables(3, upper=x), "no variables"),
        (lambda model, x, p: model.variables(2, upper=p), "does not fit"),
        (lambda model, x, p: model.variables(3, start=p), "start must be a number"),
        (lambda model, x, p: Model().variables(3, upper=p), "another Model"),
        (lambda model, x, p: (model.variables(3, lower=np.sqrt(p)), model.solve()), "no number satisfies"),
        (lambda model, x, p: model.solve()[model.parameter(1)], "parameters that were added after"),
        (lambda model, x, p: model.solve().dual(model.constrain(x <= 9)), "added after"),
        (lambda model, x, p: box()[0].solve().dual(model.constrain(x <= 9)), "another Model"),
        (lambda model, x, p: box()[0].solve()[model.constrain(x <= 9)], "use result.dual"),
        (lambda model, x, p: model.solve().dual(2 * x), "what constrain"),
        (lambda model, x, p: model.solve().dual(x <= 1), "what constrain"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake(*box()[:3])


@pytest.mark.parametrize("sign", [1, -1])
def test_duals_come_in_their_own_shape(sign):
    model, target = Model(), np.arange(6.0).reshape(2, 3)
    x, y = model.variables((2, 3)), model.variables(2, lower=1, outside=5.0)
    (model.minimize if sign > 0 else model.maximize)(sign * (((x - target) ** 2).sum() + (y**2).sum()))
    single = [model.constrain(x[0, i] == model.parameter(1.0)) for i in range(3)]
    pair = model.constrain(x[1] <= 3.5, x[1] >= 3.25)
    result = model.solve()
    assert result.dual(single) == pytest.approx(sign * np.array([-2, 0, 2]), abs=1e-5)
    assert result.dual(pair) == pytest.approx(sign * np.array([[0, -0.5], [1, 0], [3, 0]]), abs=1e-4)
    assert [*result.dual(y[[1, 2]]), result.dual(y[0]), result.dual(y[-1])] == pytest.approx([-2 * sign, 0] * 2, 1e-5)


def named(*names):
    """An array of 2 for each name, whose solution is the length of that name. None stands for no name."""
    model, arrays = Model(), {}
    for name in names:
        arrays[name] = x = model.variables(2, start=-1.0, name=name)
        model.minimize(len(str(name)) * x)
        model.constrain(x >= len(str(name)), name=name)
    return model, arrays


@pytest.mark.parametrize("names", [("bb", None, "a"), ("bb",), (None, "new", "bb", "a"), ("a", None, "bb", "new")])
def test_a_start_is_matched_by_name(names):
    first = named("a", None, "bb")[0].solve() if None in names else named("a", "bb")[0].solve()
    model = named(*names)[0]
    for start in first, pickle.loads(pickle.dumps(first)):
        result = model.solve(start=start, max_iter=0)
        known = np.array([0 if name == "new" else len(str(name)) for name in names]).repeat(2)
        assert result.x == pytest.approx(np.where(known, known, -1), abs=1e-5)
        assert result.u == pytest.approx(-known, abs=1e-5)


def test_a_start_that_does_not_match_says_so():
    first = named("a", "bb")[0].solve()
    with pytest.warns(UserWarning, match="has (variables|constraints) 'bb' and no 'cc'"):
        assert named("cc", "a")[0].solve(start=first, max_iter=0).x == pytest.approx([2, 2, 1, 1], abs=1e-5)
    with pytest.raises(ValueError, match="4 variables cannot be matched with the model's 2"):
        named(None)[0].solve(start=first)
    model = Model()
    model.minimize(model.variables(3, name="a") ** 2)
    with pytest.raises(ValueError, match=r"'a' have the shape \(2,\), not \(3,\)"):
        model.solve(start=first)


@pytest.mark.parametrize("suffix", ["csv", "json", "npz"])
def test_a_start_may_be_a_path(tmp_path, suffix):
    model = named("a", "bb")[0]
    first, path = model.solve(), tmp_path / f"saved.{suffix}"
    write_solution(path, CompiledModel(model), first.x, first.u, first.z)
    for start in path, str(path), json.loads(path.read_text()) if suffix == "json" else path:
        again = model.solve(start=start, max_iter=0)
        assert (list(again.x), list(again.u)) == (list(first.x), list(first.u))
        assert list(named("bb", "a")[0].solve(start=start, max_iter=0).x) == list(first.x[[2, 3, 0, 1]])


def test_the_result_has_the_fields_of_minimize():
    model, x, _, _, _ = box()
    model.constrain(x.sum() <= 2.5)
    limit = {"type": "ineq", "fun": lambda x: 2.5 - x.sum()}
    theirs = minimize(lambda x: ((x - [3, -1, 1]) ** 2).sum(), np.ones(3), bounds=[(0, 2)] * 3, constraints=limit)
    for fields in dict, set, lambda r: r.copy(), lambda r: {**r}, lambda r: {} | r, copy.copy, lambda r: r.keys():
        assert set(fields(model.solve())) >= set(theirs)
    assert "optimality" in model.solve() and "optimality" in repr(model.solve()) and not hasattr(model.solve(), "y")
    assert "optimality" in json.dumps(model.solve(), default=list)
    result = model.solve()
    result.x[:] = 99
    assert result.multipliers == pytest.approx(theirs.multipliers, abs=1e-4)
    assert np.hstack([*result.constr, *result.v]) == pytest.approx([2.5, 2, 0, 0.5, 1, 1, -3, 0], abs=1e-4)
    assert max(result.constr_violation, result.optimality) < 1e-5 and result.nhev > 0


def test_a_failure_is_explained_by_name():
    model, x, _, _, _ = box()
    model.constrain(x.sum() >= model.parameter(7), name="demand")
    result = model.solve()
    assert result.reason == "infeasible" and "demand" in result.explain()
    assert pickle.loads(pickle.dumps(result)).explain() == result.explain()


def test_ctrl_c_leaves_the_last_iterate():
    model, x, _, _, _ = box()
    seen = []
    with pytest.raises(KeyboardInterrupt) as interrupt:
        model.solve(callback=lambda now: (seen.append(now), signal.default_int_handler(signal.SIGINT, None)))
    result = interrupt.value.result
    assert (result.reason, result.status, list(result[x])) == ("stopped", 99, list(seen[-1]))
