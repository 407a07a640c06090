"""What an inquiry has found, and its layout."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_WIDTH = 79


class Finding(NamedTuple):
    culprit: str  # a sentence for the message
    lines: Sequence[str] = ()  # the rest of the account
    overrules: bool = False  # it shows that neither rounding nor the method is to blame
    from_any_start: bool = False  # it shows that another start cannot help


def paragraph(text: str, indent: str = "") -> list[str]:
    """A name is never broken."""
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def table(title: str, rows: Iterable[Sequence[str]], total: int = 0) -> list[str]:
    """Aligned columns under a title, or nothing if there are no rows. `total` counts those left out too."""
    if not (rows := list(rows)):
        return []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = paragraph(title)
    for row in rows:
        line = "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
        lines += [line] if len(line) <= _WIDTH else paragraph("  ".join(row), "  ")
    return [*lines, f"  and {total - len(rows):,} more"] if total > len(rows) else lines


def listed(names: Sequence[str], total: int = 0) -> str:
    *first, last = [*names, f"{total - len(names):,} more"] if total > len(names) else names
    return f"{', '.join(first)} and {last}" if first else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
