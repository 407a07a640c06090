"""Whatever NumPy does with a formula has NumPy's value, shape and derivatives, or is refused."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from scipy.interpolate import CubicSpline

from gmcg_cli import Model
from gmcg_cli._errors import InputError
from gmcg_cli._model.compiled.problem import CompiledModel, evaluate
from gmcg_cli._model.formulas.expression import node_of
from gmcg_cli._model.formulas.nodes import walk
from tests.helpers import assert_close, assert_derivatives, compiled

X = np.array([0.3, 0.45, 0.6, 0.2, 0.75, 0.5])
T = np.array([0.0, 0.5, 1.5, 1.75, 3.0, 4.0])
MASK = X > 0.4
A = np.array([[1.0, 0, 2, 0, 0, -1], [0, 3, 0, 0.5, 0, 0]])


def assert_as_in_numpy(formula):
    truth = np.asarray(formula(X.copy()), np.float64)
    model = Model()
    found = formula(model.variables(6))
    value = evaluate(model, found, X)
    assert np.shape(value) == truth.shape
    assert_close(value, truth, 1e-13)
    model.constrain(found)
    problem = CompiledModel(model)
    assert_close(problem.constraints(X), truth.ravel(), 1e-13)
    assert_derivatives(problem, X)


def filled(x):
    slopes = np.zeros_like(x)
    slopes[0], slopes[1:3] = x[1] ** 2, np.sin(x[3:5])
    slopes += x
    return slopes


def rotated(x):
    c, s = np.cos(x[0]), np.sin(x[0])
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) @ x[3:] + x[:3] @ np.array([[c, 1, s]] * 3)


# Each line is a formula in the vector x and in m, which is x ** 2 as a matrix of 2 by 3.
WAYS = """
np.sum([x, x ** 2]); np.mean([x, x ** 2]); np.prod([x, x]); np.sum([m, m], axis=1)
np.sum([x, x], axis=0, keepdims=True)
np.sum([x, x ** 2], axis=0); np.mean((m, 2 * m), 0); np.sum([[x, x], [x, 2 * x]], axis=0); np.array([x, 2 * x]).T
np.array([x, x ** 2]).sum(); np.array([x[:2], x[2:4]]) * [1, 2]; np.dot([1, 2], [x, x ** 2]); A.dot(x); np.sum([x, X])
np.sum([x, X], axis=0); np.average([x, x ** 2], 0, [1, 2]); np.average([m, 2 * m]); np.full_like(x, x[0])
np.diag(x) @ x; x[:2] @ np.triu(m); A @ np.diag(x); np.diag(x) @ np.diag(x[1:], 1); np.pad(x[1:], (1, 0)) @ T
np.diag(x) @ sparse.csr_array(A.T); np.average(m, np.int64(0), [1, 3]); np.linalg.matrix_power(m[:, 1:], 1)
np.sin(np.array([x[0], x[1]])); np.linalg.norm([x[0], x[1]]); np.hypot(np.array(x), x); [[x[0], 1], (2, x[1] ** 2)]
x[:2] + 0.1 * np.array([x[1], -np.sin(x[0])]); filled(x); rotated(x); np.vectorize(lambda v: v * v)(x)
np.concatenate([[0.0], x, m[0]]); np.concatenate([m, m], axis=1); np.concatenate((m, x), None); np.concatenate(m)
np.stack([x, 2 * x], axis=1); np.stack([x[0], 1.0]); np.hstack([x[1], 2, x]); np.vstack([m, x[:3]]); np.dstack([m, m])
np.column_stack([x, X]); np.block([[m, np.eye(2)], [x[:5]]]); np.append(x, x[0] ** 2); np.append(1, m)
np.insert(x, 2, 7)
np.append(m, [[1, 2, x[0]]], axis=0); np.pad(x, (1, 2)); np.pad(m, 1, constant_values=3); np.pad(x, 2, "wrap")
np.roll(x, 1); np.roll(m, -1, axis=1); np.tile(m, (2, 1, 2)); np.repeat(x, [1, 0, 2, 1, 1, 3]); m.repeat(2, 0)
np.flip(m)
np.fliplr(m); np.rot90(m); m.flatten(); m.flatten("F"); np.squeeze(m[:1]); np.expand_dims(x, 1); m.swapaxes(0, 1)
np.take(x, [-1, 2]); np.delete(m, 1, 1); np.compress(MASK, x); np.broadcast_to(x, (2, 6)); np.atleast_2d(x); x.copy()
np.split(x, 3)[1]; np.meshgrid(x[:2], x[2:])[1]; np.diag(x); np.diag(m, 1); np.triu(m); np.trace(m); m.diagonal()
x[MASK]; m[MASK.reshape(2, 3)]; m[:, MASK[:3]]; x[list(MASK)]; np.where(MASK, x, 0); np.where(MASK[:3], m, 1 / x[:3])
np.where(MASK, np.log(x - 0.4), x); np.select([MASK, ~MASK], [x, x ** 2]); np.clip(x, 0.25, np.inf); x.clip(max=0.55)
np.linalg.norm(x); np.linalg.norm(m); np.linalg.norm(m, axis=0, keepdims=True); np.linalg.norm(x - 0.4, 1)
np.linalg.norm(x - 0.4, 3); np.linalg.norm(m, "fro"); np.std(x); m.var(1, ddof=1); np.average(m, 0, [1, 3])
np.diff(x); np.diff(m, 2); np.diff(m, axis=0, prepend=0); np.diff(x, append=x[0]); np.gradient(m)[1]
np.gradient(x ** 2, T, edge_order=2); np.gradient(x, x[0]); np.trapezoid(x); np.trapezoid(m, T[:2], axis=0)
np.trapezoid(T, x); np.trapezoid(m, dx=x[0]); np.cumsum(m); m.cumsum(0); np.cumsum(m, -1); np.cumprod(x)
np.cumsum(x[0])
np.prod(x); x[:5].prod(); np.prod(m, 1, keepdims=True); np.add.reduce(m); np.multiply.accumulate(m); np.add.outer(x, m)
np.outer(x, T); np.inner(m, m); np.vdot(m, m); np.vecdot(m, x[:3]); np.kron(m, [1, 2]); np.dot(2, x); np.tensordot(m, m)
np.cross(x[:3], x[3:]); np.cross(m, [0, 0, 1]); np.cross(m.T, m.T[::-1], axis=0); np.linalg.matrix_power(m[:, :2], 3)
np.stack([m, 2 * m]) @ m.T; np.dot(m, np.stack([m.T, m.T])); x[:2] @ np.stack([m, m])
sparse.csr_array(A) @ np.cumsum(x)
np.einsum("ij,kj", m, m); np.einsum("i,ij,j", x[:2], A, x); np.einsum("ii", m[:, :2])
np.einsum("...j,j->...", m, T[:3])
np.einsum("ij->ji", m); np.einsum("ij,->i", m, x[0]); np.einsum("i,j,i->ji", x, T, x); np.einsum("ba", m)
np.polyval([1, 2, 3], x); np.polyval(x, T); np.polyval(x[:3], m); np.poly1d([1, 2])(x); np.linspace(x[0], 2, 4)
np.convolve(x, [1, 2, 3]); np.convolve([1, -1], x, "valid"); np.convolve(x, x[:4], "same"); np.interp(T - 1, T, x)
np.interp(10 * x - 2.4, T, X); np.deg2rad(x); np.exp2(x); np.emath.sqrt(x)
special.expit(9 * x - 4); special.erf(x); special.erfc(x); special.ndtr(x); special.logit(x); special.log_expit(x)
special.xlogy(x, x[::-1]); special.xlogy(T, x - 0.3 * (T == 0)); special.entr(x); special.rel_entr(x, T + 1)
pd.Series(T) @ x; x @ pd.Series(T); pd.DataFrame(A) @ x; x @ pd.DataFrame(A.T); pd.DataFrame(A[:, :2]) @ m
"""


@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
@pytest.mark.parametrize("way", [way.strip() for line in WAYS.strip().splitlines() for way in line.split(";")])
def test_a_function_has_numpys_value(way):
    names = globals() | {"sparse": sparse}
    assert_as_in_numpy(lambda x: eval(way, names, {"x": x, "m": x.reshape(2, 3) ** 2}))


def random_formula(seed, x):
    """The same steps for numbers as for variables. An operand is a formula, a list of formulas or an array of them."""
    rng, pool = np.random.default_rng(seed), [x, x.reshape(2, 3), x[:2], x[4]]

    def disguised(a):
        """As a function of NumPy's would get it."""
        form = rng.integers(4) if np.ndim(a) else 0
        return a if form < 2 else list(a) if form == 2 else np.array(list(a))

    def axis(a):
        return None if not np.ndim(a) or rng.random() < 0.3 else int(rng.integers(-np.ndim(a), np.ndim(a)))

    def like(a):
        return np.resize(np.ravel(pool[rng.integers(len(pool))]), np.shape(a))

    steps = [
        lambda a: np.sin(disguised(a)) + a,
        lambda a: a * disguised(like(a)),
        lambda a: disguised(like(a)) / (2 + np.cos(a)),
        lambda a: np.sum(disguised(a), axis(a)),
        lambda a: np.mean([a, like(a)], axis([a, a])),
        lambda a: np.prod(disguised(np.tanh(a)), axis(a)),
        lambda a: np.cumsum(disguised(a), axis(a)),
        lambda a: np.linalg.norm(disguised(np.atleast_1d(2 + np.sin(a))), axis=-1),
        lambda a: np.stack([disguised(a), like(a)], -1),
        lambda a: np.array([like(a), a]).T,
        lambda a: np.append(disguised(a), rng.random(2)),
        lambda a: np.diff(disguised(np.atleast_1d(a)), prepend=rng.random()),
        lambda a: np.roll(disguised(np.atleast_1d(a)), 1, axis(a)),
        lambda a: np.where(rng.random(np.shape(a)) < 0.5, disguised(a), like(a)),
        lambda a: np.dot(disguised(np.ravel(a)), rng.random((np.size(a), 2))),
        lambda a: np.outer(disguised(a), x[:2])[::-1],
    ]
    a = pool[rng.integers(len(pool))]
    for _ in range(5):
        result = steps[rng.integers(len(steps))](a)
        pool.append(a := result + 0 * x[0])  # an array of objects becomes a formula again
    return result


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_have_numpys_values(seed):
    assert_as_in_numpy(lambda x: random_formula(seed, x))


