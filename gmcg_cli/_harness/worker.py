"""The process that runs a campaign's jobs, one at a time, so that a crash or a hang costs one record.

It reads pickled tasks from stdin. For each it writes ("building", None), ("solving", sizes) and ("done", record) to
stdout, or ("refused", message) if this installation cannot run the task.
"""

import os
import pickle
import shutil
import signal
import sys
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from gmcg_cli._errors import InputError, MissingExtra
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record, new_record
from gmcg_cli._harness.sources import Sources
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.catalogue import is_file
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
        self._runner = Runner()
        self._warm: set[str] = set()

    def reply(self, kind: str, content: Any = None) -> None:
        pickle.dump((kind, content), self._replies)
        self._replies.flush()

    def serve(self, job: Job, sources: Sources | None) -> None:
        try:
            self.reply("done", self._run(job, sources))
        except MissingExtra as error:
            self.reply("refused", str(error))
        except (TooLarge, MemoryError) as error:
            self.reply("done", new_record(job, "out_of_memory", str(error) or "An allocation failed."))
        except Exception as error:
            message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.reply("done", new_record(job, "error", message))

    def _run(self, job: Job, sources: Sources | None) -> Record:
        if job.method not in self._warm:  # compilation and first calls stay out of the timings and the limits
            self._runner.run(Job("1", 10, job.method, Options()))
            self._warm.add(job.method)
        self.reply("building")
        folder, local = Path.cwd(), job
        if sources and is_file(job.problem):
            path, folder = sources.path, sources.working_folder
            if not sources.in_place():
                path = sources.unpack(self._scratch / sources.digest)
                folder = path.parent
            local = replace(job, problem=path.name, folder=path.parent)
        with chdir(folder):
            problem = self._runner.problem(local)
        self.reply("solving", {"n": problem.n, "m": problem.m})
        return self._runner.run(local).stored() | {"problem": job.problem}


def main() -> None:
    scratch = Path(sys.argv[1])
    if len(sys.argv) > 2:
        _guard(int(sys.argv[2]), scratch)
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # what a problem file reads or prints is not part of the exchange
    os.dup2(2, 1)
    service = _Service(replies, scratch)
    with suppress(EOFError, BrokenPipeError):
        while True:
            service.serve(*pickle.load(tasks))


if __name__ == "__main__":
    main()
