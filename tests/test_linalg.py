"""The sparse kernels against dense algebra, on seeded random patterns."""

from itertools import islice

import numpy as np
import pytest
from scipy import sparse

from gmcg_cli._linalg import ordering, vectors
from gmcg_cli._linalg.bunch_parlett import BunchParlett
from gmcg_cli._linalg.colouring import column_groups
from gmcg_cli._linalg.fill_reducing import dissection_order
from gmcg_cli._linalg.gram import Gram
from gmcg_cli._linalg.jit import EPS
from gmcg_cli._linalg.ldl import SparseLDL
from gmcg_cli._linalg.minimum_fill import minimum_fill_order
from gmcg_cli._linalg.ordering import analyse, postordered
from gmcg_cli._linalg.pattern import compress, compress_symmetric, identity
from gmcg_cli._linalg.smoothed_cg import smoothed_cg
from gmcg_cli._linalg.supernodal import SupernodalCholesky
from gmcg_cli._memory import TooLarge
from tests.helpers import assert_close, general_from, symmetric_from


@pytest.fixture(params=range(30))
def rng(request):
    return np.random.default_rng(request.param)


def random_sparse(rng, height, width):
    return rng.normal(size=(height, width)) * (rng.random((height, width)) < rng.choice([0.01, 0.03, 0.1, 0.8]))


def random_symmetric(rng):
    n = rng.choice([1, 2, 7, 40, 150])
    upper = np.triu(random_sparse(rng, n, n))
    if rng.random() < 0.3:
        upper[0] = rng.normal(size=n)  # an arrow that points the wrong way
    return upper + upper.T


def made_definite(matrix):
    return matrix + (0.5 - np.linalg.eigvalsh(matrix)[0]) * np.eye(len(matrix))


def dense_gill_murray(matrix, keep=None):
    """The textbook algorithm; with `keep`, entries outside that mask are dropped."""
    n, rest = len(matrix), matrix.copy()
    on, off = np.abs(np.diag(matrix)).max(), np.abs(np.triu(matrix, 1)).max()
    bound = max(on, off / np.sqrt(max(n * n - 1, 1)), EPS)
    lower, d = np.eye(n), np.zeros(n)
    for j in range(n):
        column = rest[j + 1 :, j] * (1 if keep is None else keep[j + 1 :, j])
        d[j] = max(abs(rest[j, j]), np.abs(column).max(initial=0) ** 2 / bound, 1e-3 * max(on + off, 1))
        lower[j + 1 :, j] = column / d[j]
        rest[j + 1 :, j + 1 :] -= np.outer(column, column) / d[j]
    return lower * d @ lower.T


def product(factor, n):
    return np.array([factor.times(unit) for unit in np.eye(n)])


def test_compress_sums_repeats_and_sets_aside_outsiders(rng):
    rows, columns, values = rng.integers(0, 9, 60), rng.integers(0, 7, 60), rng.normal(size=60)
    pattern, positions = compress(rows, columns, 8, 6)
    truth = sparse.coo_array((values, (rows, columns)), shape=(9, 7)).toarray()[:8, :6]
    matrix = pattern.matrix(np.bincount(positions, values, pattern.size + 1)[:-1])
    assert matrix.has_canonical_format
    assert_close(matrix.toarray(), truth, 1e-14)


def test_vector_kernels(rng):
    x, y = rng.normal(size=(2, rng.integers(0, 12)))
    ours = [vectors.dot(x, y), vectors.weighted_dot(x, y, x), vectors.norm1(x), vectors.largest(x)]
    assert_close(ours, [x @ y, x @ (y * x), np.abs(x).sum(), np.abs(x).max(initial=0)], 1e-14)
    assert np.isnan(vectors.largest(np.append(x, [-np.nan, np.inf])))


def test_products(rng):
    h = random_symmetric(rng)
    a = random_sparse(rng, 9, len(h))
    x, y, weights, omit = rng.normal(size=len(h)), rng.normal(size=9), rng.random(9), rng.random(9) < 0.3
    (h_pattern, h_values), (a_pattern, a_values) = symmetric_from(h), general_from(a)
    assert_close(a_pattern.times(a_values, x), a @ x, 1e-13)
    assert_close(a_pattern.transposed_times(a_values, y, plus=x), a.T @ y + x, 1e-13)
    assert_close(h_pattern.symmetric_times(h_values, x), h @ x, 1e-13)
    gram = Gram(h_pattern, a_pattern, omit)
    ours = gram.pattern.matrix(gram.assemble(h_values, a_values, weights), symmetric=True)
    assert_close(ours.toarray(), h + a.T * (weights * ~omit) @ a, 1e-13)


