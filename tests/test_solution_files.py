"""`gmcg run --solution` and `--start`."""

import csv
import itertools
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from gmcg_cli import Model
from gmcg_cli._api.solution_files import read_start, write_solution
from gmcg_cli._errors import InputError
from gmcg_cli._model.catalogue import load
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.peers.native import NativePeer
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
        TABLE.replace(",2.5,-1.5", ',"2,5","\u22121,50E+00"').encode(),
        semicolons(TABLE).replace(";", "\t").replace("2,5", "2,500").encode("utf-16"),
        "\n".join('"' + line.replace('"', '""') + '"' for line in TABLE.splitlines()).encode(),
        "\n".join(line.partition(",")[2] for line in TABLE.splitlines()).encode(),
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
        ("s.csv", TABLE.replace(",2.5,", ',"2,500",'), "line 5: value 2,500 can be read in two ways"),
        ("s.csv", semicolons(TABLE).replace("2,5", "2.500"), "write 2500, or 2.5000"),
        ("s.csv", semicolons(TABLE).replace("2,5", "2.499.999.871"), "may have misread its decimals"),
        ("s.csv", TABLE.replace("multiplier", "value"), "two columns are called 'value'"),
        ("s.csv", TABLE.replace("cap", "cup"), "constraint 'cap'; it has an unknown or repeated entry 'cup'"),
        ("s.json", json.dumps({"arrays": {"u": 1, "file": 4}}), "no value for y[0,0]"),
        ("s.json", json.dumps({"x": X, "arrays": {"y": [1, 2]}}), "'y' has the shape (2,), not (2, 2)"),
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


def model_file(tmp_path, lines):
    """A problem from the lines that add its variables."""
    body = "".join(f"    model.minimize(model.variables({line}) ** 2)\n" for line in lines)
    head = "from gmcg_cli import Model\ndef build():\n    model = Model()\n"
    (tmp_path / "m.py").write_text(f"{head}{body}    return model")
    return load("m.py", 1, tmp_path)


def save(path, problem):
    x = np.arange(1.0, problem.n + 1)
    write_solution(path, problem, x, np.zeros(problem.m), -x)
    return path


@pytest.mark.parametrize("cell", ["1,234.5", "1.234,5", "1\u202f234,5", "1'234.5", "1234,5", "+1.2345E3"])
def test_a_number_in_any_locale(tmp_path, cell):
    (tmp_path / "s.csv").write_text(f'name;value\n"a";"{cell}"', encoding="utf-8")
    assert read_start(tmp_path / "s.csv", model_file(tmp_path, ["name='a'"]))[0].tolist() == [1234.5]


@pytest.mark.parametrize(
    "content", ['{"x": [3], "arrays": {"typo": 1}}', '{"x": [3], "typo": 1}', "name,value,typo\na,3,1"]
)
def test_what_is_not_read_is_named(tmp_path, content):
    (tmp_path / "s").write_text(content)
    with pytest.warns(UserWarning, match="'typo'"):
        assert read_start(tmp_path / "s", model_file(tmp_path, ["name='a'"]))[0].tolist() == [3]


def test_a_name_like_a_formula_stays_text_and_is_read_with_or_without_its_mark(tmp_path):
    problem = model_file(tmp_path, ["name='=1+1'", "name='@a'", 'name="\'b"'])
    head, *rows = save(path := tmp_path / "s.csv", problem).read_text().splitlines()
    assert [row.split(",")[1] for row in rows] == ["'=1+1", "'@a", "'b"]
    path.write_text("\n".join([head, *reversed(rows)]).replace("'@", "@"))
    assert read_start(path, problem)[0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["s.npz", "s.json", "s.csv"])
def test_a_model_in_another_order_gets_its_start_by_name(tmp_path, name):
    lines = ["2, name='a'", "name='b'", "(1, 2), name='c'"]
    path = save(tmp_path / name, model_file(tmp_path, lines))
    x, _, z = read_start(path, model_file(tmp_path, reversed(lines)))
    assert x.tolist() == (-z).tolist() == [4, 5, 3, 1, 2]


