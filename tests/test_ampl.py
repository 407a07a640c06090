"""gmcg as an AMPL solver. Most tests call it in this process, between Pyomo's own writer and reader."""

import os
import runpy
import signal
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.opt.solver import SystemCallSolver

from gmcg_cli import __version__
from gmcg_cli._ipopt.statuses import SOLVE_RESULTS
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.outcome import MESSAGES
from tests.pyomo_helpers import near, projection, scalar

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(scope="module")
def solver():
    """The script beside the interpreter, whether or not the environment is active."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        patch.delitem(pyo.SolverFactory._cls, "gmcg", raising=False)  # other tests import gmcg_cli.pyomo
        found = pyo.SolverFactory("gmcg")
        assert found.available()
        yield found


@pytest.fixture
def solve(solver, gmcg, monkeypatch):
    def execute(self, command):
        with monkeypatch.context() as patch:
            patch.setenv("gmcg_options", command.env["gmcg_options"])
            finished = gmcg(*command.cmd[1:])
        self._last_solve_time = 0.0
        return finished.status, finished.out + finished.err

    monkeypatch.setattr(SystemCallSolver, "_execute_command", execute)
    return solver.solve


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_the_optimums_rates_of_change(solve, sense):
    m, wider = projection(sense), projection(sense, total=2.1)
    pyo.assert_optimal_termination(solve(m))
    solve(wider)
    assert [v.value for v in (*m.x.values(), m.y)] == near([1.5, 0, 0.5, 2])
    assert [sense * m.dual[c] for c in (m.total, m.cap, m.loose)] == near([-1, -1, 0])
    assert (wider.f() - m.f()) / 0.1 == pytest.approx((m.dual[m.total] + wider.dual[wider.total]) / 2, abs=1e-3)
    assert [sense * m.ipopt_zL_out[v] for v in m.x.values()] == near([0, 3, 0])
    assert [sense * m.ipopt_zU_out[v] for v in m.x.values()] == near([-2, 0, 0])
    assert m.y not in m.ipopt_zL_out


@pytest.mark.parametrize("sense", [1, -1])
def test_initial_duals_and_bound_multipliers_make_a_warm_start(solve, sense):
    m = projection(sense)
    assert "after 0 iterations" not in solve(m).solver.message
    m.ipopt_zL_in, m.ipopt_zU_in = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert "converged after 0 iterations" in solve(m).solver.message


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_objectives_units_do_not_matter(solve, scale):
    m = projection(scale=scale)
    pyo.assert_optimal_termination(solve(m))
    assert [v.value for v in (*m.x.values(), m.y)] == near([1.5, 0, 0.5, 2])


@pytest.mark.parametrize(
    ("model", "options", "status", "condition"),
    [
        (lambda: scalar(constraint=lambda x: x**3 == 8), {}, "converged", "optimal"),
        (lambda: scalar(lambda x: x**2, lambda x: x**2 == -1), {}, "infeasible", "infeasible"),
        (lambda: scalar(lambda x: -(x**2)), {}, "unbounded", "unbounded"),
        (projection, {"max_iter": 1}, "iteration_limit", "maxIterations"),
        (projection, {"max_cpu_time": 1e-9}, "time_limit", "maxIterations"),
        (lambda: scalar(constraint=lambda x: x**2 == 2), {"tol": 1e-30}, "precision_limit", "maxIterations"),
        (lambda: scalar(pyo.log, start=-1.0), {}, "invalid_start", "internalSolverError"),
    ],
)
def test_termination_conditions(solve, model, options, status, condition):
    results = solve(model(), options=options, load_solutions=False)
    assert (results.solver.termination_condition.value, status in results.solver.message) == (condition, True)


def test_every_status_has_a_code_and_only_one_reads_as_solved():
    assert set(SOLVE_RESULTS) == set(MESSAGES)
    assert [status for status, code in SOLVE_RESULTS.items() if code < 200] == ["converged"]


def test_an_integer_variable_is_refused_in_the_log_that_pyomo_shows(solve, caplog):
    m = projection()
    m.y.domain = pyo.Integers
    with pytest.raises(ApplicationError):
        solve(m, symbolic_solver_labels=True)
    assert "integer" in caplog.text


@pytest.fixture
def stub(gmcg, monkeypatch):
    projection().write("a.b.nl", format="nl")

    def run(*arguments, environment=""):
        monkeypatch.setenv("gmcg_options", environment)
        return gmcg("a.b", "-AMPL", *arguments)

    return run


def read_sol():
    with Path("a.b.sol").open() as file:
        return parse_asl_sol_file(file)


@pytest.mark.parametrize(
    ("environment", "arguments"),
    [
        ("max_iter=2", []),
        ("  MaxIter 2\nmethod = 'auto' shift=0", []),
        ("max_iter=1", ["max_iter=2"]),
        ("", ["max_iter", "2", "tol=1e-7 outlev=1"]),
    ],
)
def test_options_come_from_the_environment_and_then_the_arguments(stub, environment, arguments):
    assert stub(*arguments, environment=environment).status == 0
    assert (read_sol().solve_code, "after 2 iterations" in read_sol().message) == (400, True)


def test_the_log_fits_a_terminal_and_can_be_silenced(stub):
    assert max(map(len, stub().out.splitlines())) <= 80
    assert stub("print_level=0").out == ""


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("max_itr=5", "did you mean 'max_iter'"),
        ("linear_solvr=ma27", "did you mean 'linear_solver'"),
        ("mipgap=0.1", "unknown solver option 'mipgap'"),
        ("max_iter", "needs a value"),
        ("tol=0,1", "comma"),
        ("method=atuo", "did you mean 'auto'"),
        ("method=gmcg", "equality constraints only"),
    ],
)
def test_bad_options(stub, argument, message):
    assert message in stub(argument, environment="outlev=0").refusal()
    assert not Path("a.b.sol").exists()


def test_bad_commands(gmcg):
    assert "cannot read absent.nl" in gmcg("absent", "-AMPL").refusal()
    assert "STUB" in gmcg("-AMPL").refusal()
    assert "add -AMPL" in gmcg("model.nl").refusal()
    assert "max_iter" in gmcg("-=").out


@pytest.mark.parametrize(
    ("first_line", "options"), [("g3 1 3 0 1e-05", [1, 3, 0, 1e-5]), ("g5 0 1 0 7 20240101", [0, 1, 0, 7, 20240101])]
)
def test_ampls_own_options_are_handed_back(stub, first_line, options):
    Path("a.b.nl").write_text(f"{first_line}\n" + Path("a.b.nl").read_text().split("\n", 1)[1])
    stub()
    assert (read_sol().ampl_options, sorted(read_sol().primals)) == (options, near([0, 0.5, 1.5, 2]))


def test_ctrl_c_hands_back_the_last_iterate(stub, monkeypatch):
    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Run, "check_time", interrupt)
    assert stub().status == 0
    assert (read_sol().solve_code, sorted(read_sol().primals)) == (403, [0.7, 0.7, 0.7, 1])


def test_the_example_with_the_real_command(solver, capsys):
    assert solver.version()[:3] == tuple(map(int, __version__.split(".")[:3]))
    m = runpy.run_path(str(EXAMPLES / "pyomo_control.py"))["m"]
    lines = capsys.readouterr().out.splitlines()
    assert ["iter", "F", "|c|", "|g|", "compl", "step", "NCG"] in [line.split() for line in lines]
    assert lines[-1].startswith("optimal cost")
    ours = m.cost()
    assert (min(u.value for u in m.u.values()), len(m.dual) > len(m.t)) == (near(-0.5), True)
    for variable in m.u.values():
        variable.value = 0
    solver.solve(m, options={"method": "ipopt"})
    assert ours == near(m.cost())


def test_the_page_shows_the_example_as_it_is():
    page = (EXAMPLES.parent / "docs" / "pyomo.md").read_text(encoding="utf-8")
    assert (EXAMPLES / "pyomo_control.py").read_text().split('"""\n\n', 1)[1] in page


def test_sigterm_saves_the_last_point(gmcg, monkeypatch):
    projection().write("m.nl")
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # so that a missing handler fails this test alone
    monkeypatch.setattr("gmcg_cli._ipopt.log.Log.iteration", lambda *_: signal.raise_signal(signal.SIGTERM))
    gmcg("m", "-AMPL")
    assert "objno 0 403" in Path("m.sol").read_text()
