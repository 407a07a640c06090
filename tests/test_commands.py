"""run, table1, problems and their configs, as a user meets them."""

import csv
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli._harness.config import read_config
from gmcg_cli._harness.plan import plan
from gmcg_cli._model.catalogue import load
from gmcg_cli._shipped import CONFIGS
from tests.helpers import read_runs, start_gmcg

CONFIG = """\
# Lukšan's settings
problems = [1, 8]
methods = ["bp", "GM+CG"]
sizes = [20]

[parameters]
omega_max = 0.5

[rho.gmcg]
default = 70.0
8 = 4000.0
"""


def config(text):
    Path("c.toml").write_text(text, encoding="utf-8")
    return "--config", "c.toml"


def test_a_record_describes_the_saved_solution(gmcg):
    finished = gmcg("run", "--problem", 6, "--format", "JSON", "--solution", "out/s.npz", "--verbose")
    record, saved, problem = finished.json, np.load("out/s.npz"), load("6", 100)
    assert finished.status == 0
    assert [record[key] for key in ("problem", "method", "n", "m", "rho")] == ["6", "gmcg", 99, 49, 50]
    assert record["objective"] == problem.objective(saved["x"])
    assert record["gradient_norm"] == pytest.approx(np.linalg.norm(problem.lagrangian_gradient(saved["x"], saved["u"])))
    split = [record[f"time_{part}"] for part in ("evaluation", "factorisation", "cg", "other")]
    assert min(split) > 0
    assert sum(split) == pytest.approx(record["wall"])
    assert [line.split()[0] for line in finished.err.splitlines()][-1 - record["nit"] :] == [
        str(k) for k in range(record["nit"] + 1)
    ]


def test_flags_beat_the_config_which_beats_the_defaults(gmcg):
    def settings(*flags):
        record = gmcg("run", "--problem", 8, "--max-iter", 0, "--format", "json", *flags).json
        return record["method"], record["n"], record["rho"], record["parameters"]["omega_max"]

    assert settings() == ("gmcg", 100, 5000, 0.9)
    assert settings("--method", "PCG") == ("cg", 100, 50000, 0.9)
    assert settings(*config(CONFIG)) == ("gmcg", 20, 4000, 0.5)
    assert settings(*config(CONFIG), "--rho", 0, "--n", 10, "--omega-max", 0.1) == ("gmcg", 10, 0, 0.1)
    assert settings(*config("[rho.gmcg]\ndefault = 3")) == ("gmcg", 100, 3, 0.9)


def test_a_failed_run_exits_1_with_advice_and_strict_json(gmcg):
    Path("nan.py").write_text(
        "from gmcg_cli import Model\ndef build():\n m = Model(); m.minimize(1 / m.variables(1)); return m"
    )
    finished = gmcg("run", "--problem", "nan.py", "--format", "json")
    assert (finished.status, finished.json["status"], finished.json["objective"]) == (1, "invalid_start", None)
    assert "Start inside the domain" in " ".join(finished.err.split())
    assert "not finite" in gmcg("run", "--problem", "nan.py").out


@pytest.mark.parametrize(
    ("form", "mark"), [("table", "converged"), ("markdown", "| converged |"), ("latex", "& converged &")]
)
def test_formats(gmcg, form, mark):
    assert mark in gmcg("run", "--problem", 1, "--format", form).out
    assert mark in gmcg("table1", *config(CONFIG), "--per-problem", "--perturb", 1, "--format", form).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--problem", 19], "unknown problem '19'"),
        (["--problem", "absent.py"], "cannot read absent.py"),
        ([], "--problem"),
        (["--problem", 1, "--method", "gmgc"], "did you mean 'gmcg'"),
        (["--problem", 1, "--format", "jsn"], "did you mean 'json'"),
        (["--problem", 1, "--rho", "0,5"], "comma"),
        (["--problem", 1, "--rho", "-1"], "rho must be at least 0"),
        (["--problem", 1, "--rho", "nan"], "finite"),
        (["--problem", 1, "--beta", 1], "between 0 and 1"),
        (["--problem", 1, "--max-iter", 2.5], "whole number"),
        (["--problem", 2, "--n", 5], "needs n >= 8"),
        (["--problem", 1, "--n", "1e14"], "too large for memory"),
        (["--problem", 1, "--solution", "."], "folder"),
        (["--problem", 1, "--config", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_bad_flags(gmcg, flags, message):
    assert message in gmcg("run", *flags).refusal()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem = [1]", "did you mean 'problems'"),
        ("[parameters]\nsigam = 1", "did you mean 'sigma'"),
        ("sigma = 1", "belongs under [parameters]"),
        ("[parameters]\nsizes = [5]", "belongs before the first table"),
        ("[parameters]\nsigma = 0,15", "line 2: sigma = 0,15 has a comma"),
        ("[parameters]\nsigma = true", "must be a number"),
        ("[parameters]\nsigma = 1\nSIGMA = 2", "given twice"),
        ("[parameters]\nsigma = [1, 2]", "only gmcg bench"),
        ("[rho.gmgc]\ndefault = 1", "did you mean 'gmcg'"),
        ("[rho.gmcg]\ndefualt = 1", "did you mean 'default'"),
        ("[rho.auto]\ndefault = 1", "takes no rho"),
        ("sizes = []", "empty"),
        ("sizes = [", "not valid TOML"),
        ("format = 2", "format 2"),
    ],
)
def test_bad_configs(gmcg, text, message):
    line = gmcg("table1", *config(text)).refusal()
    assert message in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1250", "cp1252"])
