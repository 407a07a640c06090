"""The files that ``--solution`` writes and ``--start`` reads: .npz, .csv and .json."""

import io
import json
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gmcg_cli._api.solution_csv import as_csv, from_csv
from gmcg_cli._api.solution_matching import KINDS, LAYOUT, Given, layout_of, matched, names_of
from gmcg_cli._api.starts import checked_start
from gmcg_cli._errors import InputError
from gmcg_cli._formats import FORMAT, check_format, read_json, to_json
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import Problem, Start
from gmcg_cli._text import read_bytes, read_text, write_atomically

_IN_EVERY_FILE = ("x", "u", "z", "format", LAYOUT)
_IN_JSON = (*_IN_EVERY_FILE, "arrays", "variable_names", "constraint_names")


def write_solution(path: Path, problem: Problem, x: Floats, u: Floats, z: Floats) -> None:
    """In the format that the suffix names; any other suffix gets .npz."""
    writers: dict[str, Callable[..., str | bytes]] = {".csv": as_csv, ".json": _as_json}
    write_atomically(path, writers.get(path.suffix.lower(), _as_npz)(problem, x, u + 0.0, z + 0.0))  # no -0.0


def read_start(path: Path, problem: Problem) -> Start:
    """The content tells the format, since earlier versions wrote .npz under any suffix."""
    raw = read_bytes(path)
    if raw.startswith((b"PK\3\4", b"\x93NUMPY")) or path.suffix.lower() in (".npz", ".npy"):
        given = _from_numpy(path, raw, problem)
    elif (text := read_text(path)).lstrip().startswith("{") or path.suffix.lower() == ".json":
        given = _from_json(path)
    else:
        given = from_csv(path, text, problem)
    check_format(given.get("format", FORMAT), str(path))
    return checked_start(problem, matched(path, problem, given), str(path))


def _npz_keys(problem: Problem) -> dict[str, str]:
    """For each named array but an `x` that is the whole of x."""
    keys: dict[str, str] = {}
    for name, positions in problem.arrays.items():
        key = name
        while key in _IN_EVERY_FILE or (key != name and key in problem.arrays):
            key += "_"
        if name != "x" or positions.shape != (problem.n,):
            keys[name] = key
    return keys


def _as_npz(problem: Problem, x: Floats, u: Floats, z: Floats) -> bytes:
    arrays = {"x": x, "u": u, "z": z, "format": np.array(FORMAT)}
    for name, key in (keys := _npz_keys(problem)).items():
        if key != name:
            reason = f"'{name}' has a meaning in every solution"
            warnings.warn(f"the variables '{name}' are saved as '{key}', because {reason}", stacklevel=1)
        arrays[key] = np.asarray(x[problem.arrays[name]])
    if keys:
        arrays[LAYOUT] = np.array(to_json(layout_of(problem, x)))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would take an array named "file" for its own argument
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
    return buffer.getvalue()


def _as_json(problem: Problem, x: Floats, u: Floats, z: Floats) -> str:
    arrays = {name: x[positions].tolist() for name, positions in problem.arrays.items()}
    names = {f"{kind}_names": names_of(problem, kind) for kind in KINDS}
    vectors = {"x": x.tolist(), "u": u.tolist(), "z": z.tolist()}
    return to_json({"format": FORMAT, "arrays": arrays, **vectors, **names, LAYOUT: layout_of(problem, x)})


def _from_numpy(path: Path, raw: bytes, problem: Problem) -> Given:
    try:
        saved = np.load(io.BytesIO(raw), allow_pickle=False)
        if isinstance(saved, np.ndarray):
            return {"x": saved}
        stored = set(saved.files)
        given = {key: saved[key] for key in ("x", "u", "z") if key in stored}
        given["arrays"] = {name: saved[key] for name, key in _npz_keys(problem).items() if key in stored}
        given["format"] = saved["format"].item() if "format" in stored else FORMAT
        given[LAYOUT] = json.loads(saved[LAYOUT].item()) if LAYOUT in stored else {}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        raise InputError(f"{path} is damaged, or is not a NumPy file of numbers") from error
    if "[Content_Types].xml" in stored or "mimetype" in stored:
        raise InputError(f"{path} is a spreadsheet's own file; save it as CSV")
    return given


def _from_json(path: Path) -> Given:
    if not isinstance(given := read_json(path, "solution"), dict):
        raise InputError(f'{path} is not a solution: it must be a JSON object, such as {{"x": [1, 2]}}')
    if unread := [f"'{key}'" for key in given if key not in _IN_JSON]:
        warnings.warn(f"{path}: these keys are not read: {', '.join(unread)}", stacklevel=1)
    return given
