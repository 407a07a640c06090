"""A benchmark campaign: its tasks, and running them in local processes."""

import hashlib
import queue
import threading
from collections.abc import Callable
from dataclasses import asdict

from gmcg_cli._errors import locate_extra
from gmcg_cli._harness.environment import code_digest
from gmcg_cli._harness.formats import to_json
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record
from gmcg_cli._harness.sources import Sources
from gmcg_cli._harness.supervisor import Supervisor, Task
from gmcg_cli._memory import available_bytes
from gmcg_cli._model.catalogue import source_file

Sink = Callable[[Record], None]


def make_tasks(jobs: list[Job]) -> list[Task]:
    paths = {(job.problem, job.folder): source_file(job.problem, job.folder) for job in jobs}
    collected = {name: Sources.collect(path) if path else None for name, path in paths.items()}
    tasks = []
    for job in jobs:
        sources = collected[job.problem, job.folder]
        identity = asdict(job) | {"folder": None, "sources": sources and sources.digest, "code": code_digest()}
        tasks.append(Task(hashlib.sha256(to_json(identity).encode()).hexdigest()[:20], job, sources))
    return tasks


def memory_share(limit_gb: float | None, processes: int) -> float:
    """The bytes that one run may use."""
    return 1e9 * limit_gb if limit_gb else 0.9 * available_bytes() / processes


def run_locally(tasks: list[Task], processes: int, memory_limit_gb: float | None, finished: Sink) -> None:
    """`finished` gets each record, in the caller's thread."""
    _require_extras([task.job for task in tasks])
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


def _require_extras(jobs: list[Job]) -> None:
    """Say now what a worker would say hours in."""
    if any(job.method == "ipopt" for job in jobs):
        locate_extra("casadi", "ipopt")
    if any(job.problem.lower().endswith(".nl") for job in jobs):
        locate_extra("casadi", "nl")
    if any(job.problem.startswith("cutest:") for job in jobs):
        locate_extra("optiprofiler", "cutest")