def test_the_total_of_a_list_of_arrays_is_limited():
    model = Model()
    x, y = model.variables(3, lower=0), model.variables(3, lower=0)
    model.minimize([(x - 5) ** 2, (y - 5) ** 2])
    model.constrain(np.sum([x, y]) <= 6)
    assert_close(model.solve()[[x, y]], np.ones((2, 3)))


def test_a_list_summed_along_its_first_axis_can_be_compared_with_data():
    problem = compiled(lambda model, x: model.constrain(np.sum([x, x**2], axis=0) <= 6, np.mean([x, x], 0) >= 1), 6)
    assert_close(problem.constraints(X), np.stack([X + X**2, X], 1).ravel(), 1e-15)


@pytest.mark.parametrize("t", [-800.0, -400.0, -30.0, 0.0, 30.0, 400.0, 800.0])
def test_expit_is_accurate_far_out(t):
    problem, x = compiled(lambda model, x: model.minimize(special.expit(x)), 1), np.array([t])
    up, down = special.expit(t), special.expit(-t)
    found = problem.objective(x), problem.gradient(x)[0], problem.hessian(x, np.empty(0))[0]
    assert found == pytest.approx((up, up * down, up * down * (down - up)), rel=1e-12, abs=1e-300 if t else 1e-16)


