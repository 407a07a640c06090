"""Reports: their arithmetic on made-up records, and their files from real ones."""

import csv
import itertools
import json
import math
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy
from matplotlib.colors import to_rgb

from gmcg_cli._harness.config import Config
from gmcg_cli._harness.environment import describe
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import new_record
from gmcg_cli._harness.store import open_store
from gmcg_cli._report.campaign_tables import campaign_tables
from gmcg_cli._report.figures import figures
from gmcg_cli._report.frame import METRICS, performance_ratios, to_frame
from gmcg_cli._report.styles import solver_styles
from gmcg_cli._report.table import to_csv
from gmcg_cli._solver.options import Options

OLD = Path(__file__).parent / "data/format-1"
NAMES = ["<script>alert(1)</script>.py", "=cmd|' x'!A1.py", r"[a]_b$c^{%#&~\input}$.py", "Lukšan-ρ.py"]  # noqa: RUF001


def record(problem, method, wall, status="converged", objective=1.0, size=10, rho=None, repeat=0, **fields):
    run = new_record(Job(problem, size, "auto", Options(rho=rho), repeat=repeat), status, "why")
    measured = {"n": size, "wall": wall, "cpu": wall, "nit": 4, "objective": objective}
    return run | measured | {"method": method, "history": [[0, 1, 1], [4, 0, 1e-9]]} | fields


