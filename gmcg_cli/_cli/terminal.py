"""Data goes to stdout; progress and messages go to stderr."""

import sys
import textwrap
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from gmcg_cli._report.table import Table
from gmcg_cli._report.writers import WRITERS, for_terminal

_QUIET_SECONDS = 3  # of work before a log file or a pipe is told about it
_LINE_SECONDS = 10  # between such lines


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def say_wrapped(text: str, indented: bool = False) -> None:
    lines = textwrap.TextWrapper(80, "    " * indented, "    ", break_long_words=False, break_on_hyphens=False)
    say(lines.fill(text))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def show(tables: Iterable[Table], form: str = "table", headings: bool = True) -> None:
    for number, table in enumerate(tables):
        print(end="\n" if number else "")
        if form in WRITERS:
            print(WRITERS[form](table), end="")
            continue
        title, rest = for_terminal(table, headings)
        Console(markup=False, highlight=False, emoji=False).print(title, style="bold", soft_wrap=True)
        print(rest if (sys.stdout.encoding or "").lower().startswith("utf") else rest.replace("─", "-"))


@contextmanager
def working(label: str, total: int | None = None, done: int = 0) -> Iterator[Callable[..., None]]:
    """Show progress while the block runs. It is given ``step(detail)`` to call after each piece of work."""
    console = Console(stderr=True)
    counter = [BarColumn(), MofNCompleteColumn()] if total else []
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), *counter, TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
    task = bar.add_task(label, total=total, completed=done)
    announce = threading.Timer(_QUIET_SECONDS, say, [f"{label} ..."])
    last_line = monotonic()

    def step(detail: str = "") -> None:
        nonlocal last_line, done
        done += 1
        bar.update(task, completed=done, description=f"{label} {detail}".strip())
        if not console.is_terminal and monotonic() - last_line > _LINE_SECONDS:
            last_line = monotonic()
            say(f"{label} {f'{done}/{total} ' if total else ''}{detail}".strip())

    announce.daemon = True
    bar.start() if console.is_terminal else announce.start()
    try:
        yield step
    finally:
        bar.stop() if console.is_terminal else announce.cancel()