def test_xlogy_of_zero_is_zero():
    problem = compiled(lambda model, x: model.constrain(special.xlogy(x[0], x[1:])), 4)
    assert list(problem.constraints(np.array([0.0, 0.0, -1.0, 2.0]))) == [0, 0, 0]
    assert problem.jacobian(np.array([0.0, 0.0, -1.0, 2.0]))[-2] == math.log(2)


def test_functions_count_from_zero_whatever_the_variables_do():
    model = Model()
    x = model.variables(6, first=1)
    for function in np.diff, np.cumsum, np.flip, np.array, lambda x: A @ x, lambda x: x[MASK]:
        assert_close(evaluate(model, function(x), X), function(X), 1e-15)
    with pytest.raises(InputError, match="ambiguous"):
        np.take(x, [1])


def test_a_diagonal_matrix_stays_sparse():
    assert compiled(lambda model, x: model.constrain(np.diag(x) @ np.roll(x, 1)), 500).jacobian_pattern.size == 1000


def test_the_sum_of_a_list_of_arrays_does_not_take_them_apart():
    x = Model().variables(1000)
    assert len(walk(node_of(np.sum([x, 2 * x])), set())) < 10


def test_parameters_pass_through_functions():
    model = Model()
    x, p = model.variables(3, upper=None), model.parameter([1.0, 2.0])
    model.minimize((x - np.cumsum(np.append(p, 1))) ** 2)
    model.constrain(x[1:] <= [p[0] + 9, 3.5])
    p.value = [2.0, 0.25]
    assert_close((result := model.solve())[x], [2, 2.25, 3.25])
    assert_close(result.sensitivity(x, p), [[1, 0], [1, 1], [1, 1]])


