"""A run's log, on the screen and in `output_file`. Under Ipopt's name it has Ipopt's levels and columns."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial

from gmcg_cli import __version__
from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.answer import WIDTH, Answer
from gmcg_cli._ipopt.columns import HEADINGS, Row, Rows
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.log import iteration_log
from gmcg_cli._solver.outcome import Progress

Writer = Callable[[str], None]


class Log:
    """gmcg's own form."""

    ending_level = iterations_level = 1

    def __init__(self, problem: Problem, settings: Settings, screen: Writer | None, file: Writer | None) -> None:
        given, self._problem, self._file = settings.given, problem, file
        self._every = given.get("print_frequency_iter", 1)
        self._levels = [
            (writer, given.get(option, self.iterations_level))
            for writer, option in ((screen, "outlev"), (file, "file_print_level"))
            if writer
        ]
        self.shows_iterations = any(level >= self.iterations_level for _, level in self._levels)
        self._detail(f"gmcg {__version__}, method {settings.method}, n = {problem.n:,}, m = {problem.m:,}")
        if settings.idle:
            self._detail(textwrap.fill(f"These options of Ipopt's have no effect: {', '.join(settings.idle)}", WIDTH))

    @cached_property
    def _table(self) -> Observer:
        return iteration_log(self._problem, self._detail, self._problem.sign)

    def iteration(self, now: Progress) -> None:
        if not now.nit % self._every:
            self._table(now)

    def end(self, answer: Answer) -> None:
        self._write(self.ending_level, _account(answer))
        if self._file:  # tools parse these lines: the last iterate in Ipopt's columns, and the count
            outcome = answer.outcome
            norms = f"{outcome.constraint_norm:.2e} {outcome.gradient_norm:.2e}"
            self._file(f"\n{outcome.work.nit} {answer.objective:.7e} {norms} - - -\n{_count(answer)}")

    def _detail(self, text: str) -> None:
        self._write(self.iterations_level, text)

    def _write(self, least_level: int, text: str) -> None:
        for writer, level in self._levels:
            if level >= least_level:
                writer(text)


class IpoptLog(Log):
    """The form that tools parse. They take any line that begins with a digit for a row of the table."""

    ending_level, iterations_level = 3, 5  # Ipopt's print levels for its summary and for its table

    def __init__(self, problem: Problem, settings: Settings, screen: Writer | None, file: Writer | None) -> None:
        super().__init__(problem, settings, screen, file)
        self._rows = Rows(problem.sign)
        self._skipped: Row | None = None
        self._detail(HEADINGS)

    def iteration(self, now: Progress) -> None:
        if row := self._rows.next(now):
            self._skipped = row if now.nit % self._every else None
            if not self._skipped:
                self._detail(row.line())

    def end(self, answer: Answer) -> None:
        if self._skipped:
            self._detail(self._skipped.line())
        self._write(self.ending_level, _count(answer))
        self._write(self.ending_level, textwrap.indent(_account(answer), "| "))


def _account(answer: Answer) -> str:
    converged = answer.outcome.status == "converged"
    return answer.message if converged else f"{answer.summary}\n{answer.outcome.explain()}"


def _count(answer: Answer) -> str:
    return f"\nNumber of Iterations....: {answer.outcome.work.nit}"


@contextmanager
def open_log(problem: Problem, settings: Settings, screen: Writer | None) -> Iterator[Log]:
    path, mode = settings.given.get("output_file"), "a" if settings.given.get("file_append") else "w"
    try:
        opened = path.open(mode, encoding="utf-8") if path else nullcontext()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    with opened as file:
        form = IpoptLog if settings.as_ipopt else Log
        yield form(problem, settings, screen, partial(print, file=file, flush=True) if path else None)
