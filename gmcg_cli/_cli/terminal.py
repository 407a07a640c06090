"""Data goes to stdout; progress and messages go to stderr."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable

from gmcg_cli._report.table import WRITERS, Table

_QUIET_SECONDS = 3  # of work before a log file or a pipe is told about it
_LINE_SECONDS = 10  # between such lines


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show(tables: Iterable[Table], form: str = "table", headings: bool = True) -> None:
    for number, table in enumerate(tables):
        print(end="\n" if number else "")
        if form in WRITERS:
            print(WRITERS[form](table), end="")
            continue
        console = Console(width=1000, markup=False, highlight=False, emoji=False)  # wide, so that no figure is cut
        grid = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=headings
        )
        for column in table.columns:
            grid.add_column(column.heading.replace("paper ", "paper\n"), justify="right" if column.style else "left")
        for cells in table.cells():
            grid.add_row(*cells)
        console.print(table.title, style="bold")
        with console.capture() as drawn:
            console.print(grid)
        print(*(line.rstrip() for line in drawn.get().splitlines()), sep="\n")
        for note in table.notes:
            console.print(note)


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


def load_kernels(methods: Iterable[str]) -> None:
    with working("Loading the kernels (the first run compiles them, which takes 10 to 30 s)"):
        from gmcg_cli._solver.solve import implementation

        for method in set(methods):
            implementation(method)
