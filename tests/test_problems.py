"""The shipped problems against a separate transcription of the paper's appendix."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import norm as sparse_norm

from gmcg_cli._errors import InputError
from gmcg_cli._model.catalogue import PAPER_PROBLEMS, load, shipped, takes_size
from tests.helpers import assert_derivatives

REFERENCE = list(csv.DictReader((Path(__file__).parent / "data/problem-values.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['problem']}-{row['asked_n']}")
def test_values_match_the_reference(row):
    problem = load(row["problem"], int(row["asked_n"]))
    x, u = 0.5 + 0.3 * np.sin(np.arange(1, problem.n + 1)), np.cos(np.arange(1, problem.m + 1))
    ours = {
        "n": problem.n,
        "m": problem.m,
        "start_objective": problem.objective(problem.x0),
        "start_constraint_norm": np.linalg.norm(problem.constraints(problem.x0)),
        "probe_objective": problem.objective(x),
        "probe_u_dot_c": u @ problem.constraints(x),
        "probe_gradient_norm": np.linalg.norm(problem.lagrangian_gradient(x, u)),
        "probe_hessian_frobenius": sparse_norm(problem.hessian_pattern.matrix(problem.hessian(x, u), symmetric=True)),
    }
    assert ours == pytest.approx({key: float(row[key]) for key in ours}, rel=1e-11)


@pytest.mark.parametrize("name", list(filter(takes_size, shipped())))
@pytest.mark.parametrize("n", [8, 21])
def test_derivatives_match_differences(name, n):
    problem = load(name, n)
    assert_derivatives(problem, 0.5 + 0.3 * np.sin(np.arange(problem.n)))


def test_all_18_are_shipped():
    assert tuple(shipped())[:18] == PAPER_PROBLEMS


def test_problem_10_has_its_limits_at_zero():
    problem = load("10", 4)
    zero = np.zeros(4)
    assert problem.gradient(zero) == pytest.approx(zero)
    hessian = problem.hessian_pattern.matrix(problem.hessian(zero, np.zeros(2)), symmetric=True)
    assert hessian.toarray() == pytest.approx(2 * np.eye(4))


def test_sizes_out_of_reach_are_refused():
    with pytest.raises(InputError, match="problem 2: n = 7 is too small"):
        load("2", 7)
    with pytest.raises(InputError, match="too large for memory"):
        load("1", 10**13)
