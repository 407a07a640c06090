"""The process that runs a campaign's jobs, one at a time, so that a crash or a hang costs one record.

It reads pickled tasks from stdin. For each it writes ("building", None), ("solving", sizes) and ("done", record) to
stdout, or ("refused", message) if this installation cannot run the task.
"""

import faulthandler
import os
import pickle
import shutil
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from gmcg_cli._errors import BadOption, InputError, MissingExtra, Unsupported
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record, new_record
from gmcg_cli._harness.sources import Sources
from gmcg_cli._harness.supervisor import STACK, Task
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.catalogue import is_file
from gmcg_cli._scripts import importing_from
from gmcg_cli._solver.options import Options


def _guard(lifeline: int, scratch: Path) -> None:
    """Fork a guard that kills this process group once the parent is gone, even if native code holds the interpreter."""
    if os.fork() == 0:
        os.closerange(0, 3)
        os.read(lifeline, 1)  # returns when the parent's end closes
        shutil.rmtree(scratch, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)
    with suppress(OSError):  # if memory runs out, the kernel should pick this process
        Path("/proc/self/oom_score_adj").write_text("1000")


class _Service:
    def __init__(self, replies: BinaryIO, scratch: Path) -> None:
        from gmcg_cli._harness.runner import Runner  # after the fork: NumPy starts threads

        self._replies, self._scratch = replies, scratch
        self._runner = Runner(rehearsing=False)
        self._warm: set[str] = set()

    def reply(self, kind: str, content: Any = None) -> None:
        pickle.dump((kind, content), self._replies)
        self._replies.flush()

    def serve(self, task: Task) -> None:
        job = task.job
        try:
            self.reply("done", self._run(task))
        except (MissingExtra, BadOption) as error:
            self.reply("refused", str(error))
        except Unsupported as error:
            self.reply("done", new_record(job, "unsupported", str(error)))
        except (TooLarge, MemoryError) as error:
            self.reply("done", new_record(job, "out_of_memory", str(error) or "An allocation failed."))
        except Exception as error:
            message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.reply("done", new_record(job, "error", message))

    def _run(self, task: Task) -> Record:
        job = local = task.job
        method = "slsqp" if task.solver else job.method  # which is judged as a user's solver is
        if method not in self._warm:  # compilation and first calls stay out of the timings and the limits
            self._runner.run(Job("1", 10, method, Options()))
            self._warm.add(method)
        self.reply("building")
        folder = Path.cwd()
        if task.sources and is_file(job.problem):
            path, folder = self._here(task.sources)
            local = replace(job, problem=path.name, folder=path.parent)
        with chdir(folder), warnings.catch_warnings(record=True) as caught:
            problem = self._runner.problem(local)
        for warning in () if task.with_point else caught:  # whoever wants the point has built the problem too
            print(f"warning: problem {job.problem}: {warning.message}", file=sys.stderr)
        self.reply("solving", {"n": problem.n, "m": problem.m})
        with self._as_script(task.solver) if task.solver else nullcontext(job.method) as method:
            run = self._runner.run(replace(local, method=method, solver=None), start=task.start)
        point = {"point": (run.x, run.u, run.z)} if task.with_point else {}
        return run.stored() | {"problem": job.problem, "method": job.method} | point

    def _here(self, sources: Sources) -> tuple[Path, Path]:
        """The file on this machine, and the working folder for it."""
        if sources.in_place():
            return sources.path, sources.working_folder
        path = sources.unpack(self._scratch / sources.digest)
        return path, path.parent

    @contextmanager
    def _as_script(self, solver: Sources) -> Iterator[str]:
        path, folder = self._here(solver)
        search, own = sys.path.copy(), {path.parent / name for name in solver.files}
        try:
            with importing_from(path.parent, own.__contains__), chdir(folder):
                yield str(path)
        finally:
            sys.path[:] = search


def main() -> None:
    scratch = Path(sys.argv[1])
    if len(sys.argv) > 2:
        _guard(int(sys.argv[2]), scratch)
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # what a user's file reads or prints is not part of the exchange
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # which keeps no lines back
    stack = os.open(scratch / STACK, os.O_WRONLY | os.O_CREAT)
    faulthandler.enable(stack)
    if os.name == "posix":
        faulthandler.register(signal.SIGUSR1, stack)
    service = _Service(replies, scratch)
    with suppress(EOFError, BrokenPipeError):
        while True:
            service.serve(pickle.load(tasks))


if __name__ == "__main__":
    main()
