"""A table of plain values, and its CSV and Markdown forms. Text in a cell stays text in each."""

import csv
import io
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gmcg_cli._text import as_text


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
    keys: int = 1  # the first columns, which say what a row is about
    name: str = ""  # for its LaTeX label, if not the title
    fields: tuple[str, ...] = ()  # the columns of its CSV form, if they are not those shown

    def cells(self) -> list[list[str]]:
        return [[_show(row.get(column.key), column.style) for column in self.columns] for row in self.rows]


def _missing(value: Any) -> bool:
    return value is None or value != value


def _show(value: Any, style: str) -> str:
    if _missing(value):
        return "-"
    return " ".join(str(value).split()) if isinstance(value, str) or not style else format(value, style)


def to_csv(table: Table) -> str:
    """Numbers keep all their digits."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return as_text(value)
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            return int(value)
        return "" if _missing(value) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    fields = table.fields or [column.key for column in table.columns]
    writer.writerow(fields)
    writer.writerows([cell(row.get(key)) for key in fields] for row in table.rows)
    return out.getvalue()


def to_markdown(table: Table) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\|*`<\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", text)

    rule = "| " + " | ".join("---:" if column.style else "---" for column in table.columns) + " |"
    head, *body = (
        "| " + " | ".join(map(escape, row)) + " |" for row in [[c.heading for c in table.columns], *table.cells()]
    )
    return "\n\n".join([f"**{escape(table.title)}**", "\n".join([head, rule, *body]), *map(escape, table.notes)]) + "\n"