def test_copies_of_a_model_keep_joins_and_tables():
    model = Model()
    x = model.variables(3, start=0.5)
    model.minimize((np.cumsum(np.append(1, np.interp(x, [0, 9], [0, 18]))) - [1, 2, 4, 7]) ** 2)
    for twin in copy.deepcopy(model), pickle.loads(pickle.dumps(model)):
        assert_close(twin.solve().x, [0.5, 1, 1.5])


def test_a_list_of_constraints_gives_a_list():
    model = Model()
    x = model.variables(3)
    model.minimize((x - [2, 0.5, -1]) ** 2)
    signs, total = model.constrain([x >= 0, x.sum() == 1], name="mix")
    caps = model.constrain(entry <= 5 for entry in x)
    result = model.solve()
    assert_close(result[x], [1, 0, 0])
    assert_close([*result.dual(signs), result.dual(total), *result.dual(caps)], [0, -1, -4, 2, 0, 0, 0], 1e-5)
    assert [np.shape(each) for each in result.dual([signs, total])] == [(3,), ()]
    assert [CompiledModel(model).constraint_name(k) for k in (2, 3)] == ["mix[0][2]", "mix[1]"]
    assert model.constrain([]) == []


def test_a_list_with_a_mistake_adds_nothing():
    model = Model()
    x, p = model.variables(3), model.parameter(1.0)
    with pytest.raises(InputError, match=r"cap\[2\] has limits that no number"):
        model.constrain([x <= p, x[0] == 2, x[1] >= np.inf], name="cap")
    model.constrain([x[0] == 3], name="cap")
    assert list(model.solve().u) == [0]


