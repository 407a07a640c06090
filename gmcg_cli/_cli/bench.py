"""gmcg bench"""

import shlex
from collections import Counter
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gmcg_cli._errors import InputError

if TYPE_CHECKING:
    from gmcg_cli._harness.config import Config
    from gmcg_cli._harness.records import Record
    from gmcg_cli._harness.supervisor import Task

_RETRIED = ("crashed", "time_limit", "out_of_memory")  # endings that may be the machine's doing


def bench(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config, or the name of a shipped one.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The results folder. The same command resumes in it.")
    ] = None,
    jobs: Annotated[str | None, typer.Option(metavar="J", help="Local processes. Default: 1.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count the runs, and write nothing.")] = False,
    retry: Annotated[
        bool, typer.Option("--retry", help="Redo the runs that crashed, or ran out of time or memory.")
    ] = False,
) -> None:
    """Run a campaign: problems x methods x sizes x parameter sweeps."""
    from gmcg_cli._cli.signals import interrupt_on_sigterm
    from gmcg_cli._cli.terminal import say
    from gmcg_cli._harness.campaign import make_tasks
    from gmcg_cli._harness.config import paper_config, read_config
    from gmcg_cli._harness.plan import plan
    from gmcg_cli._solver.methods import TIME_LIMIT
    from gmcg_cli._solver.options import whole_number

    if jobs is not None and scheduler:
        raise InputError("give --jobs or --scheduler, not both: a cluster's workers set its parallelism")
    if out is None and not dry_run:
        raise InputError("name the results folder with --out DIR, or count the runs with --dry-run")
    processes = 1 if jobs is None else whole_number("--jobs", jobs, 1)
    chosen = read_config(config)
    settings = {"time_limit": (TIME_LIMIT,), **chosen.settings}
    chosen = replace(chosen, problems=chosen.problems or paper_config().problems, settings=settings)
    tasks, redone = make_tasks(plan(chosen)), ("error", *(_RETRIED if retry else ()))
    if dry_run or out is None:
        _count(tasks, out, redone)
        return
    interrupt_on_sigterm()
    try:
        records = _run(chosen, tasks, out, processes, scheduler, redone)
    except KeyboardInterrupt:
        flags = ["--scheduler", scheduler] if scheduler else ["--jobs", jobs] if jobs else []
        command = shlex.join(["gmcg", "bench", str(config), "--out", str(out), *flags, *["--retry"] * retry])
        say(f"Interrupted. Every finished run is saved. To resume:\n  {command}")
        raise
    _summarise(records, out)


def _count(tasks: "list[Task]", out: Path | None, redone: Collection[str]) -> None:
    from gmcg_cli._cli.terminal import counted
    from gmcg_cli._harness.store import reusable

    methods, problems = Counter(task.job.method for task in tasks), len({task.job.problem for task in tasks})
    print(f"{counted(len(tasks), 'run')} on {counted(problems, 'problem')}")
    for method, count in methods.items():
        print(f"{count:8}  {method}")
    if out and (done := len(reusable(out, {task.key for task in tasks}, redone))):
        print(f"{done} done in {out}, {len(tasks) - done} to do")


def _run(
    config: "Config",
    tasks: "list[Task]",
    out: Path,
    processes: int,
    scheduler: str | None,
    redone: Collection[str],
) -> "list[Record]":
    from gmcg_cli._cli.terminal import counted, say, say_wrapped, working
    from gmcg_cli._harness.campaign import rehearse, require_extras, run_locally
    from gmcg_cli._harness.store import SUPERSEDED, open_store, reusable

    keys = {task.key for task in tasks}
    if not scheduler:  # before the folder is touched
        done = reusable(out, keys, redone)
        left = [task.job for task in tasks if task.key not in done]
        require_extras(left)
        rehearse(left)
    with ExitStack() as stack:
        store = stack.enter_context(open_store(out, "bench"))
        cluster, machines = None, []
        if scheduler:
            from gmcg_cli._harness.cluster import connect

            with working(f"Waiting for a Dask worker at {scheduler}"):
                cluster = stack.enter_context(connect(scheduler))
                machines = cluster.machines()
        store.describe(config, [task.job for task in tasks], machines)
        outdated = store.outdated(keys)
        records, doubled = store.resume(keys, redone)
        keys -= {record["key"] for record in records}
        pending = [task for task in tasks if task.key in keys]
        if records:
            say(f"Resuming: {len(records)} of {len(tasks)} runs are done.")
        if outdated:
            reason = "made with another config, other files or another version of gmcg"
            say_wrapped(f"note: {SUPERSEDED} now has {counted(outdated, 'record')} {reason}")
        if doubled:
            say(f"note: {counted(doubled, 'run')} had different records; all but the first are now in {SUPERSEDED}")

        step = stack.enter_context(working("Running", len(tasks), len(records)))
        told = set()

        def finished(record: "Record") -> None:
            store.append(record)
            records.append(record | {"history": None})
            if record["status"] in ("error", "crashed", "out_of_memory") and record["message"] not in told:
                told.add(record["message"])
                say(f"problem {record['problem']}, {record['method']}: {record['status']}: {record['message']}")
            step(f"problem {record['problem']}")

        if cluster:
            cluster.run(pending, config.memory_limit, finished)
        else:
            run_locally(pending, processes, config.memory_limit, finished)
    return records


def _summarise(records: "list[Record]", out: Path) -> None:
    from gmcg_cli._cli.failures import say_failures
    from gmcg_cli._cli.terminal import counted, say

    say_failures(records)
    for method in dict.fromkeys(record["method"] for record in records if record.get("own_success") is not None):
        own = [r for r in records if r["method"] == method and r["parameters"].get("stopping") == "own"]
        say(f"{method} solved {sum(bool(r['own_success']) for r in own)} of {len(own)} by its own test.")
    statuses = Counter(record["status"] for record in records)
    if any(status in statuses for status in _RETRIED):
        say("--retry redoes the runs that crashed, or ran out of time or memory.")
    counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    say(f"{counted(len(records), 'run')}: {counts}. Next: gmcg report {shlex.quote(str(out))}")
