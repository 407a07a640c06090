"""The modelling interface against NumPy and differences."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from gmcg_cli import Model, span, valid_size
from gmcg_cli._errors import InputError
from gmcg_cli._model.compiled.problem import CompiledModel, evaluate
from tests.helpers import assert_close, assert_derivatives, compiled

X = np.array([0.3, 0.45, 0.6, 0.2, 0.75, 0.5])
UNARY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt arcsin arccos arctan arcsinh arctanh square reciprocal"
UNARY += " log1p expm1"
A = np.array([[1.0, 0, 2, 0, 0, -1], [0, 0, 0, 0, 0, 0], [0, 3, 0, 0.5, 0, 0]])
FORMULAS = {name: lambda x, name=name: getattr(np, name)(x[1:] * x[:-1]) for name in UNARY.split()} | {
    "arccosh": lambda x: np.arccosh(1 + x),
    "abs": lambda x: abs(abs(x[1:] - x[:-1]) - 0.2) ** 2.5,
    "powers": lambda x: x**-3 + x**-0.3 + x**2.0 + x**70 + 2**x + x ** x[::-1] + (x - 1) ** 3,
    "data exponent": lambda x: x ** np.arange(6),
    "negative base with data exponent": lambda x: (x - 1) ** np.arange(1, 7),
    "hypot": lambda x: np.hypot(x, x[::-1]),
    "shifted sine": lambda x: np.sin(x + np.pi / 2) / np.tan(x),
    "coinciding indices": lambda x: np.exp(x[[0, 1, 2, 2]] * x[[0, 2, 2, 1]] ** 2),
    "broadcasting": lambda x: x[:, None] * np.sin(x[None, :3]) * np.arange(3),
    "indexed formula": lambda x: (x**2 * X)[[4, 0]] * x[3],
    "sum": lambda x: 2 * np.sum(x**3) / 3 - x[0] * x[1] - 1,
    "sum along an axis": lambda x: (x[:, None] * x[:2]).sum(axis=0) * np.array([2.0, 3.0]) - x[4:],
    "min and max": lambda x: np.minimum(x, x[::-1] ** 2) * np.maximum(x, 0.4),
    "angles": lambda x: np.arctan2(x[1:] - x[:-1], x[0] - x[1:]) + np.logaddexp(x[1:], 3 * x[:-1]),
    "dense product": lambda x: A @ x**2 - np.dot(x[:3] @ A, X) + x.dot(x),
    "sparse products": lambda x: sparse.csr_array(A) @ np.sin(x) + x @ sparse.csc_matrix(A.T) - sparse.coo_array(A) @ x,
    "matrix products": lambda x: (
        A[:, :2] @ x.reshape(2, 3) + x.reshape(3, 2) @ A[:2, :3] - (x.reshape(3, 2) @ x.reshape(2, 3)).T
    ),
    "quadratic form": lambda x: x @ (A.T @ A) @ x,
    "least squares": lambda x: (A @ x - 1) ** 2,
    "function of a sum": lambda x: np.sqrt((x**2).sum()) * x - np.mean(x) + x.reshape(2, 3).sum(1, keepdims=True),
    "entries of a sum": lambda x: (A @ x)[[2, 0]] / [2.0, 4.0] + (A @ x)[0],
    "python sum": lambda x: sum(value**2 for value in x),
    "sum of one entry": lambda x: np.sum(x[0] ** 2, axis=0) + (x[1] ** 3).sum(-1),
    "sum by keywords": lambda x: np.sum(a=x**2) + (x**3).sum(axis=None, out=None) + np.mean(a=x, dtype=float),
    "sum by position": lambda x: np.sum(x.reshape(2, 3) ** 2, (0, 1), None, None, True, 1.5) + x.mean(0, None, None),
    "sum of some": lambda x: np.sum(x**2, where=X > 0.4) + x.reshape(2, 3).mean(1, where=[True, False, True]),
    "other keywords": lambda x: np.ravel(a=np.transpose(np.reshape(x**2, (2, 3), "F"), axes=(1, 0))) * np.dot(x, b=X),
    "from the end": lambda x: x[-1] * x[np.int64(-6)] ** 2 / np.size(x, 0),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_means_what_it_does_in_numpy(name):
    formula = FORMULAS[name]
    problem = compiled(lambda model, x: (model.minimize(formula(x)), model.constrain(formula(x))), 6)
    assert_close(problem.constraints(X), np.ravel(formula(X)), 1e-14)
    assert problem.objective(X) == pytest.approx(np.sum(formula(X)), rel=1e-14)
    assert_derivatives(problem, X)
    model = Model()
    assert_close(evaluate(model, formula(model.variables(6)), X), formula(X), 1e-14)


def test_flows_on_a_network():
    tail, head = np.array([0, 0, 1, 2, 2, 3]), np.array([1, 2, 3, 3, 1, 0])
    problem = compiled(lambda model, x: model.constrain((x**2).sum_by(head, 4) - x.sum_by(tail, 4) - [1, 2, 3, 4]), 6)
    assert_close(problem.constraints(X), np.bincount(head, X**2) - np.bincount(tail, X) - [1, 2, 3, 4], 1e-14)
    assert_derivatives(problem, X)


def test_boundary_values_and_the_order_of_constraints():
    model = Model()
    x = model.variables(3, first=1, outside=7.0)
    i = span(1, 3)
    model.constrain(x[i - 1] * x[i], x[i + 1] ** 2)
    model.constrain(x[1] + x[0])
    problem = CompiledModel(model)
    assert list(problem.constraints(np.array([1.0, 2.0, 3.0]))) == [7, 4, 2, 9, 6, 49, 8]
    assert_derivatives(problem, X[:3])


def test_a_negative_integer_counts_from_the_end_unless_there_is_a_boundary_value():
    model = Model()
    x, y = model.variables((2, 2)), model.variables(2, outside=7.0)
    found = [evaluate(model, formula, X) for formula in (x[-1], x[-1, [1, 0]], x[-2, -1], y[-1])]
    assert np.hstack(found).tolist() == [X[2], X[3], X[3], X[2], X[1], 7]


def test_a_model_written_in_a_loop():
    problem = compiled(lambda model, x: [model.constrain(x[i] * x[(i + 1) % 6] - i) for i in range(6)], 6)
    assert_close(problem.constraints(X), X * np.roll(X, -1) - np.arange(6), 1e-15)
    assert_derivatives(problem, X)


def test_long_sums_keep_their_digits():
    values = np.random.default_rng(0).random(200_000) + 1e6
    assert compiled(lambda model, x: model.minimize(x), len(values)).objective(values) == math.fsum(values)


def test_limits_names_and_the_sense():
    model, inf = Model(), np.inf
    x = model.variables(2, lower=0, upper=[1, inf])
    y = model.variables((2, 2), lower=[1, 2], name="y", first=1)
    model.maximize(x[0] * y[2, 2])
    model.constrain(x <= [3, inf], np.ones(2) <= x**2)
    model.constrain(x.sum() == y[1, 1], name="balance")
    model.constrain(x[0], upper=[4, 5], name="cap")
    problem = CompiledModel(model)
    assert (list(problem.lower), list(problem.upper)) == ([0, 0, 1, 2, 1, 2], [1, inf, inf, inf, inf, inf])
    assert list(problem.constraint_lower) == [-inf, 1, -inf, 1, 0, -inf, -inf]
    assert list(problem.constraint_upper) == [3, inf, inf, inf, 0, 4, 5]
    assert_close(problem.constraints(X), [0.3, 0.09, 0.45, 0.2025, 0.15, 0.3, 0.3], 1e-15)
    assert problem.maximises and problem.objective(X) == -0.15
    assert {name: places.tolist() for name, places in problem.arrays.items()} == {"y": [[2, 3], [4, 5]]}
    assert [problem.variable_name(i) for i in (1, 4)] == ["x[1]", "y[2,1]"]
    assert [problem.constraint_name(k) for k in (3, 4, 6)] == ["constraint 3", "balance", "cap[1]"]
    assert_close(evaluate(model, y * x, X), X[2:].reshape(2, 2) * X[:2], 1e-15)
    assert evaluate(model, x.sum(), X) == 0.75


def test_a_comparison_with_a_matrix_product_keeps_it_sparse():
    for matrix in A, sparse.csr_array(A), sparse.csr_matrix(A):
        problem = compiled(lambda model, x, matrix=matrix: model.constrain(X[:3] >= matrix @ x), 6)
        assert problem.jacobian_pattern.size == np.count_nonzero(A)
        assert_close([*problem.constraints(X), *problem.constraint_upper], [*A @ X, *X[:3]], 1e-15)


def test_data_may_come_from_pandas_and_is_copied():
    model, weights = Model(), pd.Series(X, copy=True)
    model.minimize(weights * model.variables(6))
    weights[:] = 0
    assert list(CompiledModel(model).gradient(X)) == list(X)


def test_sizes():
    assert [valid_size(n, smallest=5, step=3) for n in (5, 7, 8, 100)] == [5, 5, 8, 98]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model, x: x[6], "index 6 is outside"),
        (lambda model, x: x[-7], "index -7 is outside"),
        (lambda model, x: model.variables(3, first=1)[-1], "index -1 is outside"),
        (lambda model, x: np.sum(x, out=np.zeros(())), "out="),
        (lambda model, x: x[np.arange(-1, 3)], "index -1 is outside"),
        (lambda model, x: x[np.arange(4) / 2], "must be integers"),
        (lambda model, x: x[0, 1], "2 indices"),
        (lambda model, x: x[:2] + x[:3], "do not match"),
        (lambda model, x: model.constrain(x > 0), "cannot be strict"),
        (lambda model, x: model.constrain(0 <= x <= 1), "for a range"),
        (lambda model, x: model.constrain(x <= 1, lower=0), "not both"),
        (lambda model, x: model.constrain(x, lower=X, upper=0.5, name="cap"), r"cap\[2\] has crossed limits"),
        (lambda model, x: model.variables((2, 2), lower=[0, 2], upper=1, name="y", first=1), r"y\[1,2\] has crossed"),
        (lambda model, x: model.variables(2, lower=np.nan), "no number satisfies"),
        (lambda model, x: [model.variables(2, name="y") for _ in range(2)], "already"),
        (lambda model, x: (model.minimize(x), model.maximize(x)), "one objective"),
        (lambda model, x: model.constrain(np.ones(2)), "no variable"),
        (lambda model, x: model.variables(2, lowr=0), "did you mean 'lower'"),
        (lambda model, x: model.variables(2, ub=0), "did you mean 'upper'"),
        (lambda model, x: model.variables(2, integer=True), "only continuous"),
        (lambda model, x: model.variables(2, start=[1, 2, 3]), "start has shape"),
        (lambda model, x: math.sin(x[0]), "NumPy's functions"),
        (lambda model, x: np.floor(x), "numpy.floor"),
        (lambda model, x: np.ones((2, 5)) @ x, "do not match in a matrix product"),
        (lambda model, x: sparse.csr_matrix(A) * x, "as in A @ x"),
        (lambda model, x: model.minimize(x == 1), "only be passed to constrain"),
        (lambda model, x: max(x[0], 0), "np.maximum"),
        (lambda model, x: x + Model().variables(6), "another Model"),
        (lambda model, x: x * np.nan, "NaN"),
        (lambda model, x: x.sum_by(np.arange(6), 3), "outside 0 to 2"),
        (lambda model, x: Model().minimize(x), "another Model"),
        (lambda model, x: model.variables(3, first=1)[1:], "ambiguous"),
        (lambda model, x: model.minimize(x / 0), "not a finite real number"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        compiled(mistake, 6)
