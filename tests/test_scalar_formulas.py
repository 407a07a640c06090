"""Formulas of any size and shape: compiled loops and the tape against NumPy, and the cost of building them."""

import cProfile
import math
import pstats

import numpy as np
import pytest

from gmcg_cli import Model
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.compiled import code, codegen, grouping, tape, terms
from gmcg_cli._model.compiled.problem import CompiledModel, evaluate
from gmcg_cli._model.formulas.operations import ON_TABLES, OPERATIONS, Op, compute
from tests.helpers import assert_close, assert_derivatives, compiled
from tests.test_formulas import FORMULAS, X

UNARY = [np.sin, np.cos, np.tanh, np.arctan, np.square, np.negative, lambda a: np.log(2 + a * a), lambda a: a**3 / 3]
BINARY = [np.add, np.subtract, np.multiply, np.multiply, np.logaddexp, lambda a, b: a / (1 + b * b)]


@pytest.fixture(params=["loops", "tape"])
def engine(request, monkeypatch):
    if request.param == "tape":
        monkeypatch.setattr(terms.Budget, "may_admit", lambda *_: False)


def random_formulas(seed, x, count, length):
    """Each step may use any earlier one, so parts are shared within a formula and between formulas."""
    rng, known = np.random.default_rng(seed), list(x)
    for _ in range(length):
        a, b = known[-1 - rng.integers(4)], known[rng.integers(len(known))] if rng.random() < 0.8 else rng.normal()
        known.append(np.sin(rng.choice(BINARY)(a, b)) if rng.random() < 0.2 else rng.choice(BINARY)(b, a))
        known.append(rng.choice(UNARY)(known[-1]) / 2)
    return [known[k] for k in rng.integers(len(x), len(known), count)]


def dense_hessian(problem, x):
    return problem.hessian_pattern.matrix(problem.hessian(x, np.ones(problem.m)), symmetric=True).toarray()


@pytest.mark.parametrize("seed", range(12))
def test_random_formulas(seed, engine):
    def build(model, x):
        goal, *rows = random_formulas(seed, x, 5, 10)
        model.minimize(goal + rows[0])
        model.constrain(*rows)

    problem, (goal, *rows) = compiled(build, 6), random_formulas(seed, X, 5, 10)
    assert_close([problem.objective(X), *problem.constraints(X)], [goal + rows[0], *rows], 1e-13)
    assert_derivatives(problem, X)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_tape_agrees_with_the_loops(name, monkeypatch):
    def build(model, x):
        model.minimize(FORMULAS[name](x))
        model.constrain(FORMULAS[name](x))

    loops = compiled(build, 6)
    monkeypatch.setattr(terms.Budget, "may_admit", lambda *_: False)
    interpreted = compiled(build, 6)
    assert_close(interpreted.constraints(X), loops.constraints(X), 1e-14)
    assert_close(interpreted.gradient(X), loops.gradient(X), 1e-13)
    assert_close(dense_hessian(interpreted, X), dense_hessian(loops, X), 1e-13)


@pytest.mark.parametrize("op", [op for op in OPERATIONS if op not in (Op.TIMES, *ON_TABLES)], ids=lambda op: op.name)
def test_the_tape_knows_every_operation(op):
    for a, b in (0.4, 0.7), (1.5, 1.5), (-2.0, 0.0), (0.0, 3.0):
        values = np.array([a, b, 0.0])
        nodes = np.array([0, 0, op], np.uint8), np.array([-1, -1, 0]), np.array([-1, -1, 1])
        tape._evaluate(*nodes, np.empty(0), np.empty(0), values)
        with np.errstate(all="ignore"):
            assert values[2] == pytest.approx(compute(op, a, b), rel=1e-14, nan_ok=True)


T = np.array([0.0, 4.0])


