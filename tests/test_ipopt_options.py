"""Ipopt's options and ASL's switches, through the command."""

import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file
from pyomo.contrib.solver.solvers.ipopt import Ipopt, ipopt_command_line_options

from gmcg_cli._errors import InputError
from gmcg_cli._ipopt import run
from gmcg_cli._ipopt.settings import read_settings
from gmcg_cli._model.nl.problem import NlProblem
from gmcg_cli._model.scaled import Scaled, Scales
from tests.helpers import assert_derivatives
from tests.pyomo_helpers import near, projection, scalar


@pytest.fixture
def ampl(gmcg):
    def call(model, *options):
        model.write("m.nl", io_options={"symbolic_solver_labels": True})
        finished = gmcg("m", "-AMPL", *options)
        assert finished.status == 0, finished.err
        with Path("m.sol").open() as file:
            return parse_asl_sol_file(file), finished.out

    return call


def test_options_that_tune_ipopt_get_one_line(ampl):
    sol, log = ampl(projection(), "linear_solver=ma57", "OF_ma57_pivtol=0.1", "linear_solver=ma27")
    assert (sol.solve_code, log.count("no effect: linear_solver, ma57_pivtol\n")) == (0, 1)
    assert "no effect" not in ampl(projection(), "tol=1e-7")[1]


def test_every_option_that_pyomo_knows_for_ipopt_is_known():
    assert read_settings(dict.fromkeys(ipopt_command_line_options).items(), "gmcg").given == {}


def test_what_options_come_to():
    passed = {"tol": 1e-4, "constr_viol_tol": "1e-9", "hessian_approximation": "limited-memory", "max_cpu_time": None}
    options = read_settings(passed.items(), "gmcg").options
    assert (options.delta, options.hessian, options.time_limit) == (1e-9, "limited-memory", None)
    assert read_settings([("dual_inf_tol", 1)], "gmcg").options == read_settings([], "gmcg").options
    assert [read_settings([("delta", 0.5)], name).options.delta for name in ("gmcg", "ipopt")] == [0.5, 1e-8]


def test_ipopts_variable_and_file_count_only_under_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ipopt_options", "max_iter=7 max_cpu_time=3")
    Path("ipopt.opt").write_text("# tuned\ntol 1d-9  # strict\nresto.tol 1\n")
    passed = [("tol", 1e-3), ("max_iter", 9)]
    expected = {"max_iter": 9, "time_limit": 3, "delta": 1e-9, "acceptable_tol": 1e-6}
    assert read_settings(passed, "ipopt").given == expected
    assert read_settings(passed, "gmcg").given == {"max_iter": 9, "delta": 1e-3}
    assert read_settings([("option_file_name", "ipopt.opt")], "gmcg").options.delta == 1e-9
    Path("ipopt.opt").write_text("max_itr 3")
    with pytest.raises(InputError, match=r"ipopt\.opt: unknown solver option 'max_itr'"):
        read_settings([], "ipopt")


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ("tol=1e-30", 402),
        ("tol=1e-30 acceptable_tol=1e-6", 0),
        ("tol=1e-30 acceptable_tol=1e-6 acceptable_constr_viol_tol=1e-25", 402),
        ("constr_viol_tol=1e-30", 402),
        ("dual_inf_tol=1e-30", 0),
    ],
)
def test_a_stalled_run_succeeds_only_by_tolerances_that_it_meets(ampl, options, code):
    sol, _ = ampl(scalar(constraint=lambda x: x**2 == 2), options)
    assert (sol.solve_code, sol.primals) == (code, pytest.approx([2**0.5], rel=1e-12))


def test_only_ipopts_usual_file_may_be_missing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert read_settings([("option_file_name", "ipopt.opt")], "ipopt").options.delta == 1e-8
    for file, name in (("other.opt", "ipopt"), ("ipopt.opt", "gmcg")):
        with pytest.raises(InputError, match=file):
            read_settings([("option_file_name", file)], name)


def test_ipopts_defaults_hold_under_its_name():
    loose = [("tol", 0.1), ("acceptable_tol", 100)]
    settings = read_settings(loose, "ipopt")
    assert (settings.options.delta, settings.options.max_iter) == (1e-4, 3000)
    assert [enough.norms for enough in settings.fallbacks] == [(1e-4, 1, 1e-4), (1e-2, 1e10, 1e-2)]
    assert read_settings(loose, "gmcg").options.delta == 0.1