def test_a_config_saved_another_way_reads_the_same(tmp_path, encoding):
    (tmp_path / "clean.toml").write_text(CONFIG, encoding="utf-8")
    (tmp_path / "other.toml").write_bytes(
        CONFIG.upper().replace(" = ", "\xa0= ").replace("\n", "\r\n").encode(encoding)
    )
    assert read_config(tmp_path / "other.toml") == read_config(tmp_path / "clean.toml")


def test_every_shipped_config_plans_distinct_runs():
    for path in CONFIGS.glob("*.toml"):
        jobs = plan(read_config(path))
        assert len(set(jobs)) == len(jobs) > 0
    assert len(plan(read_config(Path("configs/claim-rho.toml")))) == 18 * (2 * 11 + 1)


def test_table1_totals_are_the_sums_of_its_runs(gmcg):
    finished = gmcg("table1", "--n", 50, "--format", "json", "--out", "saved")
    runs, totals = finished.json["runs"], finished.json["totals"]
    assert (finished.status, len(runs), [total["solved"] for total in totals]) == (0, 54, [18] * 3)
    for total in totals:
        assert total["ncg"] == sum(run["ncg"] for run in runs if run["method"] == total["method"])
    assert [total["paper"]["nit"] for total in totals] == [245, 258, 275]
    assert len(read_runs(Path("saved"))) == 54
    rows = list(csv.DictReader(io.StringIO(Path("saved/table1.csv").read_text())))
    assert [int(row["nit"]) for row in rows] == [total["nit"] for total in totals]


def test_table1_shows_failures_and_no_reference_for_other_problems(gmcg):
    finished = gmcg("table1", "--n", 50, *config("problems = [1, 15]\nmethods = ['bp']\n[parameters]\nmax_iter = 10"))
    assert finished.status == 1
    assert "1/2" in finished.out
    assert "FAILED, and counted in the totals: BP at n = 50 on 15." in finished.out
    assert "paper" not in finished.out


def test_perturbed_starts_give_a_range(gmcg):
    document = gmcg(
        "table1", "--n", 50, "--perturb", 5, "--format", "json", *config("problems = [8]\nmethods = ['gmcg']")
    ).json
    counts = sorted(run["ncg"] for run in document["runs"] if run["start"])
    assert document["totals"][0]["perturbed"]["ncg"] == {"min": counts[0], "median": counts[2], "max": counts[4]}
    assert counts[0] < counts[4]


def test_a_failed_write_keeps_the_old_file(gmcg, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("s.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    finished = gmcg("run", "--problem", 1, "--solution", "s.npz")
    assert (finished.status, os.listdir(), Path("s.npz").read_text()) == (2, ["s.npz"], "old")
    assert "No space left" in finished.err


def test_problems_lists_the_real_sizes(gmcg):
    rows = gmcg("problems", "--format", "json").json
    assert [(row["problem"], row["n"], row["m"]) for row in rows[10:12]] == [("11", 98, 64), ("12", 97, 72)]
    assert "Rosenbrock" in gmcg("problems").out


def python(code, *args):
    return subprocess.run([sys.executable, "-c", code, *args], capture_output=True, text=True)


def test_help_imports_nothing_heavy():
    code = "import sys, atexit; atexit.register(lambda: print('numpy' in sys.modules)); import runpy"
    code += "; runpy.run_module('gmcg_cli', run_name='__main__')"
    assert python(code, "--help").stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("module", "extra", "flags"),
    [
        ("casadi", "ipopt", ["--problem", "1", "--method", "ipopt"]),
        ("optiprofiler", "cutest", ["--problem", "cutest:HS6"]),
    ],
)
def test_a_missing_extra_says_how_to_install_it(module, extra, flags):
    finished = python(
        f"import sys; sys.modules['{module}'] = None; from gmcg_cli._cli.app import main; main()", "run", *flags
    )
    assert finished.returncode == 2
    assert f'pip install ".[{extra}]"' in finished.stderr


@pytest.mark.parametrize("method", ["cg", "ipopt"])
def test_ctrl_c_exits_130(method):
    with start_gmcg("run", "--problem", 15, "--n", 20000, "--method", method, "--verbose") as process:
        next(line for line in process.stderr if line.split()[0] == "2")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
        assert process.wait() == 130