@pytest.mark.parametrize(
    ("formula", "x", "slope", "curvature"),
    [
        (lambda x: np.sqrt(x * T), 1.0, 1.0, -0.5),
        (lambda x: (x * T) ** 1.5, 1.0, 12.0, 6.0),
        (lambda x: np.hypot(T * x, 0.75 * T), 1.0, 3.2, 1.152),
        (lambda x: T**x, 1.0, 4 * math.log(4), 4 * math.log(4) ** 2),
        (lambda x: x ** np.arange(4), 0.0, 1.0, 2.0),
        (lambda x: (x * x) ** 1.5, 0.0, 0.0, 0.0),
        (lambda x: np.log(1 + np.exp(1000 * x)) / 1000, 0.4, 1.0, 0.0),
        (lambda x: np.log((np.exp(x * T + 400)).sum()), 0.0, 2.0, 4.0),
        (lambda x: np.log(np.cosh(x)), 600.0, 1.0, 0.0),
        (lambda x: np.log(np.exp(x)), -600.0, 1.0, 0.0),
        (lambda x: np.logaddexp(0, x), 1e4, 1.0, 0.0),
        (lambda x: np.logaddexp(0, x), 0.0, 0.5, 0.25),
        (lambda x: 1 / (1 + np.exp(x)), 800.0, 0.0, 0.0),
        (lambda x: np.exp(x) / (1 + np.exp(x)), 400.0, 0.0, 0.0),
        (lambda x: np.arctan(np.exp(x)), 800.0, 0.0, 0.0),
        (lambda x: np.sqrt(np.maximum(x, 0)), -1.0, 0.0, 0.0),
    ],
)
def test_derivatives_are_finite_where_mathematics_has_them(formula, x, slope, curvature, engine):
    problem = compiled(lambda model, x: (model.minimize(formula(x[0])), model.constrain(formula(x[0]).sum())), 1)
    x = np.array([x])
    found = [*problem.gradient(x), *problem.jacobian(x), *problem.hessian(x, np.ones(1))]
    assert_close(found, [slope, slope, 2 * curvature], 1e-9)


def test_an_infinite_derivative_is_not_hidden(engine):
    assert not np.isfinite(compiled(lambda model, x: model.minimize(np.sqrt(x * T))).gradient(np.zeros(2))[1])


def loop(x, n):
    yield sum((x[i] - i / n) ** 2 + x[i] ** (2 + i / n) for i in range(n))
    yield from (x[i] * np.exp(x[i - 1] / (i + 2)) - i for i in range(1, n))


def slices(x, n):
    yield sum((x[i : i + 3] * i).sum() for i in range(n - 3))
    yield from (x[i : i + 2] ** 3 - i * x[i] for i in range(n - 2))


def all_different(x, n):
    yield x[0]
    for i in range(1, n):
        formula = x[i]
        for bit in f"{i:012b}":
            formula = np.sin(formula) if bit == "1" else formula * x[i - 1]
        yield formula


def nest(x, n):
    formula = x[0]
    for i in range(4 * n):
        formula = np.cos(x[i % 3] * 0.7) + np.sin(x[1]) * formula
    yield from (formula, formula * x[2])


def discounted(x, n):
    formula = 0
    for value in x:
        formula = value**2 + 0.99 * formula
    yield from (x[0] * formula, formula)


def simulation(x, n):
    states = [x[0]]
    for _ in range(n):
        states.append(states[-1] - np.sin(states[-1] * x[1]) * x[2] / n)
    yield sum((state - 0.1) ** 2 for state in reversed(states))
    yield from states[1:]


def doubling(x, n):
    formula = x[0] ** 2 + x[1]
    for _ in range(n):
        formula = (formula + formula) / 2
    yield from (formula, formula)


def entries_of_a_product(x, n):
    products = (x * x)[1:] - np.eye(n, k=1)[:-1] @ x
    yield (products**2).sum()
    yield from (products[i] * i for i in range(1, n - 1))


def build(formulas, n):
    model = Model()
    goal, *rows = formulas(model.variables(n), n)
    model.minimize(goal)
    for row in rows:
        model.constrain(row)
    return CompiledModel(model)


MODELS = [loop, slices, all_different, nest, discounted, simulation, doubling, entries_of_a_product]


