"""`auto` with first derivatives alone."""

import numpy as np
import pytest

from gmcg_cli._model.catalogue import load
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve
from tests.helpers import bounded
from tests.test_inequalities import hs71

PROBLEMS = {
    "hs71": lambda: bounded(hs71, 4, [1, 5, 5, 1], 1, 5),
    "a valley": lambda: bounded(lambda m, x: m.minimize(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), 2, -1.2),
    "negative curvature": lambda: bounded(lambda m, x: m.minimize(-((x - 0.1) ** 2)), 3, 0.3, -1, 1),
    "a linear objective": lambda: bounded(lambda m, x: (m.minimize(x), m.constrain((x**2).sum() - 2)), 2, [-2, 0.1]),
    "control": lambda: load("control", 300),
    "a dense row": lambda: bounded(
        lambda m, x: (m.minimize(np.cosh(x - np.sin(np.arange(5000)))), m.constrain(x.sum() <= 100)), 5000, 1.0, 0
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_finds_the_minimum_that_the_hessian_does(name):
    problem = PROBLEMS[name]()
    exact = solve(problem, "auto", Options())
    problem.hessian = lambda *_: pytest.fail("the Hessian was asked for")
    outcome = solve(problem, "auto", Options(hessian="limited-memory"))
    assert (outcome.status, outcome.second_order) == ("converged", None)
    assert outcome.objective == pytest.approx(exact.objective, rel=2e-5, abs=2e-5)
    assert outcome.work.ngr < 100
