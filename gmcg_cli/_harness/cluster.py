"""A campaign on a Dask cluster. Each Dask worker supervises a process of its own, just as a local campaign does."""

import logging
import math
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gmcg_cli._errors import InputError, import_extra
from gmcg_cli._harness.campaign import Sink, memory_share
from gmcg_cli._harness.environment import code_digest, describe
from gmcg_cli._harness.records import Record, new_record
from gmcg_cli._harness.supervisor import Cancelled, Supervisor, Task
from gmcg_cli._solver.methods import METHODS

distributed = import_extra("distributed", "dask")

_CONNECT_SECONDS = 10
_RUNS_SHARE = 0.9  # of a worker's memory; the rest is for the worker itself
_IDLE_SECONDS = 5  # a worker process is kept this long for a next task
_idle: dict[Supervisor, threading.Timer] = {}  # on a Dask worker
_idle_lock = threading.Lock()


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client

    def machines(self) -> list[dict[str, Any]]:
        """Waits for a first worker."""
        self._client.wait_for_workers(1)
        try:
            return list(self._client.run(describe, list(METHODS)).values())
        except ImportError as error:
            raise InputError(f"gmcg must be installed on every Dask worker: {error}") from error

    def run(self, tasks: list[Task], memory_limit_gb: float | None, finished: Sink) -> None:
        futures = {self._client.submit(_run_there, t, memory_limit_gb, code_digest(), pure=False): t for t in tasks}
        for future in distributed.as_completed(list(futures), loop=self._client.loop):
            task = futures.pop(future)
            try:
                record = future.result()
            except distributed.KilledWorker:
                record = new_record(task.job, "crashed", "Every Dask worker that took this run died.", key=task.key)
            except (CancelledError, OSError) as error:
                raise InputError("the Dask scheduler was lost; the same command resumes from the runs saved") from error
            finished(record)
            future.release()  # or a worker's death would have the scheduler compute it again


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        try:
            yield Cluster(client)
        finally:
            with suppress(Exception):
                if client.status == "running":
                    client.run(_close_idle, callback_timeout=_CONNECT_SECONDS)


def _run_there(task: Task, memory_limit_gb: float | None, digest: str) -> Record:
    if digest != code_digest():
        raise InputError("a Dask worker has another version of gmcg; install the same one everywhere")
    worker = distributed.get_worker()
    key = worker.get_current_task()
    supervisor = Supervisor()
    with _idle_lock:
        if _idle:
            supervisor, timer = _idle.popitem()
            timer.cancel()

    def cancelled() -> bool:
        return getattr(worker.state.tasks.get(key), "state", "cancelled") == "cancelled"

    try:
        record = supervisor.run(task, _memory_for(worker, memory_limit_gb), cancelled)
    except Cancelled:
        raise distributed.Reschedule from None
    with _idle_lock:
        _idle[supervisor] = timer = threading.Timer(_IDLE_SECONDS, _close_idle, [supervisor])
        timer.daemon = True
        timer.start()
    return record


def _memory_for(worker: Any, limit_gb: float | None) -> float:
    """Dask does not count a worker's child processes against its limit, so each run is held to a share of it here."""
    threads, allowed = worker.state.nthreads, worker.memory_manager.memory_limit or math.inf
    return float(min(memory_share(limit_gb, threads), _RUNS_SHARE * allowed / threads))


def _close_idle(which: Supervisor | None = None) -> None:
    with _idle_lock:
        for supervisor in [other for other in _idle if which in (None, other)]:
            _idle.pop(supervisor).cancel()
            supervisor.close()
