"""The files that ``--solution`` writes and ``--start`` reads: .npz, .csv and .json."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gmcg_cli._api.starts import checked_start
from gmcg_cli._errors import InputError, unknown
from gmcg_cli._formats import FORMAT, check_format, read_document, to_json
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import Problem, Start
from gmcg_cli._solver.options import number
from gmcg_cli._text import read_bytes, read_text, write_atomically

_COLUMNS = ("kind", "name", "value", "multiplier")
_KINDS = ("variable", "constraint")


def write_solution(path: Path, problem: Problem, x: Floats, u: Floats, z: Floats) -> None:
    """In the format that the suffix names; any other suffix gets .npz."""
    writers: dict[str, Callable[..., str | bytes]] = {".csv": _as_csv, ".json": _as_json}
    write_atomically(path, writers.get(path.suffix.lower(), _as_npz)(problem, x, u + 0.0, z + 0.0))  # no -0.0


def read_start(path: Path, problem: Problem) -> Start:
    """The content tells the format, since earlier versions wrote .npz under any suffix."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\3\4", b"\x93NUMPY")) or path.suffix.lower() in (".npz", ".npy"):
        given = _from_numpy(path, raw)
    elif (text := read_text(path)).lstrip().startswith("{") or path.suffix.lower() == ".json":
        given = read_document(path, "solution")
    else:
        given = _from_csv(path, text)
    return checked_start(problem, _in_order(path, problem, given), str(path))


def _names(problem: Problem, kind: str) -> list[str]:
    name, size = (problem.variable_name, problem.n) if kind == "variable" else (problem.constraint_name, problem.m)
    return [name(i) for i in range(size)]


def _as_npz(problem: Problem, x: Floats, u: Floats, z: Floats) -> bytes:
    arrays = {"x": x, "u": u, "z": z, "format": np.array(FORMAT)}
    for name, positions in problem.arrays.items():
        if name == "x" and positions.shape == x.shape:
            continue
        key = name
        while key in arrays or (key != name and key in problem.arrays):
            key += "_"
        if key != name:
            reason = f"'{name}' has a meaning in every solution"
            warnings.warn(f"the variables '{name}' are saved as '{key}', because {reason}", stacklevel=1)
        arrays[key] = np.asarray(x[positions])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would take an array named "file" for its own argument
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    return buffer.getvalue()


def _as_json(problem: Problem, x: Floats, u: Floats, z: Floats) -> str:
    arrays = {name: x[positions].tolist() for name, positions in problem.arrays.items()}
    names = {f"{kind}_names": _names(problem, kind) for kind in _KINDS}
    return to_json({"format": FORMAT, "arrays": arrays, "x": x.tolist(), "u": u.tolist(), "z": z.tolist(), **names})


def _as_csv(problem: Problem, x: Floats, u: Floats, z: Floats) -> str:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(_COLUMNS)
    for kind, values, multipliers in (("variable", x, z), ("constraint", problem.constraints(x), u)):
        rows = zip(_names(problem, kind), values.tolist(), multipliers.tolist(), strict=True)
        table.writerows((kind, *row) for row in rows)
    return text.getvalue()


def _from_numpy(path: Path, raw: bytes) -> dict[str, Any]:
    try:
        saved = np.load(io.BytesIO(raw), allow_pickle=False)
        if isinstance(saved, np.ndarray):
            return {"x": saved}
        version = saved["format"].item() if "format" in saved else FORMAT
        given = {key: saved[key] for key in ("x", "u", "z") if key in saved}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"{path} is damaged, or is not a NumPy file of numbers") from error
    check_format(version, str(path))
    return given


def _from_csv(path: Path, text: str) -> dict[str, Any]:
    """Also as a spreadsheet saves it again: other separators, decimal commas, a title, columns in any order."""
    lines = text.split("\n")
    words = ({word.strip('" \xa0') for word in re.split("[,;\t|]", line.lower())} for line in lines)
    top = next((k for k, found in enumerate(words) if {"name", "value"} <= found), None)
    if top is None:
        raise InputError(f"{path} is not a solution: it is not .npz or JSON, and has no columns 'name' and 'value'")
    separator = max(",;\t|", key=lines[top].count)
    reader = csv.reader(lines[top:], delimiter=separator, skipinitialspace=True)
    rows: dict[str, list[dict[str, str]]] = {kind: [] for kind in _KINDS}
    try:
        headings = [heading.strip().lower() for heading in next(reader)]
        for cells in reader:
            if not any(cells := [cell.strip() for cell in cells]):
                continue
            if any(cells[len(headings) :]):
                raise InputError("it has more cells than headings; quote a name or a number that has a comma")
            row = dict.fromkeys(_COLUMNS, "") | dict(zip(headings, cells, strict=False))
            if (kind := row["kind"].lower() or "variable") not in _KINDS:
                raise unknown("kind", row["kind"], _KINDS)
            rows[kind].append(row | {"line": f"{path}, line {top + reader.line_num}"})
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}, line {top + reader.line_num}: {error}") from error
    variables, constraints = rows.values()
    has_point = any("." in row["value"] + row["multiplier"] for row in variables + constraints)
    decimal = "," if separator == ";" and not has_point else "."

    def column(part: list[dict[str, str]], heading: str, blank: str = "") -> list[float]:
        return [number(f"{row['line']}: {heading}", row[heading].replace(decimal, ".") or blank) for row in part]

    given: dict[str, Any] = {f"{kind}_names": [row["name"] for row in rows[kind]] for kind in _KINDS if rows[kind]}
    for key, part in (("z", variables), ("u", constraints)):
        if any(row["multiplier"] for row in part):
            given[key] = column(part, "multiplier", blank="0")
    return given | {"x": column(variables, "value")}


def _in_order(path: Path, problem: Problem, given: dict[str, Any]) -> dict[str, Any]:
    """Entries that have names go by them, so that a sorted table or a reordered model is not misread."""
    for kind, keys in (("variable", ("x", "z")), ("constraint", ("u",))):
        theirs = given.get(f"{kind}_names")
        if not isinstance(theirs, list) or theirs == (ours := _names(problem, kind)):
            continue
        places = {str(name): place for place, name in enumerate(theirs)}
        if len(theirs) != len(ours):
            raise InputError(f"{path} has {len(theirs):,} {kind}s, but the problem has {len(ours):,}")
        if (missing := next((name for name in ours if name not in places), None)) is not None:
            raise InputError(f"{path} has no entry for the {kind} '{missing}'")
        for key in keys:
            if isinstance(values := given.get(key), list) and len(values) == len(ours):
                given = given | {key: [values[places[name]] for name in ours]}
    return given