@pytest.mark.parametrize("formulas", MODELS)
def test_a_long_model_has_numpys_values_and_their_slopes(formulas):
    n = 300
    problem, (x, direction) = build(formulas, n), np.random.default_rng(0).uniform(0.3, 0.9, (2, n))
    goal, *rows = formulas(x, n)
    assert problem.objective(x) == pytest.approx(goal, rel=1e-12)
    assert_close(problem.constraints(x), np.hstack(rows), 1e-12)
    u, step = np.cos(np.arange(problem.m)), 1e-6 * direction
    ahead, behind = (problem.objective(y) + u @ problem.constraints(y) for y in (x + step, x - step))
    assert_close(problem.lagrangian_gradient(x, u) @ direction, (ahead - behind) / 2e-6)
    change = (problem.lagrangian_gradient(x + step, u) - problem.lagrangian_gradient(x - step, u)) / 2e-6
    assert_close(problem.hessian_pattern.symmetric_times(problem.hessian(x, u), direction), change)


@pytest.mark.parametrize("formulas", MODELS)
def test_building_takes_linear_work(formulas, monkeypatch):
    """Counted in Python calls, in the tapes' steps and in lines of code for LLVM."""
    counts = []
    compile_, plan = codegen.Program._compile, tape._plan
    monkeypatch.setattr(tape, "_plan", lambda *a: (p := plan(*a), counts.append(len(p.steps)))[0])
    monkeypatch.setattr(
        codegen.Program,
        "_compile",
        lambda s, t: (counts.append(sum(v.count("\n") for v in t.values())), compile_(s, t))[1],
    )

    def work(n):
        counts.clear()
        with cProfile.Profile() as profile:
            build(formulas, n)
        return np.array([pstats.Stats(profile).total_calls, sum(counts)])

    assert (work(1200) < 5 * work(300)).all()  # quadratic work would give 16


def test_a_loop_compiles_each_shape_once(monkeypatch):
    found = []
    monkeypatch.setattr(code, "functions_of", lambda *a: (found.append(grouping.functions_of(*a)), found[-1])[1])
    build(loop, 1000)
    assert [(sorted(len(term.rows) for term in each.terms), each.tape) for each in found] == [
        ([1, 1, 998, 1000], None),  # the exponents 2 and 2.5 need no call of pow, so they stand apart
        ([999], None),
    ]


def test_constraints_of_one_length_share_their_sines(monkeypatch):
    model, rng = Model(), np.random.default_rng(0)
    v, angle = model.variables(9), model.variables(9)
    i, j, g = rng.integers(9, size=20), rng.integers(9, size=20), rng.random((4, 20))
    for (a, b), weight in zip([(i, j), (j, i)] * 2, g, strict=True):
        model.constrain(v[a] * v[b] * (weight * np.cos(angle[a] - angle[b]) + np.sin(angle[a] - angle[b])))
    texts, compile_ = {}, codegen.Program._compile
    monkeypatch.setattr(codegen.Program, "_compile", lambda s, t: (texts.update(t), compile_(s, t))[1])
    assert_derivatives(CompiledModel(model), rng.random(18))
    for name in "constraints", "jacobian", "hessian":
        assert (texts[name].count("@llvm.sin"), texts[name].count("@llvm.cos")) == (1, 1)


def test_a_wide_formula_with_many_rows():
    rng, model = np.random.default_rng(0), Model()
    a, b, x = rng.normal(size=(250, 70)), rng.normal(size=250), model.variables(70)
    model.minimize(squares := (a @ x - b) ** 2)
    assert_close(dense_hessian(CompiledModel(model), np.ones(70)), 2 * a.T @ a, 1e-13)
    assert_close(evaluate(model, squares, np.ones(70)), (a.sum(axis=1) - b) ** 2, 1e-13)


def test_dense_derivatives_are_refused_with_advice(monkeypatch):
    monkeypatch.setattr(tape, "MOST_STEPS", 10_000)
    with pytest.raises(TooLarge, match=r"too dense.*a variable and a constraint"):
        compiled(lambda model, x: model.minimize(math.prod(x)), 2000)
