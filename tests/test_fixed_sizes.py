"""A problem file with a size of its own runs once, and results that have it at every size go on working."""

import json
from pathlib import Path

import pytest

from gmcg_cli._harness.config import Config
from gmcg_cli._harness.plan import plan
from gmcg_cli._model import catalogue
from tests.test_report import record, save, saved_rows

FIXED = '''"""Two variables."""
from gmcg_cli import Model

def build(*, count=2):
    model = Model()
    model.minimize((model.variables(count) - 1.5) ** 2)
    return model
'''


@pytest.mark.parametrize(
    ("source", "sizes"),
    [
        ("def build(): ...", [None]),
        ("def build(*, steps=4): ...\nif __name__ == '__main__':\n    build()", [None]),
        ("build = lambda: 1", [None]),
        ("from beside import fixed as build", [None]),
        ("from beside import build", [10, 20]),
        ("from p import build", [10, 20]),
        ("def build(n=5): ...", [10, 20]),
        ("def build(): ...\nbuild = sized(build)", [10, 20]),
        ("@sized\ndef build(): ...", [10, 20]),
        ("def build(", [10, 20]),
    ],
)
def test_only_a_build_that_may_take_n_runs_at_each_size(tmp_path, source, sizes):
    (tmp_path / "beside.py").write_text("def fixed(): ...\ndef build(n): ...")
    (tmp_path / "p.py").write_text(source)
    assert [job.size for job in plan(Config(problems=("p.py",), sizes=(10, 20), folder=tmp_path))] == sizes


def test_a_shipped_problem_may_have_its_own_size(gmcg, monkeypatch):
    Path("pair.py").write_text(FIXED)
    monkeypatch.setattr(catalogue, "shipped", lambda: {"pair": Path("pair.py")})
    assert "whatever --n is: pair." in gmcg("problems").out
    finished = gmcg("run", "--problem", "pair", "--n", 50, "--format", "json")
    assert (finished.json["n"], finished.json["size"], "--n is not used" in finished.err) == (2, None, True)


def test_results_with_a_run_for_each_size_report_and_compare(gmcg):
    save("old", [record("p.py", "auto", 1, size=size, n=2, m=0, history=[]) for size in (10, 20)])
    save("new", [record("p.py", "auto", 1, "error", size=None)])
    assert "same n at several sizes, and count once for each: p.py" in gmcg("report", "old", "--metric", "nit").err
    assert [row["size"] for row in saved_rows("old/report-files/totals.csv")] == ["10", "20"]
    finished = gmcg("compare", "old", "new", "--format", "json")
    assert (finished.status, [run["lost"] for run in finished.json["runs"]]) == (1, [True])


def test_a_baseline_with_a_run_for_each_size_still_matches(gmcg):
    Path("p.py").write_text(FIXED)
    Path("c.toml").write_text("problems = ['p.py']\nsizes = [10, 20]")
    gmcg("check", "--update", "--baseline", "b.json", "--config", "c.toml")
    baseline = json.loads(Path("b.json").read_text())
    (run,) = baseline["runs"]
    Path("b.json").write_text(json.dumps(baseline | {"runs": [run | {"size": size} for size in (10, 20)]}))
    assert gmcg("check", "--baseline", "b.json").status == 0
