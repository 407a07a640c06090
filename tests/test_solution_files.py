"""`gmcg run --solution` and `--start`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli._api.solution_files import read_start
from gmcg_cli._model.catalogue import load
from gmcg_cli._solver.context import Run
from tests.helpers import strict_json

PROBLEM = """\
import numpy as np
from gmcg_cli import Model

def build():
    model = Model()
    y = model.variables((2, 2), start=1.0, upper=2.5, name="y")
    u = model.variables(name="u")
    model.variables(lower=4, upper=4, name="file")
    model.maximize(-((y - np.array([[0.0, 1], [2, 3]])) ** 4 + (y - np.array([[0.0, 1], [2, 3]])) ** 2))
    model.maximize(-((u - 5) ** 2))
    model.constrain(u <= 3, name="cap")
    return model
"""
X, U, Z = [0, 1, 2, 2.5, 3, 4], [-4], [0, 0, 0, -1.5, 0, 0]
TABLE = "kind,name,value,multiplier\n" + "".join(
    f'variable,"{name}",{x},{z}\n'
    for name, x, z in zip(["y[0,0]", "y[0,1]", "y[1,0]", "y[1,1]", "u", "file"], X, Z, strict=True)
)
TABLE += "constraint,cap,3,-4\n"


def near(values):
    return pytest.approx(np.array(values), abs=1e-4)


@pytest.fixture
def run(gmcg):
    Path("p.py").write_text(PROBLEM)
    return lambda *flags, method="auto": gmcg(
        "run", "--problem", "p.py", "--method", method, "--format", "json", *flags
    )


def test_each_format_holds_the_solution_with_its_names(run):
    notes = [run("--solution", name).err for name in ("s.npz", "s.json", "s.CSV")]
    saved, document = np.load("s.npz"), strict_json(Path("s.json").read_text())
    for holder in (saved, document):
        assert [*holder["x"], *holder["u"], *holder["z"]] == near(X + U + Z)
    assert saved["y"] == near([[0, 1], [2, 2.5]])
    assert (saved["u_"], saved["file"]) == (near(3), 4)
    assert "'u' are saved as 'u_'" in notes[0]
    assert document["arrays"] == {"y": saved["y"].tolist(), "u": saved["u_"], "file": 4}
    rows, wanted = (list(csv.reader(text.splitlines())) for text in (Path("s.CSV").read_text(), TABLE))
    assert [row[:2] for row in rows] == [row[:2] for row in wanted]
    assert [float(row[3]) for row in rows[1:]] == [*saved["z"], *saved["u"]]
    assert [float(row[2]) for row in rows[1:-1]] == document["x"]


@pytest.mark.parametrize("name", ["s.npz", "s.json", "s.csv", "s"])
def test_a_saved_solution_needs_no_iteration(run, name):
    first = run("--solution", name).json
    again = run("--start", name, "--solution", name).json
    assert (first["nit"] > 0, again["nit"], again["objective"]) == (True, 0, first["objective"])


@pytest.mark.parametrize("name", ["old.npz", "old.csv"])
def test_a_file_from_before_bounds_is_a_start(gmcg, name):
    gmcg("run", "--problem", 1, "--solution", "s.npz")
    with np.load("s.npz") as saved, Path(name).open("wb") as file:
        np.savez(file, x=saved["x"], u=saved["u"], format=1)
    assert gmcg("run", "--problem", 1, "--start", name, "--format", "json").json["nit"] == 0


def semicolons(text):
    rows = [[cell.replace(".", ",") for cell in row] for row in csv.reader(text.splitlines())]
    return "\r\n".join(map(";".join, rows))


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode("utf-16"),
        semicolons(TABLE).encode("utf-8-sig"),
        ("My run\n\n" + TABLE.replace("kind,name,value", "Kind, Name, VALUE") + ",,,\n").encode(),
        "\n".join(TABLE.splitlines()[:1] + sorted(TABLE.splitlines()[1:])).encode(),
    ],
)
def test_a_table_saved_another_way_reads_the_same(run, content):
    Path("s.csv").write_bytes(content)
    assert [part.tolist() for part in read_start(Path("s.csv"), load("p.py", 1, Path()))] == [X, U, Z]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.npz", "PK\3\4 cut short", "damaged"),
        ("s.npz", "", "damaged"),
        ("s.csv", "1,2,3", "no columns 'name' and 'value'"),
        ("s.csv", TABLE.replace(",2.5,", ",two,"), "line 5: value must be a number"),
        ("s.csv", TABLE.replace(",2.5,", ",2,5,"), "line 5: it has more cells than headings"),
        ("s.csv", TABLE.replace("file", "u"), "no entry for the variable 'file'"),
        ("s.csv", TABLE.replace("constraint", "variable"), "7 variables, but the problem has 6"),
        ("s.json", json.dumps({"format": 1, "x": [1, 2]}), "x has the length 2"),
        ("s.json", json.dumps({"format": 1, "x": X, "u": [None]}), "u is not finite for cap"),
        ("s.json", json.dumps({"format": 1, "x": {"y": 1}}), "array of real numbers"),
        ("s.json", json.dumps({"format": 2, "x": X}), "format 2"),
    ],
)
def test_a_bad_start_is_refused_by_name(run, name, content, message):
    Path(name).write_text(content)
    line = run("--start", name).refusal()
    assert name in line
    assert message in line


def test_ctrl_c_saves_the_last_iterate(run, monkeypatch):
    limited = run("--max-iter", 2, "--solution", "limited.npz").json
    report = Run.report

    def interrupt(self, *arguments):
        report(self, *arguments)
        if self.work.nit == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "report", interrupt)
    finished = run("--solution", "s.npz")
    assert (finished.status, finished.json["status"]) == (130, "stopped")
    assert finished.json["objective"] == limited["objective"]
    assert np.array_equal(np.load("s.npz")["x"], np.load("limited.npz")["x"])


def test_the_log_shows_complementarity_only_where_it_applies(run, gmcg):
    finished = run("-v")
    lines = [line for line in finished.err.splitlines() if not line.endswith(" ...")]
    last = dict(zip(lines[0].split(), lines[-1].split(), strict=True))
    assert float(last["compl"]) == pytest.approx(finished.json["complementarity"], rel=0.01)
    assert float(last["F"]) == pytest.approx(finished.json["objective"])
    assert max(map(len, lines)) <= 80
    assert "compl" not in gmcg("run", "--problem", 1, "-v").err


def test_a_users_solver_gets_the_start_and_its_failure_costs_no_file(run):
    Path("s.csv").write_text(TABLE)
    Path("idle.py").write_text("def solve(problem):\n    return problem.x0")
    Path("broken.py").write_text("def solve(problem):\n    raise RuntimeError('oops')")
    assert run("--start", "s.csv", method="idle.py").json["objective"] == -4.3125
    finished = run("--solution", "s.csv", method="broken.py")
    assert (finished.status, finished.json["status"], Path("s.csv").read_text()) == (1, "error", TABLE)
