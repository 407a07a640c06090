"""gmcg problems"""

from typing import Annotated

import typer

from gmcg_cli._cli.flags import Format, format_name, one_size


def problems(
    n: Annotated[str, typer.Option("--n", metavar="N", help="The size to ask for.")] = "100",
    form: Format = "table",
) -> None:
    """List the shipped problems."""
    from gmcg_cli._cli.terminal import show
    from gmcg_cli._formats import to_json
    from gmcg_cli._model.catalogue import dimensions, shipped, takes_size, title
    from gmcg_cli._report.table import Column, Table
    from gmcg_cli._shipped import PROBLEMS

    form, size = format_name(form), one_size(n)
    rows = [{"problem": name, **dimensions(name, size), "description": title(name)} for name in shipped()]
    columns = [
        Column("problem", "Problem"),
        Column("n", "n", "d"),
        Column("m", "m", "d"),
        Column("description", "Description"),
    ]
    if form == "json":
        print(to_json(rows))
    else:
        fixed = [name for name in shipped() if not takes_size(name)]
        notes = [f"These have a size of their own, whatever --n is: {', '.join(fixed)}."] if fixed else []
        notes += [f"The files are in {PROBLEMS}; copy one to start your own."] if form == "table" else []
        show([Table(f"Problems, at the largest valid size up to {size}", columns, rows, notes)], form)