def test_pyomos_new_interface_parses_the_command_called_ipopt(tmp_path, caplog):
    command = tmp_path / "ipopt"
    command.write_text(f"#!{sys.executable}\nfrom gmcg_cli._cli.app import main\nmain()\n")
    command.chmod(0o755)
    solver, m = Ipopt(executable=str(command)), projection()
    results = solver.solve(m)
    rows = list(results.extra_info.iteration_log)
    assert (solver.version(), len(rows), caplog.text) == ((3, 14, 0), results.extra_info.iteration_count + 1, "")
    assert rows[-1]["objective"] == near(m.f())


def scaled_projection(sense):
    m = projection(sense)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x[0], 30.0), (m.x[1], 0.1), (m.total, 7.0), (m.cap, 0.2), (m.f, 5.0)])
    return m


@pytest.mark.parametrize("sense", [1, -1])
def test_user_scaling_reaches_the_solver_and_not_the_answer(ampl, monkeypatch, sense):
    seen, solve = [], run.solve
    monkeypatch.setattr(
        run, "solve", lambda problem, *more, **named: seen.append(problem) or solve(problem, *more, **named)
    )
    plain, _ = ampl(scaled_projection(sense))
    scaled, _ = ampl(scaled_projection(sense), "nlp_scaling_method=user-scaling", "obj_scaling_factor=2")
    assert [sorted(problem.x0) for problem in seen] == [[0.7, 0.7, 0.7, 1], near([0.07, 0.7, 1, 21])]
    assert seen[1].objective(seen[1].x0) == pytest.approx(10 * seen[0].objective(seen[0].x0))
    assert (scaled.solve_code, scaled.primals, scaled.duals) == (0, near(plain.primals), near(plain.duals))
    assert scaled.var_suffixes == {name: near(values) for name, values in plain.var_suffixes.items()}
    assert float(scaled.message.split()[7]) == near(sense * 7.5)


def test_a_scaled_problems_derivatives(tmp_path):
    m = projection()
    m.curved = pyo.Constraint(expr=m.x[0] * pyo.exp(m.y) <= 9)
    m.write(str(tmp_path / "m.nl"))
    problem = Scaled(NlProblem(tmp_path / "m.nl"), Scales(-3.0, np.array([2, 0.5, 3, 4]), np.array([5, 0.1, 2, 3])))
    assert_derivatives(problem, problem.x0)


def test_a_negative_scaling_factor(ampl, gmcg):
    sol, _ = ampl(scalar(lambda x: 3 * x, lambda x: x**2 <= 4), "obj_scaling_factor=-1")
    assert (sol.primals, sol.duals, float(sol.message.split()[7])) == (near([2]), near([0.75]), near(6))
    m = scaled_projection(1)
    m.scaling_factor[m.cap] = -1
    ampl(m)
    assert "not finite for cap" in gmcg("m", "-AMPL", "nlp_scaling_method=user-scaling").refusal()


def test_the_log_can_go_to_a_file_and_be_thinned(ampl):
    _, screen = ampl(projection(), "print_level=0", "output_file=log.txt", "print_frequency_iter=2")
    rows = [line.split()[0] for line in Path("log.txt").read_text().splitlines() if line.startswith("    ")]
    assert (screen, rows[:2]) == ("", ["0", "2"])


def test_a_failure_names_its_culprit_in_the_message_and_the_log(ampl):
    m = scalar(start=-1.0)
    m.fine, m.root_row = pyo.Constraint(expr=m.x <= 5), pyo.Constraint(expr=m.x**0.5 == 1)
    sol, log = ampl(m)
    assert (sol.solve_code, "root_row" in sol.message, "root_row" in log) == (501, True, True)


@pytest.mark.parametrize(
    ("words", "written"),
    [
        ("-s m", "m.sol"),
        ("-e -s -- m.nl max_iter=50", "m.sol"),
        ("m -AMPLln", "m.sol"),
        ("m -AMPLls wantsol=0", "m.sol"),
        ("m wantsol=1", "m.sol"),
        ("-o other.sol m", "other.sol"),
        ("m wantsol=2", None),
    ],
)
def test_asls_switches(gmcg, words, written):
    scalar(constraint=lambda x: 2 * x == 5).write("m.nl", io_options={"symbolic_solver_labels": True})
    finished = gmcg(*words.split())
    assert (finished.status, [path.name for path in Path().glob("*.sol")]) == (0, [written] if written else [])
    assert ("\nx  2." in finished.out) == (not written)


def test_usage(gmcg):
    assert "-s " in gmcg("-?").out
    assert "switch -q" in gmcg("-s", "-q", "m").refusal()
    assert max(map(len, gmcg("-=").out.splitlines())) <= 80
