"""Dense rows in product form are as accurate as B formed whole, at an interior point's condition numbers too."""

import numpy as np
import pytest

from gmcg_cli._linalg import definite
from gmcg_cli._linalg.definite import DefiniteGram, Terms
from gmcg_cli._linalg.pattern import compress, identity
from tests.helpers import assert_optimal, bounded, general_from, symmetric_from

N = 240


@pytest.fixture
def left_out(monkeypatch):
    """At a size that dense algebra can check, forming B whole would be chosen as the cheaper."""
    monkeypatch.setattr(definite, "_dense_cost", lambda terms, n: 0.0 * terms)


def sparse_part(rng, wide):
    """Positive semidefinite and singular. A wide one gets the supernodal factor."""
    links = np.eye(N, k=1) if not wide else np.triu(rng.random((N, N)) < 0.05, 1)
    links = (links + links.T) * 1.0
    return np.diag(links.sum(axis=1)) - links


def factored(h, a, weights, more=None):
    (h_pattern, h_values), (a_pattern, a_values) = symmetric_from(h), general_from(a)
    factor = DefiniteGram(h_pattern, a_pattern)
    assert factor.nonzeros < N * N / 2.5
    factor.assemble(h_values, a_values, weights, 1 + 4e-15, more)
    return factor


def backward_error(factor, whole, rng):
    """Relative to the diagonal, as the error of a Cholesky factor is."""
    scale = np.sqrt(np.diag(whole))
    b = scale * rng.normal(size=N)
    x = factor.solve(b.copy())
    return np.abs((whole @ x - b) / scale).max() / np.abs(scale * x).sum()


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_error_is_that_of_the_whole_matrix(left_out, seed, wide):
    """A few variables are far from their bounds, and only the dense rows hold them."""
    rng = np.random.default_rng(seed)
    sigma, a = 10 ** rng.uniform(4, 12, N), rng.normal(size=(5, N))
    sigma[rng.choice(N, 5, replace=False)] = 10 ** rng.uniform(-14, -8, 5) * (seed % 2)
    h, weights = 1e-9 * sparse_part(rng, wide) + np.diag(sigma), 10 ** rng.uniform(4, 12, 5)
    factor = factored(h, a, weights)
    assert factor.factor(0.0)
    assert backward_error(factor, h + a.T * weights @ a, rng) < 1e-14


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_an_indefinite_sparse_part_is_judged_with_the_rows(left_out, seed, wide):
    rng = np.random.default_rng(seed)
    h, a = sparse_part(rng, wide) + np.eye(N), rng.normal(size=(3, N))
    weak = rng.choice(N, seed % 4 + 1, replace=False)
    h[weak, weak] = rng.choice([1e-13, 0.0, -0.5], len(weak))
    a[np.arange(len(weak)) % 3, weak] = 200.0 if seed < 8 else 0.01
    factor, whole = factored(h, a, np.full(3, 1e6)), h + 1e6 * a.T @ a
    is_definite = np.linalg.eigvalsh(whole)[0] > 0
    assert factor.factor(0.0) == is_definite
    if is_definite:
        assert backward_error(factor, whole, rng) < 1e-14


@pytest.mark.parametrize("share", [0.999, 1.001])
def test_a_dense_part_of_h_may_subtract(share):
    rng = np.random.default_rng(0)
    vectors, a = np.linalg.qr(rng.normal(size=(N, 2)))[0].T.copy(), np.zeros((1, N))
    a[0, 0] = 1e-3
    terms = Terms(vectors, np.array([50.0, -2 * share]))
    factor = factored(2 * np.eye(N), a, np.ones(1), terms)
    assert factor.factor(0.0) == (share < 1)
    if share < 1:
        assert backward_error(factor, 2 * np.eye(N) + a.T @ a + vectors.T * terms.weights @ vectors, rng) < 1e-14


def test_rows_that_fill_the_factor_together_are_left_out():
    """A transport problem: no row is long beside n, but B's factor would be nearly full."""
    places = np.arange(2500)
    rows, _ = compress(np.append(places // 50, 50 + places % 50), np.tile(places, 2), 100, 2500)
    assert DefiniteGram(identity(2500), rows).nonzeros <= 101 * 2500


def test_a_linear_program_with_two_budgets():
    """A knapsack: the best items are taken whole. The second budget is slack."""
    worth = np.random.default_rng(0).uniform(1, 2, 5000)
    problem = bounded(
        lambda m, x: (m.maximize(worth * x), m.constrain(x.sum() == 700), m.constrain(worth @ x <= 1e4)), 5000, 0, 0, 1
    )
    assert -assert_optimal(problem).objective == pytest.approx(np.sort(worth)[-700:].sum(), rel=1e-5)
