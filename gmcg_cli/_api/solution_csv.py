"""A solution as a table, read also as a person has cut it down or a spreadsheet has saved it again."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gmcg_cli._api.solution_matching import KINDS, names_of, spelling
from gmcg_cli._errors import InputError, unknown
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.options import number
from gmcg_cli._text import as_text

Row = dict[str, str]  # by heading, and its place in the file under "line"

_COLUMNS = ("kind", "name", "value", "multiplier")
_SEPARATORS = ",;\t|"
_USUAL_MARKS = {",": ".", ";": ","}  # of decimals, for each separator
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # its mark may be the decimal one, or group thousands
_GROUPED = re.compile(r"[-+]?\d{1,3}([\s'\u2019]|,(?=.*\.)|\.(?=.*,))\d{3}(?:\1\d{3})*(?:[.,]\d*)?")


def as_csv(problem: Problem, x: Floats, u: Floats, z: Floats) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(_COLUMNS)
    for kind, values, multipliers in (("variable", x, z), ("constraint", problem.constraints(x), u)):
        rows = zip(map(as_text, names_of(problem, kind)), values.tolist(), multipliers.tolist(), strict=True)
        table.writerows((kind, *row) for row in rows)
    return text.getvalue()


def from_csv(path: Path, text: str, problem: Problem) -> dict[str, Any]:
    """x, u and z in the table's order, with their names. It may have a title, and its columns in any order."""
    lines = text.split("\n")
    words = ({word.strip('" \xa0') for word in re.split(f"[{_SEPARATORS}]", line.lower())} for line in lines)
    top = next((k for k, found in enumerate(words) if {"name", "value"} <= found), None)
    if top is None:
        raise InputError(f"{path} is not a solution: it is not .npz or JSON, and has no columns 'name' and 'value'")
    separator = max(_SEPARATORS, key=lines[top].count)
    rows = list(_rows(path, lines, top, separator))
    _fill_in_kinds(rows, problem)
    read = _number_reader(rows, separator)
    variables, constraints = ([row for row in rows if row["kind"] == kind] for kind in KINDS)
    given: dict[str, Any] = {"x": [read(row, "value") for row in variables]}
    given["variable_names"] = [row["name"] for row in variables]
    if any(row["multiplier"] for row in constraints):
        given["constraint_names"] = [row["name"] for row in constraints]
    for key, part in (("z", variables), ("u", constraints)):
        if any(row["multiplier"] for row in part):
            given[key] = [read(row, "multiplier") if row["multiplier"] else 0.0 for row in part]
    return given


def _rows(path: Path, lines: list[str], top: int, separator: str) -> Iterator[Row]:
    reader = csv.reader(lines[top:], delimiter=separator, skipinitialspace=True)

    def cells_of(cells: list[str]) -> list[str]:
        if len(cells) == 1:  # a spreadsheet that expects another separator keeps each line as one cell
            cells = next(csv.reader(cells, delimiter=separator), [])
        return [cell.strip() for cell in cells]

    try:
        headings = [heading.lower() for heading in cells_of(next(reader))]
        if twice := [heading for heading in _COLUMNS if headings.count(heading) > 1]:
            raise InputError(f"two columns are called '{twice[0]}'")
        if unread := [f"'{heading}'" for heading in headings if heading and heading not in _COLUMNS]:
            warnings.warn(f"{path}: these columns are not read: {', '.join(unread)}", stacklevel=1)
        width = 1 + max(k for k, heading in enumerate(headings) if heading)
        for cells in filter(any, map(cells_of, reader)):
            if any(cells[width:]):
                raise InputError("it has more cells than headings; quote a name or a number that has a comma")
            row = dict.fromkeys(_COLUMNS, "") | dict(zip(headings, cells, strict=False))
            if row["kind"].lower() not in ("", *KINDS):
                raise unknown("kind", row["kind"], KINDS)
            yield row | {"kind": row["kind"].lower(), "line": f"{path}, line {top + reader.line_num}"}
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {top + reader.line_num}: {error}") from error


def _fill_in_kinds(rows: list[Row], problem: Problem) -> None:
    """A row that does not say is a constraint's if only a constraint has its name."""
    if not (untold := [row for row in rows if not row["kind"]]):
        return
    variables, constraints = (set(map(spelling, names_of(problem, kind))) for kind in KINDS)
    counts = Counter(spelling(row["name"]) for row in untold)
    for row in untold:
        name = spelling(row["name"])
        if counts[name] > 1 and name in variables and name in constraints:
            raise InputError(f"{row['line']}: '{name}' is a variable and a constraint; say which in a column 'kind'")
        row["kind"] = "constraint" if name in constraints and name not in variables else "variable"


def _number_reader(rows: list[Row], separator: str) -> Callable[[Row, str], float]:
    """A number that can be read in two ways, such as 1,234, is read only if the table shows its decimal mark."""
    clear = (cell for row in rows for cell in (row["value"], row["multiplier"]) if not _EITHER.fullmatch(_plain(cell)))
    marks = {found[-1] for cell in clear if (found := re.findall("[.,]", cell))}
    marks = marks or {_USUAL_MARKS.get(separator)}

    def read(row: Row, heading: str) -> float:
        what, text = f"{row['line']}: {heading}", _plain(row[heading])
        if _EITHER.fullmatch(text) and marks != {text[-4]}:
            whole = text.replace(text[-4], "")
            raise InputError(f"{what} {text} can be read in two ways; write {whole}, or {text}0 for the fraction")
        if text.count(".") + text.count(",") > 1:
            raise InputError(f"{what} {text} has several points or commas; a spreadsheet may have misread its decimals")
        return number(what, text.replace(",", "."))

    return read


def _plain(cell: str) -> str:
    """With an ASCII minus, and without those separators of thousands that cannot be a decimal mark."""
    text = cell.replace("\u2212", "-")
    return text.replace(grouped[1], "") if (grouped := _GROUPED.fullmatch(text)) else text
