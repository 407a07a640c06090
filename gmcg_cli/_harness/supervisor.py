"""Run a job in a worker process, and turn whatever happens to that process into a record."""

import os
import pickle
import queue
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic, sleep
from typing import IO, Any

import psutil

from gmcg_cli._errors import InputError
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record, new_record
from gmcg_cli._harness.sources import Sources

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_GRACE = {"building": 10.0, "solving": 2.0}  # seconds past the time limit, before the process is killed
_POLL = 0.05
_CHILDREN_POLL = 0.5  # listing them reads every process on the machine
_MOST_WORKERS = 4
STACK = "stack.txt"  # in a worker's scratch folder: where it was when it crashed, or was asked


@dataclass(frozen=True)
class Task:
    key: str  # changes with anything that could change the record
    job: Job
    sources: Sources | None
    solver: Sources | None = None
    start: Any = None  # for `Runner.run`
    with_point: bool = False  # the record then has x, u and z under "point"


class Cancelled(Exception):
    """The campaign no longer wants the result."""


class Supervisor:
    """Runs one task at a time. Each solver file has a worker of its own, so it cannot spoil another method's runs."""

    def __init__(self) -> None:
        self._workers: dict[str | None, _Worker] = {}

    def run(self, task: Task, memory_limit: float, cancelled: Callable[[], bool]) -> Record:
        """`memory_limit` is in bytes."""
        owner = task.solver.digest if task.solver else None
        if owner not in self._workers and len(self._workers) == _MOST_WORKERS:
            self._workers.popitem()[1].close()
        worker = self._workers.setdefault(owner, _Worker())
        try:
            record = worker.watch(task, memory_limit, cancelled)
        except BaseException:
            self.close()
            raise
        if task.solver and record["status"] == "error":  # it may have left anything behind
            worker.close()
        return record | {"key": task.key}

    def close(self) -> None:
        while self._workers:
            self._workers.popitem()[1].close()


class _Worker:
    """One worker process, started anew whenever the last has ended."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def close(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
        process.wait()
        os.close(self._lifeline)
        with suppress(OSError):
            assert process.stdin
            process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _start(self) -> subprocess.Popen[bytes]:
        self.close()
        self._scratch = tempfile.mkdtemp(prefix="gmcg-")
        watched, self._lifeline = os.pipe()
        guarded = [watched] if os.name == "posix" else []
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", self._scratch, *map(str, guarded)]
        self._process = process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            pass_fds=guarded,
            start_new_session=True,
        )
        os.close(watched)
        self._memory = _Memory(process.pid)
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(process.stdout, self._replies), daemon=True).start()
        return process

    def watch(self, task: Task, memory_limit: float, cancelled: Callable[[], bool]) -> Record:
        job = task.job
        process = self._process if self._process and self._process.poll() is None else self._start()
        assert process.stdin
        with suppress(BrokenPipeError):
            pickle.dump(task, process.stdin)
            process.stdin.flush()
        phase, began = "starting", monotonic()
        known: dict[str, int] = {}

        def failure(status: str, message: str) -> Record:
            wall = monotonic() - began if phase == "solving" else None
            if task.solver and phase == "solving":
                message = f"{self._place(process, task.solver)}: {message}"
            self.close()
            return new_record(job, status, message, **known, wall=wall)

        while not cancelled():
            try:
                kind, content = self._replies.get(timeout=_POLL)
            except queue.Empty:
                limit = job.options.time_limit
                if limit and phase in _GRACE and monotonic() - began > 1.1 * limit + _GRACE[phase]:
                    return failure("time_limit", f"Still {phase} past the time limit of {limit:g} s, and was killed.")
                if phase != "starting" and self._memory.exceeds(memory_limit):
                    return failure("out_of_memory", f"Used more than {memory_limit / 1e9:.3g} GB, and was killed.")
                if process.poll() is None:
                    continue
                kind, content = "ended", None
            if kind == "done":
                return content | known if content["n"] is None else content
            if kind == "refused":
                raise InputError(content)
            if kind == "ended":
                with suppress(subprocess.TimeoutExpired):
                    process.wait(5)
                if phase == "starting":
                    raise InputError(f"a worker process {_ending(process.returncode)} before it began a run")
                return failure("crashed", f"The process {_ending(process.returncode)} while {phase}.")
            phase, began, known = kind, monotonic(), content or {}
        raise Cancelled

    def _place(self, process: subprocess.Popen[bytes], solver: Sources) -> str:
        """The innermost line of the solver's files that the process was running."""
        if process.poll() is None and os.name == "posix":
            process.send_signal(signal.SIGUSR1)
            sleep(4 * _POLL)
        stack = ""
        with suppress(OSError):
            stack = Path(self._scratch, STACK).read_text(errors="replace")
        names = {ascii(Path(name).name)[1:-1]: Path(name).name for name in solver.files}
        for path, line in re.findall(r'File "(.*)", line (\d+)', stack):
            if Path(path).name in names and Path(path).parent.name in (
                ascii(solver.path.parent.name)[1:-1],
                solver.digest,
            ):
                return f"{names[Path(path).name]}:{line}"
        return solver.path.name


def _relay(stream: IO[bytes], replies: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    with stream, suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(("ended", None))


class _Memory:
    """Of a process and its descendants. On Windows the process is only a launcher, and the worker its child."""

    def __init__(self, pid: int) -> None:
        self._pid, self._listed = pid, monotonic()
        self._children: list[psutil.Process] = []

    def exceeds(self, limit: float) -> bool:
        with suppress(psutil.Error):
            process = psutil.Process(self._pid)
            if monotonic() - self._listed > _CHILDREN_POLL:
                self._children, self._listed = process.children(recursive=True), monotonic()
            room = limit - process.memory_info().rss
            # A fork shares most of its pages. Finding those that it does not share is slow, so it is done last.
            return all(sum(_bytes(child, unshared) for child in self._children) > room for unshared in (False, True))
        return False


def _bytes(process: psutil.Process, unshared: bool) -> int:
    with suppress(psutil.Error):
        return int(process.memory_full_info().uss if unshared else process.memory_info().rss)
    return 0


def _ending(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exited with status {code}"
    cause = ", perhaps for lack of memory" if code == -9 else ""
    return f"was ended by signal {-code} ({signal.strsignal(-code)}{cause})"
