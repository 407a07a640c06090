"""A table of plain values, and its CSV, Markdown and LaTeX forms. Text in a cell stays text in each."""

import csv
import io
import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_LATEX_ROWS = 40  # what fits on a page; a longer table is split, which needs no package
_LATEX = {c: rf"\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": "{`}",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


class Column(NamedTuple):
    key: str  # in the rows, and the heading in CSV
    heading: str
    style: str = ""  # a format specification; a column with one is numeric


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Column]
    rows: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)

    def cells(self) -> list[list[str]]:
        return [[_show(row.get(column.key), column.style) for column in self.columns] for row in self.rows]


def _missing(value: Any) -> bool:
    return value is None or value != value


def _show(value: Any, style: str) -> str:
    if _missing(value):
        return "-"
    return " ".join(str(value).split()) if isinstance(value, str) or not style else format(value, style)


def to_csv(table: Table) -> str:
    """Numbers keep all their digits. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r") else value
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return int(value)
        return "" if _missing(value) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(column.key for column in table.columns)
    writer.writerows([cell(row.get(column.key)) for column in table.columns] for row in table.rows)
    return out.getvalue()


def to_markdown(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\|*`<\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", text)

    rule = "| " + " | ".join("---:" if column.style else "---" for column in table.columns) + " |"
    head, *body = (
        "| " + " | ".join(map(escape, row)) + " |" for row in [[c.heading for c in table.columns], *table.cells()]
    )
    return "\n\n".join([f"**{escape(table.title)}**", "\n".join([head, rule, *body]), *map(escape, table.notes)]) + "\n"


def _latex_text(text: str) -> str:
    def letter(character: str) -> str:
        if character.isascii() and character.isprintable():
            return _LATEX.get(character, character)
        base, *marks = list(unicodedata.normalize("NFD", character))
        if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
        return f"(U+{ord(character):04X})"

    return "".join(map(letter, text))


def to_latex(table: Table) -> str:
    r"""For \input in any document."""
    head, *body = (
        " & ".join(map(_latex_text, row)) + r" \\" for row in [[c.heading for c in table.columns], *table.cells()]
    )
    alignment = "".join("r" if column.style else "l" for column in table.columns)
    lines = []
    for first in range(0, max(len(body), 1), _LATEX_ROWS):
        lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
        lines += [r"\renewcommand{\arraystretch}{1.2}\setlength{\belowcaptionskip}{4pt}"]
        lines += [rf"\caption{{{_latex_text(table.title)}{' (continued)' if first else ''}}}"]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", head, r"\hline"]
        lines += [*body[first : first + _LATEX_ROWS], r"\hline", r"\end{tabular}"]
        last = first + _LATEX_ROWS >= len(body)
        lines += [rf"\par\smallskip {_latex_text(note)}" for note in table.notes if last]
        lines += [r"\end{table}", *([r"\clearpage"] if len(body) > _LATEX_ROWS else [])]
    return "\n".join(lines) + "\n"


def latex_document(parts: list[str]) -> str:
    preamble = "\\documentclass{article}\n\\addtolength{\\textwidth}{6cm}\\addtolength{\\oddsidemargin}{-3cm}\n"
    return preamble + "\\begin{document}\n" + "".join(parts) + "\\end{document}\n"


WRITERS = {"csv": to_csv, "markdown": to_markdown, "latex": to_latex}