def test_gill_murray_is_the_textbook_algorithm(rng):
    matrix = random_symmetric(rng)
    pattern, values = symmetric_from(matrix)
    analysis = analyse(pattern)
    factor = SparseLDL(analysis)
    factor.gill_murray(values, 1e-3)
    order = np.arange(len(matrix)) if analysis.order is None else analysis.order
    ours = product(factor, len(matrix))
    assert_close(ours[np.ix_(order, order)], dense_gill_murray(matrix[np.ix_(order, order)]), 1e-8)
    e = ours - matrix
    assert_close(e, np.diag(np.maximum(np.diag(e), 0)), 1e-10)
    assert_close(factor.diagonal(), np.diag(ours), 1e-12)


def test_gill_murray_leaves_a_definite_matrix_alone(rng):
    matrix = made_definite(random_symmetric(rng))
    pattern, values = symmetric_from(matrix)
    factor = SparseLDL(analyse(pattern))
    b = rng.normal(size=len(matrix))
    assert factor.gill_murray(values) == 0
    assert_close(factor.solve(b.copy()), np.linalg.solve(matrix, b), 1e-10)


def test_incomplete_gill_murray_drops_the_fill(rng):
    matrix = random_symmetric(rng)
    pattern, values = symmetric_from(matrix)
    factor = SparseLDL.incomplete(pattern)
    factor.gill_murray(values, 1e-3)
    assert factor.nonzeros == pattern.size
    assert_close(product(factor, len(matrix)), dense_gill_murray(matrix, matrix != 0), 1e-8)


@pytest.mark.parametrize("kind", [SparseLDL, SupernodalCholesky])
def test_cholesky_solves_exactly_when_the_matrix_is_definite(rng, kind):
    matrix = random_symmetric(rng)
    pattern, values = symmetric_from(matrix)
    factor = kind(postordered(pattern, analyse(pattern, minimum_fill_order)))
    edge = -np.linalg.eigvalsh(matrix)[0]
    assert factor.cholesky(values, edge - 0.01, 1e-14) >= 0
    assert factor.cholesky(values, edge + 0.01, 1e-14) == -1
    b = rng.normal(size=len(matrix))
    assert_close(factor.solve(b.copy()), np.linalg.solve(matrix + (edge + 0.01) * np.eye(len(b)), b), 1e-9)


def test_bunch_parlett_solves_saddle_points_and_counts_the_inertia(rng):
    h = random_symmetric(rng)
    n = len(h)
    m = rng.integers(0, n + 1)
    a = random_sparse(rng, m, n) + np.eye(n)[rng.permutation(n)[:m]]
    h[np.diag_indices(n)] += (np.abs(a).sum(0) == 0) + (rng.random(n) < 0.9) * 1e-3
    matrix = np.block([[h, a.T], [a, np.zeros((m, m))]])
    while np.linalg.cond(matrix) > 1e9:
        matrix[np.diag_indices(n)] += 0.1
    pattern, values = symmetric_from(matrix)
    factor = BunchParlett(pattern)
    assert factor.factor(values)
    b = rng.normal(size=n + m)
    x = factor.solve(b.copy())
    assert np.abs(matrix @ x - b).max() < 1e-10 * (1 + np.abs(x).max())
    assert factor.negative == (np.linalg.eigvalsh(matrix) < 0).sum()


@pytest.mark.parametrize("n", [30, 90])
def test_bunch_parlett_on_dense_fronts_with_no_diagonal(rng, n):
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4), 1)
    matrix, b = upper + upper.T, rng.normal(size=n)
    pattern, values = symmetric_from(matrix)
    factor = BunchParlett(pattern)
    assert factor.factor(values)
    assert_close(factor.solve(b.copy()), np.linalg.solve(matrix, b), 1e-8)
    assert factor.negative == (np.linalg.eigvalsh(matrix) < 0).sum()


@pytest.mark.parametrize("density", [0.05, 0.4])
@pytest.mark.parametrize("seed", range(10))
def test_bunch_parlett_with_late_rows(seed, density):
    """Without those rows the matrix is singular: the first has its only entry in a late column."""
    rng, n = np.random.default_rng(seed), 60
    upper = np.triu(rng.normal(size=(n, n)) * (rng.random((n, n)) < density)) + np.eye(n, k=1)
    late = np.isin(np.arange(n), [1, 17, 59])
    upper[late] = rng.normal(size=(3, n))
    matrix = upper + upper.T
    matrix[0] = matrix[:, 0] = np.eye(n)[1]
    pattern, values = symmetric_from(matrix)
    factor, b = BunchParlett(pattern, late), rng.normal(size=n)
    assert factor.factor(values)
    assert_close(factor.solve(b.copy()), np.linalg.solve(matrix, b), 1e-8)
    assert factor.negative == (np.linalg.eigvalsh(matrix) < 0).sum()


def test_bunch_parlett_takes_2x2_pivots_and_reports_singularity():
    pattern, values = symmetric_from(np.eye(6)[::-1] + 1e-20 * np.eye(6))
    factor = BunchParlett(pattern)
    assert factor.factor(values)
    assert factor.pairs == 3
    assert_close(factor.solve(np.arange(6.0)), np.arange(6.0)[::-1], 1e-15)
    pattern, values = symmetric_from(np.ones((3, 3)))
    assert not BunchParlett(pattern).factor(values)