@pytest.mark.parametrize("name", ["s.npz", "s.json"])
def test_whichever_copy_of_an_array_was_edited_is_used(tmp_path, name):
    problem, path = model_file(tmp_path, ["2, name='a'", "name='b'"]), tmp_path / name

    def edited(**changes):
        if save(path, problem).suffix == ".npz":
            with np.load(path) as saved:
                content = dict(saved) | changes
            np.savez(path, **{key: value for key, value in content.items() if value is not None})
        else:
            content = json.loads(path.read_text()) | changes
            content["arrays"]["a"] = content.pop("a", [1, 2])
            path.write_text(json.dumps({key: value for key, value in content.items() if value is not None}))
        return read_start(path, problem)[0].tolist()

    assert edited(a=[7, 8]) == edited(x=[7, 8, 3]) == edited(a=[7, 8], x=None) == [7, 8, 3]
    assert edited(a=[7, 8], x=[1, 2, 9]) == [7, 8, 9]
    with pytest.raises(InputError, match="x and the array 'a' disagree, and both were changed"):
        edited(a=[7, 8], x=[5, 6, 3])
    with pytest.warns(UserWarning, match="x and the array 'a' disagree, and x is used"):
        assert edited(x=[5, 6, 3], _layout=None) == [5, 6, 3]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_saves_the_last_iterate(run, monkeypatch, how):
    limited = run("--max-iter", 2, "--solution", "limited.npz").json
    report = Run.report

    def interrupt(self, *arguments):
        report(self, *arguments)
        if self.work.nit == 2:
            signal.raise_signal(how)

    monkeypatch.setattr(Run, "report", interrupt)
    finished = run("--solution", "s.npz")
    assert (finished.status, finished.json["status"]) == (130, "stopped")
    assert finished.json["objective"] == limited["objective"]
    assert np.array_equal(np.load("s.npz")["x"], np.load("limited.npz")["x"])


@pytest.mark.parametrize("method", ["ipopt", "uno"])
def test_sigterm_is_not_raised_through_a_native_solver(run, monkeypatch, method):
    guarded, calls = NativePeer.guarded, itertools.count()

    def terminate(*arguments):
        if next(calls) == 12:
            signal.raise_signal(signal.SIGTERM)
        return guarded(*arguments)

    monkeypatch.setattr(NativePeer, "guarded", terminate)
    monkeypatch.setattr("gmcg_cli._harness.runner.rehearse", lambda jobs: None)
    finished = run("--solution", "s.npz", method=method)
    assert (finished.status, finished.json["status"], Path("s.npz").exists()) == (130, "stopped", True)


def test_a_failure_is_explained_and_a_warning_takes_one_line(run, monkeypatch):
    monkeypatch.setattr("gmcg_cli._solver.outcome.Outcome.explain", lambda outcome: f"All about {outcome.status}.")
    Path("p.py").write_text(PROBLEM + "import warnings; warnings.warn('old data')")
    lines = [line for line in run("--max-iter", 1).err.splitlines() if not line.endswith(" ...")]
    assert lines == ["warning: old data", "All about iteration_limit."]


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


@pytest.mark.parametrize("left_out", ["nothing", "variable_names"])
def test_a_loaded_solution_is_a_start_with_its_edited_arrays(left_out, tmp_path):
    model = Model()
    a, b = model.variables(2, name="a"), model.variables(name="b")
    model.minimize((a**2 - 1) ** 2)
    model.minimize((b**2 - 1) ** 2)
    write_solution(tmp_path / "s.json", CompiledModel(model), np.ones(3), np.zeros(0), np.zeros(3))
    loaded = json.loads((tmp_path / "s.json").read_text())
    loaded.pop(left_out, None)
    loaded["arrays"]["a"] = [-1, 1]
    assert model.solve(start=loaded).x == pytest.approx([-1, 1, 1])
