"""Readers go by position, so a column never moves. A new one goes at the end of its line in csv-columns.txt."""

from pathlib import Path

from gmcg_cli._report.campaign_tables import campaign_tables
from gmcg_cli._report.frame import to_frame
from gmcg_cli._report.table import to_csv
from tests.test_report import record

PINNED = dict(line.split() for line in (Path(__file__).parent / "data/csv-columns.txt").read_text().splitlines())


def test_every_csv_keeps_its_columns(gmcg, monkeypatch):
    monkeypatch.setattr("gmcg_cli._report.figures.draw_all", lambda *_: [])
    Path("c.toml").write_text("problems = [1]\nmethods = ['bp', 'gmcg']\nsizes = [10]\n[parameters]\nmax_iter = 1")
    commands = [
        ("run", "--config", "c.toml", "--solution", "s.csv"),
        ("problems",),
        ("table1", "--config", "c.toml", "--perturb", 1, "--out", "t"),
        ("compare", "t", "t"),
    ]
    written = {command[0]: gmcg(*command, "--format", "csv").out for command in commands}
    gmcg("report", "t")
    written |= {path.name: path.read_text() for path in Path("t/report-files").glob("*.csv")}
    swept = campaign_tables(to_frame([record("1", "gmcg", 1, objective=rho, rho=rho) for rho in range(5)]))
    written |= {f"{name}.csv": to_csv(swept[name]) for name in ("minima", "sweeps")}
    written["solution"] = Path("s.csv").read_text()
    assert {name: text.splitlines()[0] for name, text in written.items()} == PINNED
