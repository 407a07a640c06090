"""A user's solver file, and `load_problem`."""

import os
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli import load_problem
from gmcg_cli._harness.config import Config
from gmcg_cli._harness.plan import Job, plan
from gmcg_cli._harness.runner import Runner
from gmcg_cli._solver.options import Options
from tests.helpers import assert_close, differences, read_runs

EXAMPLE = Path(__file__).parents[1] / "examples/projected_cg.py"
# The minimum is at (1, 1, 3), with u = -2 and z = (0, 0, -6).
PROBLEM = """\
from gmcg_cli import Model
def build():
    model = Model()
    x = model.variables(3, start=[5, 0, 3], lower=[0, -9, 3], upper=[9, 9, 3])
    model.minimize(x**2)
    model.constrain(x[0] + x[1] >= 2)
    return model
"""


def write_solver(name, body, signature="problem"):
    Path(name).write_text(f"import ctypes, os, sys, types\ndef solve({signature}):\n    {body}\n")


@pytest.fixture
def judged(tmp_path, monkeypatch):
    """The run of a solver, in this process."""
    monkeypatch.chdir(tmp_path)
    Path("p.py").write_text(PROBLEM)

    def run(body, signature="problem", **settings):
        write_solver("s.py", body, signature)
        return Runner().run(Job("p.py", None, str(tmp_path / "s.py"), Options(**settings)))

    return run


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("return [1, 1, 3]", "converged", ""),
        ("return 1, 1, 3", "converged", ""),
        ("return [1, 1, 3], [-2]", "converged", ""),
        ("problem.x0[:] = problem.lower[:] = problem.constraint_lower[:] = 7; return [1, 1, 3]", "converged", ""),
        ("return [1, 1, 3], [2]", "no_progress", "but its multipliers do not"),
        ("return types.SimpleNamespace(x=[2, 0, 3], success=True)", "no_progress", "the gradient norm is 2.83e+00"),
        ("return [1, 0.99, 3]", "no_progress", "fails the test: the constraint norm is 1.00e-02, above 1e-06"),
        ("problem.constraint_lower[:] = 0; return [0, 0, 3]", "no_progress", "fails the test"),
        ("return [1, 1, 0]", "no_progress", "moved x[2]"),
        ("return [1, float('nan'), 3]", "no_progress", "NaN"),
        ("return {'x': [1, 1, 3], 'nit': 1001}", "iteration_limit", "1001 iterations and max_iter is 1000"),
    ],
)
def test_only_the_point_decides(judged, body, status, words):
    run = judged(body)
    assert run.record["status"] == status
    assert words in run.record["message"]
    if status == "converged":
        assert_close(np.concatenate([run.u, run.z, [run.record["objective"]]]), [-2, 0, 0, -6, 11])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return [1, 1]", r"s.py: the returned x must have shape \(3,\), not \(2,\)"),
        ("return [1, 1, 3], [1, 2]", "the returned u must have shape"),
        ("return 'done'", "must be a vector of 3 real numbers"),
        ("pass", "must return x"),
        ("problem.gradient([1])", r"s.py:3: x must have shape \(3,\)"),
        ("sys.exit(0)", "s.py:3: SystemExit"),
        ("return (", "s.py:3: SyntaxError"),
    ],
)
def test_a_mistake_is_named(judged, body, words):
    with pytest.raises(ValueError, match=words):
        judged(body)


def test_evaluations_are_counted_and_settings_offered(judged):
    body = "[problem.objective(problem.x0) for _ in range(calls)]; problem.jacobian(problem.x0); "
    body += "return [1, 1, 3] if delta == 1e-3 else None"
    record = judged(body, "problem, calls, delta", passed='{"calls": 4}', delta=1e-3).record
    assert [record[field] for field in ("status", "nit", "nfv", "ngr")] == ["converged", None, 4, 1]


def test_the_time_limit_passes_through_a_solvers_own_handler(judged):
    body = "while True:\n        try: problem.objective(problem.x0)\n        except Exception: pass"
    assert judged(body, time_limit=0.2).record["status"] == "time_limit"


def test_the_example_solves_the_papers_problems_in_a_worker():
    runner = Runner()
    for job in plan(Config(tuple(map(str, range(1, 19))), (str(EXAMPLE),), (50,))):
        run, problem = runner.run(job), load_problem(job.problem, 50)
        assert run.record["status"] == "converged"
        assert np.linalg.norm(problem.gradient(run.x) + problem.jacobian(run.x).T @ run.u) <= 1e-6


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_a_faulty_solver_gets_a_record_and_spoils_no_other_run(gmcg):
    Path("p.py").write_text(PROBLEM)
    spoil = "import gmcg_cli._solver.iterate as i; i.Iterate.passes = None; "
    body = "print('noise'); eval(act); return [1, 1, 3]"
    acts = ["0", "1 / 0", "ctypes.string_at(0)", "ctypes.PyDLL(None).sleep(1000)"]
    write_solver("s.py", body, "problem, act")
    write_solver("spoiler.py", spoil + "return [9, 9, 3], [0]")
    config = "problems = ['p.py']\nmethods = ['spoiler.py', 'slsqp', 'gmcg', 's.py']\n[parameters]\ntime_limit = 1\n"
    Path("c.toml").write_text(config + f"[options.s.py]\nact = {acts}")
    finished = gmcg("bench", "c.toml", "--out", "out")
    assert (finished.status, finished.out) == (0, "")
    runs = read_runs(Path("out"))
    statuses = ["error", "converged", "unsupported", "converged", "error", "crashed", "time_limit"]
    assert [run["status"] for run in runs] == statuses
    assert [run["message"][:7] for run in runs[4:]] == ["s.py:3:"] * 3
    assert "s.py: error in 1 run (p.py)\n    s.py:3: ZeroDivisionError" in finished.err

    def to_do(*flags):
        return int(gmcg("bench", "c.toml", "--out", "out", "--dry-run", *flags).out.split()[-3])

    assert (to_do(), to_do("--retry")) == (2, 4)
    write_solver("s.py", body + "  # edited", "problem, act")
    assert to_do() == 1 + len(acts)


def test_load_problem_has_consistent_derivatives():
    problem = load_problem(8, n=12)
    x, u = problem.x0, np.cos(np.arange(problem.m))
    assert (problem.n, problem.jacobian(x).shape) == (10, (8, 10))
    assert_close(problem.jacobian(x).toarray(), differences(problem.constraints, x))
    truth = differences(lambda y: 0.5 * problem.gradient(y) + problem.jacobian(y).T @ u, x)
    assert_close(problem.hessian(x, u, 0.5).toarray(), truth)
    assert list(load_problem("cutest:HS71").upper) == [5] * 4
