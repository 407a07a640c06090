"""gmcg table1"""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gmcg_cli._cli.flags import ConfigFile, Format, format_name, listed, sizes

if TYPE_CHECKING:
    from gmcg_cli._harness.config import Config
    from gmcg_cli._report.table import Table

_SUFFIXES = {"csv": "csv", "markdown": "md", "latex": "tex"}


def table1(
    n: Annotated[
        list[str] | None, typer.Option("--n", metavar="N", help="Sizes, as a list or repeated. Default: 50,100.")
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="M", help="Methods or solver files. Default: bp,gmcg,cg.")
    ] = None,
    config: ConfigFile = None,
    per_problem: Annotated[bool, typer.Option("--per-problem", help="Also show every run.")] = False,
    perturb: Annotated[
        str | None, typer.Option(metavar="K", help="Repeat from K starts changed in the last digits; show the spread.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the records and the table in every format.")
    ] = None,
    form: Format = "table",
) -> None:
    """Reproduce the paper's Table 1: three methods on 18 problems."""
    from gmcg_cli._cli.failures import say_failures
    from gmcg_cli._cli.terminal import say, show, working
    from gmcg_cli._formats import FORMAT, to_json
    from gmcg_cli._harness.plan import plan_without_sweeps
    from gmcg_cli._harness.store import open_store
    from gmcg_cli._report.writers import WRITERS
    from gmcg_cli._text import write_atomically

    form, chosen = format_name(form), _config(config, n, listed(method), perturb)
    jobs = plan_without_sweeps(chosen)
    with open_store(out, "table1") if out else nullcontext() as store:
        from gmcg_cli._harness.runner import Runner
        from gmcg_cli._report.table1 import totals

        runner, records, stored = Runner(), [], []
        with working("Running", len(jobs)) as step:
            for job in jobs:
                result = runner.run(job)
                records.append(result.record)
                stored.append(result.stored())
                step(f"problem {job.problem}")
        records.sort(key=lambda record: record["size"] or 0)
        entries = totals(records)
        document = to_json({"format": FORMAT, "runs": records, "totals": entries})
        if form == "json":
            print(document)
        else:
            show(_tables(records, entries, form, per_problem), form)
        if store:
            store.describe(chosen, jobs)
            store.replace(stored)
            write_atomically(store.folder / "table1.json", document + "\n")
            for kind, suffix in _SUFFIXES.items():
                text = "\n".join(map(WRITERS[kind], _tables(records, entries, kind, per_problem and kind != "csv")))
                write_atomically(store.folder / f"table1.{suffix}", text)
            say(f"Saved in {out}.")
    if failed := sum(record["status"] != "converged" for record in records):
        say(f"{failed} of {len(records)} runs did not converge.")
        say_failures(records)
        raise typer.Exit(1)


def _config(path: Path | None, n: list[str] | None, methods: list[str], perturb: str | None) -> "Config":
    from gmcg_cli._harness.config import LAST_DIGITS, paper_config, read_config
    from gmcg_cli._solver.methods import method_name
    from gmcg_cli._solver.options import whole_number

    paper = paper_config()
    config = read_config(path) if path else paper
    if perturb is not None:
        config = replace(config, starts=whole_number("--perturb", perturb), spread=LAST_DIGITS)
    return replace(
        config,
        problems=config.problems or paper.problems,
        methods=tuple(dict.fromkeys(map(method_name, methods))) or config.methods or paper.methods,
        sizes=sizes(n or ()) or config.sizes or paper.sizes,
        repeats=1,
    )


def _tables(
    records: list[dict[str, Any]], entries: list[dict[str, Any]], form: str, per_problem: bool
) -> "list[Table]":
    from gmcg_cli._report.record_tables import every_field, run_table
    from gmcg_cli._report.table1 import flat_totals, spread_table, totals_table

    if form == "csv":  # a CSV file holds one table
        return [every_field(records) if per_problem else flat_totals(entries)]
    tables = (
        [run_table("Results by problem", [record for record in records if not record["start"]])] if per_problem else []
    )
    tables.append(totals_table(entries, stacked=form == "table"))
    return [*tables, *([spread_table(entries, stacked=form != "markdown")] if "perturbed" in entries[0] else [])]
