"""Run a job, and make its record."""

import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmcg_cli._clock import wall_time
from gmcg_cli._formats import finite
from gmcg_cli._harness.campaign import make_tasks, memory_share, rehearse
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import COUNTS, Record, new_record
from gmcg_cli._harness.supervisor import Supervisor
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.catalogue import DEFAULT_SIZE, import_reader, load
from gmcg_cli._model.problem import Problem, Start
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.explanation.account import explained
from gmcg_cli._solver.methods import is_solver_file
from gmcg_cli._solver.outcome import Interrupted, Outcome, Progress
from gmcg_cli._solver.solve import solve

_HISTORY_POINTS = 200


@dataclass(frozen=True)
class RecordedRun:
    record: Record
    x: Floats
    u: Floats
    z: Floats
    history: list[list[Any]]  # rows of iteration, constraint norm, gradient norm
    account: str = ""  # `Outcome.explain`, if the run was in this process

    def stored(self) -> Record:
        """The record as files keep it."""
        return self.record | {"history": self.history}


class InterruptedRun(KeyboardInterrupt):
    """Ctrl-C during a solve. `run` is the last iterate's."""

    def __init__(self, run: RecordedRun) -> None:
        super().__init__()
        self.run = run


class Runner:
    """Runs jobs in this process, but a user's solver in a worker. It keeps the last problem for the next job."""

    def __init__(self, rehearsing: bool = True) -> None:
        self._built: tuple[Any, Problem, float] | None = None
        self._rehearsed: set[str] | None = set() if rehearsing else None
        self._supervisor = Supervisor()
        weakref.finalize(self, self._supervisor.close)

    def problem(self, job: Job) -> Problem:
        key = job.problem, job.size, job.folder
        if self._built is None or self._built[0] != key:
            import_reader(job.problem)  # no part of `setup`
            self._built, began = None, wall_time()
            self._built = key, load(job.problem, job.size or DEFAULT_SIZE, job.folder), wall_time() - began
        return self._built[1]

    def run(self, job: Job, observer: Observer | None = None, start: Start | None = None) -> RecordedRun:
        """Whatever a user's solver does, there is a record. `observer` does not see that solver's iterates.

        The multipliers in `start` are signed as `RecordedRun` has them.
        """
        problem = self.problem(job)
        if job.solver:
            return self._in_worker(job, problem, start)
        if job.method == "uno" and self._rehearsed is not None and job.options.passed not in self._rehearsed:
            rehearse([job])
            self._rehearsed.add(job.options.passed)
        history: list[list[Any]] = []
        sign, began = problem.sign, wall_time()

        def observe(progress: Progress) -> None:
            history[progress.nit :] = [[progress.nit, *(float(f"{norm:.3e}") for norm in progress[3:5])]]
            if observer:
                observer(progress._replace(objective=sign * progress.objective))

        def recorded(outcome: Outcome) -> RecordedRun:
            assert self._built
            setup, thinned = self._built[2] + wall_time() - began - outcome.wall, []
            if not is_solver_file(job.method):  # which shows no iterates, and whose failure says nothing of the model
                thinned = history[: -1 : len(history) // _HISTORY_POINTS + 1] + history[-1:]
                outcome = explained(problem, outcome, job.options.delta)
            record = _record(job, outcome, sign, setup)
            return RecordedRun(record, outcome.x, sign * outcome.u, sign * outcome.z, thinned, outcome.explain())

        x0, u0, z0 = start or (problem.x0, None, None)
        if job.start:
            x0 = x0 * (1 + job.spread * np.random.default_rng(job.start).uniform(-1, 1, problem.n))
        u0, z0 = (None if given is None else sign * given for given in (u0, z0))
        try:
            return recorded(solve(problem, job.method, job.options, observe, x0, u0, z0, explain=False))
        except Interrupted as interrupt:
            raise InterruptedRun(recorded(interrupt.outcome)) from None

    def _in_worker(self, job: Job, problem: Problem, start: Start | None) -> RecordedRun:
        (task,) = make_tasks([job])
        task = replace(task, start=start, with_point=True)
        record = self._supervisor.run(task, memory_share(None, 1), lambda: False)
        del record["key"]
        x, u, z = record.pop("point", None) or (np.full(size, np.nan) for size in (problem.n, problem.m, problem.n))
        return RecordedRun(record, x, u, z, record.pop("history", []))


def _record(job: Job, outcome: Outcome, sign: float, setup: float) -> Record:
    work, seconds = outcome.work, outcome.work.seconds.copy()
    wall = outcome.wall - seconds.pop("judging", 0.0)
    own_success, own_status = work.claim or (None, None)
    if job.options.stopping == "own" and not work.claim:  # a limit of ours came first, or the start passed
        own_success, own_status = outcome.status == "converged" and not work.nit, outcome.status
    record = new_record(
        job,
        outcome.status,
        outcome.message,
        n=outcome.n,
        m=len(outcome.u),
        **{count: getattr(work, count) for count in COUNTS},
        cpu=outcome.cpu * (wall / outcome.wall),
        wall=wall,
        setup=setup,
        objective=sign * outcome.objective,
        constraint_norm=outcome.constraint_norm,
        gradient_norm=outcome.gradient_norm,
        complementarity=outcome.complementarity,
        second_order=outcome.second_order,
        factor_nonzeros=work.factor_nonzeros,
        own_success=own_success,
        own_status=own_status,
        maximises=sign < 0,
        **{f"time_{activity}": spent for activity, spent in seconds.items()},
        time_other=wall - sum(seconds.values()),
    )
    return finite(record)
