"""gmcg report"""

from pathlib import Path
from typing import Annotated

import typer

from gmcg_cli._errors import InputError


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by bench or by table1 --out.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="The page. Default: DIR/report.html.")] = None,
) -> None:
    """Write one HTML page for a campaign, with its figures and tables beside it."""
    from gmcg_cli._cli.terminal import say, working
    from gmcg_cli._harness.store import read_results

    records, campaign, damaged = read_results(folder)
    if damaged:
        say(f"note: skipped {damaged} line(s) that are not whole records")
    folder = folder.parent if folder.is_file() else folder
    page = out or folder / "report.html"
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name an .html file, not {page}")
    with working("Drawing the report"):
        from gmcg_cli._report.page import write_report

        files = write_report(records, campaign, folder.resolve().name, page)
    say(f"Wrote {page}, and its figures and tables to {files}.")
