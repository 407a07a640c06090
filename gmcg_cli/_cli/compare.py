"""gmcg compare"""

from pathlib import Path
from typing import Annotated

import typer

from gmcg_cli._cli.flags import Format, format_name


def compare(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="A folder written by bench or table1 --out.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="Another, with the same runs.")],
    form: Format = "table",
) -> None:
    """Show what was gained and lost between two campaigns."""
    from gmcg_cli._cli.terminal import say, show
    from gmcg_cli._formats import FORMAT, to_json
    from gmcg_cli._report.change_tables import change_tables, flat_runs
    from gmcg_cli._report.changes import by_solver, paired_runs
    from gmcg_cli._report.folders import cautions, read_folders

    form, folders = format_name(form), read_folders([before, after])
    pairs = paired_runs(*folders)
    solvers = by_solver(pairs)
    if form == "json":
        print(to_json({"format": FORMAT, "runs": flat_runs(pairs).rows, "totals": solvers}))
    else:
        show([flat_runs(pairs)] if form == "csv" else change_tables(pairs, solvers), form)
    for caution in cautions(folders):
        say(f"note: {caution}")
    if lost := pairs.lost.sum():
        say(f"{lost} run(s) that converged no longer do.")
        raise typer.Exit(1)
