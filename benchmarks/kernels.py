"""Our Bunch-Parlett factorisation beside SuperLU, on the matrices (1.9) of the shipped problems."""

from collections.abc import Iterator
from statistics import geometric_mean
from timeit import repeat

import numpy as np
from scipy.sparse.linalg import splu

from gmcg_cli._harness.config import paper_config
from gmcg_cli._linalg.bunch_parlett import BunchParlett
from gmcg_cli._model.catalogue import PAPER_PROBLEMS, load
from gmcg_cli._model.standard import Standard
from gmcg_cli._report.table import Column, Table
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.paper.bp import Bp
from gmcg_cli._solver.solve import solve


def _ratios(name: str, n: int) -> tuple[float, float]:
    """Time and nonzeros, at the third iterate. Both sides order, factor and solve once."""
    problem = load(name, n)
    options = Options(rho=paper_config().rho_values("bp", name)[0], hessian="exact", max_iter=2)
    reached, run = solve(problem, "bp", options), Run(Standard(problem), options)
    iterate, method = run.start(reached.x, reached.u), Bp(run)
    method.factor_first(iterate, method.hessian(iterate))
    matrix = method.pattern.matrix(method.values, symmetric=True).tocsc()
    matrix.eliminate_zeros()
    factor, b = BunchParlett(method.pattern), np.ones(matrix.shape[0])
    ours = min(repeat(lambda: factor.factor(method.values) and factor.solve(b.copy()), number=1, repeat=5))
    theirs = min(repeat(lambda: splu(matrix).solve(b), number=1, repeat=5))
    return ours / theirs, factor.nonzeros / splu(matrix).nnz


def against_superlu() -> Iterator[Table]:
    rows = []
    for label, names, n in (
        ("1 to 18", PAPER_PROBLEMS, 100),
        ("1 to 18", PAPER_PROBLEMS, 10_000),
        ("grid", ["grid"], 5000),
    ):
        times, sizes = zip(*(_ratios(name, n) for name in names), strict=True)
        rows.append(
            {
                "problems": label,
                "n": n,
                "mean": geometric_mean(times),
                "worst": max(times),
                "size": geometric_mean(sizes),
            }
        )
    columns = [Column("problems", "Problems"), Column("n", "n", ",d"), Column("mean", "Time, geometric mean", ".2f")]
    columns += [Column("worst", "Time, worst", ".2f"), Column("size", "Nonzeros", ".2f")]
    yield Table("Bunch-Parlett over SuperLU", columns, rows)
