"""gmcg bench"""

import signal
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gmcg_cli._errors import InputError

_TIME_LIMIT = 3600.0  # without one, a run that hangs would hold up the campaign for ever


def bench(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML config, or the name of a shipped one.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder. The same command resumes in it.")],
    jobs: Annotated[str | None, typer.Option(metavar="J", help="Local processes. Default: 1.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
) -> None:
    """Run a campaign: problems x methods x sizes x parameter sweeps."""
    from gmcg_cli._cli.terminal import say, working
    from gmcg_cli._harness.campaign import make_tasks, run_locally
    from gmcg_cli._harness.config import paper_config, read_config
    from gmcg_cli._harness.plan import plan
    from gmcg_cli._harness.store import open_store
    from gmcg_cli._solver.options import whole_number

    if jobs is not None and scheduler:
        raise InputError("give --jobs or --scheduler, not both: a cluster's workers set its parallelism")
    processes = 1 if jobs is None else whole_number("--jobs", jobs, 1)
    chosen = read_config(config)
    settings = {"time_limit": (_TIME_LIMIT,), **chosen.settings}
    chosen = replace(chosen, problems=chosen.problems or paper_config().problems, settings=settings)
    tasks = make_tasks(plan(chosen))
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    with ExitStack() as stack:
        store = stack.enter_context(open_store(out, "bench"))
        cluster, machines = None, []
        if scheduler:
            from gmcg_cli._harness.cluster import connect

            with working(f"Waiting for a Dask worker at {scheduler}"):
                cluster = stack.enter_context(connect(scheduler))
                machines = cluster.machines()
        store.describe(chosen, [task.job for task in tasks], machines)
        statuses = {record["key"]: record["status"] for record in store.resume({task.key for task in tasks})}
        pending = [task for task in tasks if task.key not in statuses]
        if statuses:
            say(f"Resuming: {len(statuses)} of {len(tasks)} runs are done.")

        step = stack.enter_context(working("Running", len(tasks), len(statuses)))

        def finished(record: dict[str, Any]) -> None:
            store.append(record)
            statuses[record["key"]] = record["status"]
            if record["status"] in ("error", "crashed", "out_of_memory"):
                say(f"problem {record['problem']}, {record['method']}: {record['status']}: {record['message']}")
            step(f"problem {record['problem']}")

        if cluster:
            cluster.run(pending, chosen.memory_limit, finished)
        else:
            run_locally(pending, processes, chosen.memory_limit, finished)
    counts = ", ".join(f"{count} {status}" for status, count in Counter(statuses.values()).most_common())
    say(f"{len(statuses)} runs: {counts}. Next: gmcg report {out}")
