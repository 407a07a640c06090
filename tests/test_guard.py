"""`auto` when its fast steps fail: the safe mode, other starts, and what a failed run returns."""

import numpy as np
import pytest
from scipy.optimize import linprog

from benchmarks.large import builder
from gmcg_cli import Model
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._solver.auto.fast import FastSteps
from gmcg_cli._solver.auto.safe import SafeSteps
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.outcome import Stop
from gmcg_cli._solver.solve import solve
from tests.helpers import assert_close, assert_optimal, bounded
from tests.test_inequalities import AWKWARD, hs71

INF = np.inf


@pytest.mark.parametrize("name", AWKWARD)
def test_the_safe_mode_converges_alone(name, monkeypatch):
    monkeypatch.setattr(FastSteps, "step", lambda *_: None)
    build, limits, best = AWKWARD[name]
    assert_close(assert_optimal(bounded(build, 2, [0.6, 0.2], *limits)).x, best, 2e-3)


@pytest.mark.parametrize(
    ("name", "size", "published"),
    [("pinene", 100, 19.8721), ("optmass", 500, -0.1215), ("glider", 100, -1254.61), ("robot", 200, 9.14138)],
)
def test_models_that_unguarded_steps_lose(name, size, published):
    """COPS 3.0's objectives, and Ipopt's for optmass."""
    outcome = solve(CompiledModel(builder(name)(size=size)), "auto", Options())
    assert (outcome.status, outcome.objective) == ("converged", pytest.approx(published, rel=2e-3))


def test_a_pooling_problem_with_dependent_rows():
    """Haverly's, with each pool's flows written twice over. The local minima are 0, -100 and -400."""
    model = Model()
    share, out = model.variables(2, lower=0, upper=1), model.variables(2, lower=0, upper=[100, 200])
    path, direct = model.variables((2, 2), lower=0), model.variables(2, lower=0)
    model.constrain(path == share[:, None] * out)
    model.constrain(share.sum() == 1)
    model.constrain(path.sum(axis=0) == out)
    model.constrain(out + direct <= [100, 200])
    model.constrain(3 * path[0] + path[1] + 2 * direct <= [2.5, 1.5] * (out + direct))
    model.minimize(6 * path[0] + 16 * path[1] + 10 * direct - [9, 15] * (out + direct))
    result = model.solve()
    assert result.success
    assert min(abs(result.fun - known) for known in (0, -100, -400)) < 1e-2


def test_a_start_at_which_every_gradient_vanishes():
    def build(m, x):
        m.minimize(x**2)
        m.constrain((x[1:] - x[:-1]) ** 2 >= 1)

    assert assert_optimal(bounded(build, 2, 0.0)).objective == pytest.approx(0.5, abs=1e-4)


def test_an_equality_with_no_multiplier():
    problem = bounded(lambda m, x: (m.minimize([1, 2] * x + x**2), m.constrain((x.sum() - 1) ** 2)), 2, 3.0, 0)
    assert_close(assert_optimal(problem).x, [0.75, 0.25], 2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_linear_programs_far_from_their_start_and_with_no_interior(seed):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(20, 50)) * (rng.random((20, 50)) < 0.3) * 10 ** rng.uniform(-1, 2, (20, 1))
    inside, cost = 1e5 * rng.random(50), rng.random(50)
    a[0], inside[:4] = np.arange(50) < 4, 0  # which holds four variables at 0
    problem = bounded(lambda m, x: (m.minimize(cost * x), m.constrain(a @ x == a @ inside)), 50, 0, 0)
    outcome = solve(problem, "auto", Options(), own_units=True)
    assert (outcome.status, outcome.work.nit < 60) == ("converged", True)
    assert outcome.objective == pytest.approx(linprog(cost, A_eq=a, b_eq=a @ inside).fun, rel=1e-5)


@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_the_units_of_a_row_do_not_change_x(size):
    def build(m, x):
        m.minimize(x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
        m.constrain(x[0] * x[1] * x[2] * x[3] >= 25)
        m.constrain(size * (x**2).sum() == size * 40)

    outcome = solve(bounded(build, 4, [1, 5, 5, 1], 1, 5), "auto", Options(), own_units=True)
    assert outcome.status == "converged"
    assert_close(outcome.x, [1, 4.74299963, 3.82114998, 1.37940829], 1e-4)


def test_an_infeasible_problem_is_not_unbounded_because_f_has_no_floor():
    problem = bounded(lambda m, x: (m.minimize(x[0]), m.constrain(x[1] ** 2 + 1)), 2, 1.0)
    assert solve(problem, "auto", Options()).status not in ("unbounded", "converged")


def test_a_failure_returns_the_best_iterate_seen(monkeypatch):
    """The fast steps are cut off near the solution, and the safe ones are made to stray."""
    fast, seen = FastSteps.step, []

    def stray(self, sub):
        if len(seen) % 5 == 0:
            seen.append(seen[-1])
            raise Stop("infeasible")
        return sub.barrier.enter(sub.run.derive(sub.run.point(np.full(4, 4.5)), sub.iterate.u))

    monkeypatch.setattr(FastSteps, "step", lambda self, sub: fast(self, sub) if len(seen) < 7 else None)
    monkeypatch.setattr(SafeSteps, "step", stray)
    outcome = solve(bounded(hs71, 4, [1, 5, 5, 1], 1, 5), "auto", Options(delta=1e-7), seen.append)
    assert (outcome.status, seen[-1].constraint_norm > 1) == ("no_progress", True)
    assert outcome.objective == pytest.approx(17.014, abs=1e-2)
