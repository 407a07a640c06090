"""gmcg check"""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gmcg_cli._errors import InputError
from gmcg_cli._shipped import CONFIGS, RESULTS, is_installed

if TYPE_CHECKING:
    from gmcg_cli._harness.plan import Job


def check(
    baseline: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A baseline file, or a folder of them. Default: the shipped ones."),
    ] = None,
    update: Annotated[bool, typer.Option("--update", help="Measure the baseline anew, and overwrite it.")] = False,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The config to run, instead of the one that the baseline names.")
    ] = None,
) -> None:
    """Rerun the stored results, and show what has changed."""
    from gmcg_cli._cli.terminal import say, show, working
    from gmcg_cli._report.table import Column, Table

    given = baseline or RESULTS
    paths = sorted(given.glob("*.json")) if given.is_dir() else [given]
    if not paths:
        raise InputError(f"{given} holds no baseline; name a FILE.json to create one with --update")
    if update and any(map(is_installed, paths)):
        raise InputError("--update does not write into the installed package; add --baseline FILE.json for your own")
    if config and len(paths) > 1:
        raise InputError("--config needs --baseline to name one file")
    from gmcg_cli._harness import regression
    from gmcg_cli._harness.runner import Runner

    changed = False
    for path in paths:
        stored = (
            regression.Baseline("table1.toml", []) if update and not path.exists() else regression.Baseline.read(path)
        )
        name, jobs = _jobs(path, stored.config, config)
        runner = Runner()
        with working(f"{'Measuring' if update else 'Checking'} {path.name}", len(jobs)) as step:
            if update:
                regression.Baseline(name, regression.measure(jobs, runner, step)).write(path)
                say(f"Wrote {path}: {len(jobs)} runs.")
                continue
            differences = regression.compare(stored, jobs, runner, step)
        if differences:
            changed = True
            title = f"{path.name}: REGRESSION in {len({d.run for d in differences})} of {len(jobs)} runs"
            columns = [
                Column("run", "Run"),
                Column("field", "Field"),
                Column("expected", "Baseline"),
                Column("found", "Now"),
            ]
            show([Table(title, columns, [asdict(difference) for difference in differences])])
        else:
            print(f"{path.name}: all {len(jobs)} runs match the baseline")
    if changed:
        say("If the change is intended, store it with --update.")
        raise typer.Exit(1)


def _jobs(baseline: Path, named: str, given: Path | None) -> "tuple[str, list[Job]]":
    """A baseline names a config by its path from the baseline's folder, or a shipped one by its name."""
    from gmcg_cli._harness.config import locate_config, paper_config, read_config
    from gmcg_cli._harness.plan import plan_without_sweeps

    path = baseline.parent / named
    if given:
        path = locate_config(given)
    elif not path.is_file() and (CONFIGS / named).is_file():
        path = CONFIGS / named
    elif not path.is_file():
        raise InputError(f"{baseline} names the config {named!r}, which is neither beside it nor shipped; use --config")
    config = read_config(path)
    jobs = plan_without_sweeps(
        replace(config, problems=config.problems or paper_config().problems, starts=0, repeats=1)
    )
    return path.name if path.parent == CONFIGS else Path(os.path.relpath(path, baseline.parent)).as_posix(), jobs