def test_smoothed_residuals_are_true_and_as_small_as_minres(rng):
    matrix, b = made_definite(np.diag(rng.normal(size=12)) + 0.1), rng.normal(size=12)
    basis = b[:, None]
    for v, r in islice(smoothed_cg(lambda p: matrix @ p, b), 6):
        assert_close(r, b - matrix @ v, 1e-12)
        least = b - matrix @ basis @ np.linalg.lstsq(matrix @ basis, b)[0]
        assert_close(r, least, 1e-8)
        basis = np.linalg.qr(np.column_stack([basis, matrix @ basis[:, -1]]))[0]


def test_smoothed_cg_ends_on_a_zero_residual():
    assert not list(smoothed_cg(lambda p: p, np.zeros(3)))
    assert len(list(smoothed_cg(lambda p: p, np.ones(3)))) == 1


def test_columns_of_a_group_share_no_row(rng):
    matrix = random_sparse(rng, 30, 50)
    groups = column_groups(general_from(matrix)[0])
    assert all((matrix[:, groups == g] != 0).sum(1).max() <= 1 for g in np.unique(groups))


def test_orders_keep_the_factor_small():
    n = 5000
    arrow, _ = compress_symmetric(np.zeros(n), np.arange(n), n)
    assert analyse(arrow).size == n - 1
    shuffled = np.random.default_rng(0).permutation(n)
    ring, _ = compress_symmetric(shuffled, np.roll(shuffled, 1), n)
    assert analyse(ring).size < 2 * n
    n = 2**15 - 1  # a tree this bushy is ordered by nested dissection, where pymetis is installed
    names = np.random.default_rng(0).permutation(n)
    tree, _ = compress_symmetric(names[1:], names[np.arange(n - 1) // 2], n)
    assert analyse(tree).size < 2 * n


def test_patterns_beyond_memory_are_refused_before_allocation(monkeypatch):
    n = 1_000_000
    with pytest.raises(TooLarge, match="too large"):
        Gram(identity(n), compress(np.zeros(n), np.arange(n), 1, n)[0])
    monkeypatch.setattr(ordering, "available_bytes", lambda: 10**6)
    tangle, _ = compress_symmetric(*np.random.default_rng(0).integers(0, 3000, (2, 12000)), 3000)
    with pytest.raises(TooLarge, match="factor"):
        analyse(tangle)


def mesh(*sides):
    names = np.arange(np.prod(sides)).reshape(sides)
    edges = [(np.delete(names, 0, axis).ravel(), np.delete(names, -1, axis).ravel()) for axis in range(len(sides))]
    return compress_symmetric(*map(np.concatenate, zip(*edges, strict=True)), names.size)[0]


def test_minimum_fill_is_an_order_about_as_good_as_superlus(rng):
    n = int(rng.integers(50, 400))
    tangle, _ = compress_symmetric(*rng.integers(0, n, (2, n * int(rng.integers(1, 5)))), n)
    for pattern in (tangle, mesh(*rng.integers(15, 40, 2))):
        assert sorted(minimum_fill_order(pattern.rows(), pattern.indices, pattern.height)) == [*range(pattern.height)]
        assert analyse(pattern, minimum_fill_order).size <= 1.25 * analyse(pattern).size


def test_a_mesh_in_space_gets_the_better_of_two_orders():
    pytest.importorskip("pymetis")
    pattern = mesh(34, 34, 34)
    assert analyse(pattern, minimum_fill_order, dissection_order).size < 0.9 * analyse(pattern, minimum_fill_order).size


def test_large_fronts_solve_and_refuse():
    pattern = mesh(12, 13, 14)
    values = np.where(pattern.rows() == pattern.indices, 6.5, -1.0)
    factor, b = SupernodalCholesky(analyse(pattern, minimum_fill_order)), np.sin(np.arange(pattern.height))
    assert factor.cholesky(values, -0.5, 1e-15) == -1
    assert_close(pattern.symmetric_times(values, factor.solve(b.copy())) - 0.5 * factor.solve(b.copy()), b, 1e-12)
    assert factor.cholesky(values, -1.0, 1e-15) >= 0


def test_a_sum_is_the_same_to_the_bit_once_it_is_tabulated(rng):
    (h, h_values), n = symmetric_from(matrix := random_symmetric(rng)), len(matrix)
    a, a_values = general_from(random_sparse(rng, 5, n))
    gram, weights = Gram(h, a, np.arange(5) == 2), rng.random(5)
    plain = gram.assemble(h_values, a_values, weights, 1.5).copy()
    gram.tabulate()
    assert np.array_equal(plain, gram.assemble(h_values, a_values, weights, 1.5))