def test_none_among_limits_is_no_limit():
    model = Model()
    x = model.variables((2, 2), lower=[[None, 0], [1, None]], upper=pd.Series([3, None], dtype=object))
    model.constrain(x[0], upper=(None, 2))
    model.constrain(x[1] <= [4, None])
    problem, inf = CompiledModel(model), np.inf
    assert [*problem.lower, *problem.upper] == [-inf, 0, 1, -inf, 3, inf, 3, inf]
    assert list(problem.constraint_upper) == [inf, 2, 4, inf]


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (np.max, "constrain x <= t"),
        (lambda x: x * np.ma.array(X, mask=MASK), "masked entries"),
        (lambda x: sparse.csr_matrix(A).todense() * x, "write A @ x"),
        (np.sort, "not known before the solve"),
        (np.sign, "np.tanh"),
        (np.fft.fft, "numpy.fft.fft cannot"),
        (special.gamma, "^gamma cannot.*lookup"),
        (CubicSpline(T, X), r"lookup\(spline, x\)"),
        (np.vectorize(math.erf), "not math's"),
        (lambda x: np.linalg.norm(x, np.inf), "-t <= x"),
        (lambda x: np.linalg.norm(x.reshape(2, 3), 2), "ord=2"),
        (lambda x: np.linalg.solve(np.eye(6), x), "A @ y == b"),
        (lambda x: np.where(x >= 0, x, 0), "np.maximum"),
        (lambda x: np.repeat(x, x), "must be data"),
        (lambda x: np.sum(x, dtype=int), "dtype=int"),
        (lambda x: np.prod(x, initial=2), "numpy.prod with these arguments.*initial"),
        (lambda x: np.exp(x, where=MASK), "where= in exp"),
        (lambda x: np.maximum.reduce(x), "numpy.maximum.reduce"),
        (special.logsumexp, r"np.log\(np.exp"),
        (special.softmax, r"np.exp\(x\) /"),
        (lambda x: np.array([x[0], x[1]]) <= 1, "lower=a, upper=b"),
        (lambda x: pd.DataFrame(A) @ x >= 1, "lower=a, upper=b"),
        (lambda x: x + [x, x[0]], "np.hstack"),  # noqa: RUF005
        (lambda x: np.zeros(6).__iadd__(x), r"a = a \+ x"),
        (lambda x: x.__setitem__(0, 1), "np.zeros_like"),
        (lambda x: np.einsum("ij", x), "numpy.einsum"),
    ],
)
def test_a_refusal_gives_the_rewriting(mistake, advice):
    with pytest.raises(InputError, match=advice) as refusal:
        mistake(Model().variables(6))
    assert len(str(refusal.value)) < 240 and " _" not in str(refusal.value)


def test_a_formula_is_shown_in_the_models_names():
    model = Model()
    x, y, p = model.variables(3, name="x"), model.variables((50, 2), name="y"), model.parameter(2.0, "price")
    shown = {
        "x[0] - (x[1] - price)*sin(x[2])**2": x[0] - (x[1] - p) * np.sin(x[2]) ** 2,
        "(-x[0])**x[1]/(2*x[2])": (-x[0]) ** x[1] / (2 * x[2]),
        "[x[0], x[1], x[2]]": x,
        "[x[0], x[0] + x[1], x[0] + x[1] + x[2]]": np.cumsum(x),
        "[0, 3*x[1]]": np.append(0, 3 * x[1]),
        "[y[0,0], y[0,1], y[1,0], y[1,1], ...] of shape (50, 2)": y,
        "x[0] + x[1] + x[2] <= 6": x.sum() <= 6,
        "x[0] >= price": x[0] >= p,
    }
    assert [repr(formula) for formula in shown.values()] == list(shown)


def test_a_long_formula_is_cut_short():
    x = Model().variables(5000)
    doubled = x[0]
    for _ in range(200):
        doubled = doubled * doubled
    for formula in sum(x), x.sum(), doubled, np.cumsum(x)[::-1], np.outer(x[:99], x) ** 2:
        assert len(repr(formula)) < 110 and "..." in repr(formula) and "x[0]" in repr(formula)
