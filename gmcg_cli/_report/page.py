"""One self-contained HTML page for some results, and its figures and tables as files beside it."""

import base64
import json
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gmcg_cli._errors import import_extra
from gmcg_cli._report import table1
from gmcg_cli._report.campaign_tables import campaign_tables
from gmcg_cli._report.folders import Results, cautions
from gmcg_cli._report.frame import INSTANCE, METRICS, Metric, narrowed, to_frame
from gmcg_cli._report.latex import latex_document, to_latex
from gmcg_cli._report.solvers import called
from gmcg_cli._report.table import Table, to_csv
from gmcg_cli._text import write_atomically

_MOST_NAMES = 5


def write_report(
    folders: list[Results], page: Path, methods: Sequence[str], reference: str | None, metric: Metric | None
) -> tuple[Path, list[str]]:
    """Returns the folder that holds the figures and tables, and the page's warnings."""
    jinja2 = import_extra("jinja2", "report")
    import_extra("matplotlib", "report")
    from gmcg_cli._report.figures import draw_all

    named = len(folders) > 1
    runs = to_frame([record | {"source": folder.name * named} for folder in folders for record in folder.records])
    if methods:
        wanted = [called(runs, name) for name in [*methods, *filter(None, [reference])]]
        runs = narrowed(runs, pd.concat(wanted, axis=1).any(axis=1))
    tables = campaign_tables(runs, metric or METRICS["time"], called(runs, reference) if reference else None)
    if not named and folders[0].campaign.get("command") == "table1" and not runs.apart.any():
        tables = table1.report_tables([r for r in folders[0].records if r["method"] in set(runs.method)]) | tables
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # such as a name that the font cannot show
        pictures = draw_all(runs, metric)

    title, files = ", ".join(folder.name for folder in folders), page.with_name(f"{page.stem}-files")
    for picture in pictures:
        write_atomically(files / f"{picture.name}.svg", picture.svg)
        write_atomically(files / f"{picture.name}.pdf", picture.pdf)
    _write_tables(tables, title, files)
    notes = cautions(folders) + _cautions(runs)
    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    html = template.render(
        title=title,
        count=len(runs),
        solved=runs.solved.sum(),
        repeats=runs.repeats.max(),
        warnings=notes,
        setups=[(f.name, f.campaign, json.dumps(f.campaign.get("config"), indent=1)) for f in folders if f.campaign],
        tables=tables,
        pictures=[(picture, base64.b64encode(picture.svg).decode()) for picture in pictures],
    )
    write_atomically(page, html)
    return files, notes


def _write_tables(tables: dict[str, Table], title: str, folder: Path) -> None:
    latex = []
    for name, table in tables.items():
        write_atomically(folder / f"{name}.csv", to_csv(table))
        if name != "failures":  # its messages are prose
            latex.append(to_latex(replace(table, name=f"{title} {name}")))
            write_atomically(folder / f"{name}.tex", latex[-1])
    write_atomically(folder / "all-tables.tex", latex_document(latex))


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + ", and others" * (len(names) > _MOST_NAMES)


def _cautions(runs: pd.DataFrame) -> list[str]:
    found = []
    if runs.apart.any():
        names = ", ".join(runs[runs.apart].sort_values("solver").line.unique())
        found.append(f"Some runs have several different records, which are kept apart as {names}.")
    instances, met = len(runs.drop_duplicates(INSTANCE)), runs.groupby("solver", observed=True).size()
    if fewer := [f"{solver} on {count}" for solver, count in met.items() if count < instances]:
        found.append(f"Not every method ran on all {instances} instances: {_some(fewer)}.")
    sizes = runs.groupby(["problem", "n", "m"], observed=True)["size"].nunique()
    if same := list(sizes[sizes > 1].index.unique("problem")):
        found.append(f"These problems have the same n at several sizes, and count once for each: {_some(same)}.")
    if unsteady := runs.unsteady.sum():
        found.append(
            f"The repeats of {unsteady} run(s) differ in status or counts. A failed one is shown, or the first."
        )
    return found