def save(name, records):
    Path(name).mkdir(parents=True, exist_ok=True)
    Path(name, "runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in records))
    return Path(name)


def saved_rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_a_failure_is_never_the_best_and_counts_in_the_totals():
    runs = to_frame(
        [
            record("1", "auto", 1),
            record("1", "ipopt", 8),
            record("2", "auto", 0.1, "time_limit"),
            record("2", "ipopt", 2),
        ]
    )
    np.testing.assert_array_equal(performance_ratios(runs, "wall"), [[1, 8], [np.nan, 1]])
    tables = campaign_tables(runs)
    assert [(row["solver"], row["solved"], row["failed"], row["cpu"]) for row in tables["totals"].rows] == [
        ("auto", 1, 1, 1.1),
        ("Ipopt", 2, 0, 10),
    ]
    assert [(row["both"], row["wall"]) for row in tables["comparison"].rows] == [(1, pytest.approx(8))]
    assert [row["problem"] for row in tables["failures"].rows] == ["2"]


def test_repeats_count_once_with_their_median_time():
    runs = to_frame([record("1", "auto", wall, repeat=k) for k, wall in enumerate([9, 1, 2])])
    assert list(runs.wall) == [2]
    assert not to_frame([record("1", "auto", 1), record("1", "auto", 1, "crashed", repeat=1)]).solved.any()


def test_only_converged_runs_can_disagree_about_the_minimum():
    runs = [record("1", "auto", 1), record("1", "ipopt", 1, objective=2.0)]
    runs += [
        record("2", "auto", 1),
        record("2", "ipopt", 1, "no_progress", 2.0),
        record("2", "bp", 1, objective=1 + 1e-7),
    ]
    assert [row["problem"] for row in campaign_tables(to_frame(runs))["minima"].rows] == ["1", "1"]


def test_rho_for_each_problem_is_not_a_sweep():
    assert set(to_frame([record("1", "gmcg", 1, rho=1), record("2", "gmcg", 1, rho=2)]).solver) == {"GM+CG"}
    assert set(to_frame([record("1", "gmcg", 1, rho=1), record("1", "gmcg", 1, rho=2)]).solver) == {
        "GM+CG rho=1",
        "GM+CG rho=2",
    }


def test_different_records_of_one_run_are_kept_apart():
    first, second, other = record("1", "auto", 1), record("1", "auto", 3, nit=9), record("1", "bp", 1)
    runs = to_frame([first, other, second, other])
    assert list(zip(runs.solver, runs.wall, strict=True)) == [("BP", 1), ("auto [#1]", 1), ("auto [#2]", 3)]
    same = record("2", "auto", 1)
    runs = to_frame(
        [r | {"source": name} for name, own in (("old", first), ("new", second)) for r in (own, same, other)]
    )
    assert list(runs.solver) == ["BP", "auto [old]", "auto [new]", "auto [old]", "auto [new]"]


def test_a_setting_that_a_record_predates_names_no_variant():
    old = json.loads((OLD / "runs.jsonl").read_text().splitlines()[2])
    new = record("2", "auto", 1)
    new["parameters"] |= old["parameters"] | {"absolute": True}
    assert list(to_frame([old, new]).solver) == ["auto", "auto"]


def test_a_peers_options_and_own_test_are_shown():
    runs = [record("1", "ipopt", 1, options={"preset": name}) for name in ("default", "tuned")]
    runs[1] |= {"status": "no_progress", "own_success": True, "own_status": "Solve_Succeeded"}
    tables = campaign_tables(to_frame([*runs, record("1", "bp", None, "unsupported")]))
    assert [row[1:8] for row in tables["totals"].cells()] == [
        ["BP", "1", "0", "0", "1", "1", "-"],
        ["Ipopt preset=default", "1", "1", "1", "0", "0", "-"],
        ["Ipopt preset=tuned", "1", "0", "0", "1", "0", "1"],
    ]
    assert ",Solve_Succeeded," in to_csv(tables["runs"]).splitlines()[-1]


def test_the_totals_say_at_what_tolerance_a_run_is_solved():
    def note(*records):
        return next(note for note in campaign_tables(to_frame(list(records)))["totals"].notes if "Solved:" in note)

    loose = record("1", "ipopt", 1, parameters={"delta": 3e-5})
    assert "with delta = 3e-05." in note(loose)
    assert "with delta = 1e-06 for auto; 3e-05 for Ipopt." in note(loose, record("1", "auto", 1, parameters=None))


def test_a_report_gives_the_version_that_each_peer_prints(gmcg, capfd):
    casadi, unopy = pytest.importorskip("casadi"), pytest.importorskip("unopy")
    x = casadi.SX.sym("x")
    casadi.nlpsol("square", "ipopt", {"x": x, "f": x**2})()
    ipopt = re.search(r"This is Ipopt version ([\d.]+\d)", capfd.readouterr().out)[1]
    versions = describe(["ipopt", "uno", "slsqp"])["versions"]
    assert (versions["Ipopt"], versions["SLSQP"]) == (ipopt, f"of SciPy {scipy.__version__}")
    assert versions["Uno"] == f"{unopy.VERSION_MAJOR}.{unopy.VERSION_MINOR}.{unopy.VERSION_PATCH}"
    save("r", [record("1", "ipopt", 1)])
    with open_store(Path("r"), "bench") as store:
        store.describe(Config(), [Job("1", 10, "ipopt", Options())])
    gmcg("report", "r")
    page = Path("r/report.html").read_text(encoding="utf-8")
    assert f"Ipopt {ipopt}" in page and "Uno" not in re.sub(r"base64,[^>]*", "", page)


def test_a_method_keeps_its_line_in_any_company():
    methods = ["bp", "gmcg", "cg", "auto", "ipopt", "trust-constr", "uno", "slsqp", "mine.py", "yours.py"]
    together = solver_styles(to_frame([record("1", method, 1) for method in methods]))
    alone = [solver_styles(to_frame([record("1", method, 1)])) for method in methods]
    assert together == {name: style for styles in alone for name, style in styles.items()}
    assert len({style["color"] for style in together.values()}) == len(methods)


def test_variants_and_solver_files_can_be_told_apart():
    runs = [record("1", f"v{k}.py", 1) for k in range(4)] + [record("1", "gmcg", 1, rho=rho) for rho in range(4)]
    styles = solver_styles(to_frame(runs))
    colours = [to_rgb(style["color"]) for style in styles.values()]
    assert min(itertools.starmap(math.dist, itertools.combinations(colours, 2))) > 0.25
    assert len({style["linestyle"] for name, style in styles.items() if name.startswith("GM+CG")}) == 4


def test_cost_against_n_has_its_lines_when_no_problem_is_solved_by_all():
    runs = [record(p, "auto", n * int(p), size=n) for p in "14" for n in (10, 20)]
    runs += [record("1", "bp", 3, size=10), record("4", "bp", 3, size=20), record("4", "bp", 1, "error", size=10)]
    (figure,) = [figure for name, _, figure in figures(to_frame(runs), METRICS["time"]) if name == "time"]
    thick = [list(line.get_ydata()) for line in figure.axes[0].lines if line.get_linewidth() > 1]
    assert thick == [pytest.approx([3, 3]), pytest.approx([20, 40])]


def test_the_shifted_mean_charges_a_failure_the_longest_limit():
    runs = [record("1", "auto", 30), record("2", "auto", 80), record("1", "bp", 0), record("2", "bp", 1, "crashed")]
    for run in runs:
        run["parameters"]["time_limit"] = 150 if run["method"] == "auto" else 5
    means = [row["shifted_mean"] for row in campaign_tables(to_frame(runs))["totals"].rows]
    assert means == pytest.approx([(10 * 160) ** 0.5 - 10, (40 * 90) ** 0.5 - 10])


@pytest.mark.parametrize(
    ("problem", "maximises", "best"),
    [("p.py", False, [0, 1, 1, 0]), ("p.py", True, [0, 0, 0, 1]), ("p.py", None, [0] * 4), ("5", None, [0, 1, 1, 0])],
)
def test_the_best_objective_is_a_converged_one_in_the_problems_sense(problem, maximises, best):
    found = {"bp": ("no_progress", -9.0), "cg": ("converged", 1.0), "auto": ("converged", 1.00001)}
    found["ipopt"] = "converged", 2.0
    runs = [record(problem, method, 1, *ending, size=None, maximises=maximises) for method, ending in found.items()]
    totals = campaign_tables(to_frame(runs))["totals"]
    assert [row["best"] for row in totals.rows] == best
    assert ("leaves out 1" in totals.notes[1]) == (not any(best))
    assert (totals.cells()[0][0], to_csv(totals).splitlines()[1][0]) == ("own size", ",")


def test_a_sweep_is_summarised_and_every_axis_is_labelled():
    records = [record(p, "auto", 1, size=n) for p in "12" for n in (10, 20)]
    for base, a, b in itertools.product(records[:], range(1, 7), (1, 2)):
        status = "no_progress" if (base["problem"], a) == ("1", 1) else "converged"
        records.append(base | {"method": "ipopt", "wall": a * b, "status": status, "options": {"a": a, "b": b}})
    runs = to_frame(records)
    drawn = {name: figure for name, _, figure in figures(runs, None)}
    assert all(ax.get_xlabel() and ax.get_ylabel() for figure in drawn.values() for ax in figure.axes)
    pooled = drawn["profile-time-pooled"]
    assert [text.get_text() for text in pooled.legends[0].texts] == ["auto", "Ipopt, best of 12", "Ipopt, range of all"]
    assert [list(ys) for ys in pooled.axes[0].lines[1].get_data()] == [[1, 2, pytest.approx(15.6)], [0, 1, 1]]
    table = campaign_tables(runs)["sweeps"]
    assert table.notes[0].startswith("Best of 12: Ipopt a=2 b=1, which solves 4 of 4.")
    assert table.cells()[0] == ["Ipopt", "a", "1", "2", "8", "4", "0.71"]


def test_a_solver_that_counts_no_iterations_is_not_drawn_as_failing():
    runs = to_frame([record("1", "auto", 1), record("1", "mine.py", 1, nit=None, history=[])])
    _, caption, figure = next(figures(runs, METRICS["nit"]))
    assert len(figure.axes[0].lines) == 1
    assert caption.endswith("reporting no iterations: mine.py.")


def test_flags_choose_methods_reference_and_metric_across_folders(gmcg):
    save("a/r", [record("1", "auto", 1, nfv=6), record("1", "bp", 1, objective=5.0), record("1", "gmcg", 4, nfv=3)])
    save("b/r", [record("1", "auto", 2, nfv=9), record("1", "solvers/mine.py", 8, nfv=6)])
    finished = gmcg("report", "a/r", "b/r", "--method", "auto,mine.py", "--reference", "GM+CG", "--metric", "NFV")
    assert "kept apart as auto [a/r], auto [b/r]" in finished.err
    assert "Not every method" not in finished.err
    files = Path("a/r/report-files")
    assert [(row["solver"], float(row["nfv"])) for row in saved_rows(files / "comparison.csv")] == [
        ("auto [a/r]", pytest.approx(2)),
        ("auto [b/r]", pytest.approx(3)),
        ("solvers/mine.py", pytest.approx(2)),
    ]
    assert {path.stem for path in files.glob("*.pdf")} == {"profile-evaluations", "history-1"}
    assert not (files / "minima.csv").exists()
    assert "CPU" not in Path("a/r/report.html").read_text(encoding="utf-8").split("<img")[0]
    assert "did you mean 'auto'" in gmcg("report", "a/r", "--method", "autto").refusal()
    assert "no run of cg" in gmcg("report", "a/r", "--reference", "cg").refusal()
    assert "did you mean 'time'" in gmcg("report", "a/r", "--metric", "times").refusal()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture
def awkward_report(gmcg):
    runs = [record(name, "gmcg", 1 + rho, size=n, rho=rho) for name in NAMES for n in (10, 20) for rho in (0, 1, 5)]
    runs += [
        record(name, "auto", 1, "no_progress" if n == 20 else "converged", size=n) for name in NAMES for n in (10, 20)
    ]
    Path("r").mkdir()
    Path("r/runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs) + '{"torn')
    finished = gmcg("report", "r", "--out", "site/page.html")
    assert finished.status == 0
    assert "skipped 1 line" in finished.err
    return Path("site/page-files")


def test_the_page_is_self_contained_and_names_stay_text(awkward_report):
    page = Page("site/page.html")
    assert "script" not in page.tags
    assert set(NAMES) <= set(page.text)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    names = {"profile-time", "profile-iterations", "time", "rho-1", "rho-2", "history-1"}
    names |= {"profile-time-pooled", "profile-iterations-pooled"}
    assert {path.stem for path in awkward_report.glob("*.pdf")} == names
    assert sum(link.startswith("data:image/svg") for link in page.links) == len(names)
    assert all(ElementTree.parse(awkward_report / f"{name}.svg").getroot().tag.endswith("svg") for name in names)
    rows = saved_rows(awkward_report / "runs.csv")
    assert {row["problem"] for row in rows} == {*NAMES[:1], "'" + NAMES[1], *NAMES[2:]}
    assert not re.search(r"\\input|[^\\][$%#_]|[^\x00-\x7f]", (awkward_report / "runs.tex").read_text())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(awkward_report):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all-tables.tex"]
    finished = subprocess.run(command, cwd=awkward_report, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout
    assert "Overfull" not in finished.stdout


def test_a_report_of_table1(gmcg):
    Path("c.toml").write_text("problems = [1, 12]")
    assert gmcg("table1", "--config", "c.toml", "--out", "t", "--perturb", 1).status == 0
    assert gmcg("report", "t").status == 0
    assert {"Totals over the problems", "2/2"} <= set(Page("t/report.html").text)


def test_table1_takes_a_users_solver_and_says_why_it_failed(gmcg):
    Path("c.toml").write_text("problems = [1, 3]")
    Path("mine.py").write_text("def solve(problem):\n    assert problem.m > 2, 'too few'\n    return problem.x0")
    finished = gmcg("table1", "--config", "c.toml", "--n", 10, "--method", "mine.py,bp", "--out", "t")
    assert (finished.status, "mine.py at n = 10 on 1, 3." in finished.out) == (1, True)
    assert "mine.py: error in 1 run (3)\n    mine.py:2" in finished.err
    assert [(row["solved"], row["nit"].isdecimal()) for row in saved_rows("t/table1.csv")] == [
        ("0", False),
        ("2", True),
    ]


def test_results_stored_in_format_1_still_open(gmcg):
    assert gmcg("report", OLD, "--out", "old.html").status == 0
    assert {"GM+CG rho=5", "cutest:HS6", "crashed"} <= set(Page("old.html").text)


def test_a_campaign_in_which_nothing_ran(gmcg):
    runs = [new_record(Job("p.py", 5, "gmcg", Options(rho=rho)), "error", "broken") for rho in (1, 2)]
    Path("runs.jsonl").write_text("".join(json.dumps(run) + "\n" for run in runs))
    assert gmcg("report", ".").status == 0
    assert "broken" in Page("report.html").text


def test_methods_that_met_different_problems_are_not_compared_in_silence(gmcg):
    runs = [record(problem, method, 1, history=[]) for problem, method in (("1", "auto"), ("2", "auto"), ("1", "bp"))]
    assert "Not every method ran on all 2 instances: BP on 1." in gmcg("report", save("r", runs), "--metric", "nit").err


@pytest.mark.parametrize(
    ("content", "message"), [(None, "has no runs.jsonl"), ("", "no finished run"), ('{"format": 7}', "format 7")]
)
def test_bad_folders(gmcg, content, message):
    if content is not None:
        Path("runs.jsonl").write_text(content)
    assert message in gmcg("report", ".").refusal()
