"""One self-contained HTML page for a campaign, and its figures and tables as files beside it."""

import base64
import json
import warnings
from pathlib import Path
from typing import Any

from gmcg_cli._errors import import_extra
from gmcg_cli._harness.records import Record
from gmcg_cli._report import table1
from gmcg_cli._report.campaign_tables import campaign_tables
from gmcg_cli._report.frame import to_frame
from gmcg_cli._report.table import latex_document, to_csv, to_latex
from gmcg_cli._text import write_atomically


def write_report(records: list[Record], campaign: dict[str, Any], title: str, page: Path) -> Path:
    """Returns the folder that holds the figures and tables."""
    jinja2 = import_extra("jinja2", "report")
    import_extra("matplotlib", "report")
    from gmcg_cli._report.figures import draw_all

    runs = to_frame(records)
    tables = campaign_tables(runs)
    if campaign.get("command") == "table1":
        tables = {"table1": table1.totals_table(table1.totals(records))} | tables
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # such as a name that the font cannot show
        pictures = draw_all(runs)

    folder = page.with_name(f"{page.stem}-files")
    for picture in pictures:
        write_atomically(folder / f"{picture.name}.svg", picture.svg)
        write_atomically(folder / f"{picture.name}.pdf", picture.pdf)
    latex = {name: to_latex(table) for name, table in tables.items() if name != "failures"}  # its messages are prose
    for name, table in tables.items():
        write_atomically(folder / f"{name}.csv", to_csv(table))
    for name, text in latex.items():
        write_atomically(folder / f"{name}.tex", text)
    write_atomically(folder / "all-tables.tex", latex_document(list(latex.values())))

    template = jinja2.Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"), autoescape=True)
    html = template.render(
        title=title,
        count=len(records),
        solved=sum(record["status"] == "converged" for record in records),
        campaign=campaign,
        config=json.dumps(campaign.get("config"), indent=1),
        tables=tables,
        pictures=[(picture, base64.b64encode(picture.svg).decode()) for picture in pictures],
    )
    write_atomically(page, html)
    return folder
