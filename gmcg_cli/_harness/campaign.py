"""A benchmark campaign: its tasks, and running them in local processes."""

import hashlib
import queue
import threading
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cache

from gmcg_cli._errors import BadOption, locate_extra
from gmcg_cli._formats import to_json
from gmcg_cli._harness.environment import code_digest
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record
from gmcg_cli._harness.sources import Sources
from gmcg_cli._harness.supervisor import Supervisor, Task
from gmcg_cli._memory import available_bytes
from gmcg_cli._model.catalogue import source_file
from gmcg_cli._solver.methods import is_solver_file

Sink = Callable[[Record], None]
_REHEARSAL_ITERATIONS = 3


def make_tasks(jobs: list[Job]) -> list[Task]:
    collect, tasks = cache(lambda path: Sources.collect(path) if path else None), []
    for job in jobs:
        files = collect(source_file(job.problem, job.folder)), collect(job.solver)
        identity = vars(job) | {"options": vars(job.options), "folder": None, "solver": None, "code": code_digest()}
        identity["files"] = [sources and sources.digest for sources in files]
        tasks.append(Task(hashlib.sha256(to_json(identity).encode()).hexdigest()[:20], job, *files))
    return tasks


def memory_share(limit_gb: float | None, processes: int) -> float:
    """The bytes that one run may use."""
    return 1e9 * limit_gb if limit_gb else 0.9 * available_bytes() / processes


def run_locally(tasks: list[Task], processes: int, memory_limit_gb: float | None, finished: Sink) -> None:
    """`finished` gets each record, in the caller's thread."""
    processes = min(processes, len(tasks))
    memory_limit = memory_share(memory_limit_gb, processes or 1)
    pending, stop = iter(tasks), threading.Event()
    results: queue.SimpleQueue[Record | Exception] = queue.SimpleQueue()

    def work() -> None:
        supervisor = Supervisor()
        try:
            for task in pending:
                results.put(supervisor.run(task, memory_limit, stop.is_set))
        except Exception as error:
            results.put(error)
        finally:
            supervisor.close()

    threads = [threading.Thread(target=work, daemon=True) for _ in range(processes)]
    try:
        for thread in threads:
            thread.start()
        for _ in tasks:
            if isinstance(result := results.get(), Exception):
                raise result
            finished(result)
    finally:
        stop.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def require_extras(jobs: list[Job]) -> None:
    """Say now what a worker would say hours in."""
    methods = {job.method for job in jobs}
    for method, package in (("ipopt", "casadi"), ("uno", "unopy")):
        if method in methods:
            locate_extra(package, method)
    if any(job.problem.startswith("cutest:") for job in jobs):
        locate_extra("optiprofiler", "cutest")


def rehearse(jobs: list[Job]) -> None:
    """Try each set of a peer's options on a small problem. A worker does it, because a bad value can crash Uno."""
    trials = {
        (job.method, job.options.passed): job.options
        for job in jobs
        if job.options.method_options and not is_solver_file(job.method)
    }
    with closing(Supervisor()) as supervisor:
        for (method, passed), options in trials.items():
            job = Job("1", 10, method, replace(options, max_iter=_REHEARSAL_ITERATIONS, time_limit=None))
            record = supervisor.run(Task("", job, None), memory_share(None, 1), lambda: False)
            if record["status"] in ("error", "crashed"):
                raise BadOption(method, f"it cannot run with {passed}. {record['message']}")
