"""TOML run configs: read, checked, and laid over the paper's settings."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import tomli

from gmcg_cli._errors import InputError, nearest, unknown
from gmcg_cli._formats import check_format
from gmcg_cli._harness.problem_lists import expand
from gmcg_cli._model.catalogue import PAPER_PROBLEMS, canonical
from gmcg_cli._shipped import CONFIGS
from gmcg_cli._solver.methods import METHODS, is_peer, is_solver_file, method_name
from gmcg_cli._solver.options import PARAMETERS, SAFEGUARDS, checked, number, whole_number
from gmcg_cli._text import read_text

_KEYS = ("format", "problems", "methods", "sizes", "repeats", "starts", "spread", "memory_limit", "max_runs")
_TABLES = ("parameters", "safeguards", "rho", "options")
LAST_DIGITS = 1e-15


@dataclass(frozen=True)
class Config:
    """Each setting is a tuple of values: more than one is a sweep. An empty list was left to the command."""

    problems: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()
    repeats: int = 1
    starts: int = 0  # besides the problem's own
    spread: float = LAST_DIGITS
    memory_limit: float | None = None  # GB for each run of `bench`
    settings: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    rho: Mapping[str, Mapping[str, tuple[float, ...]]] = field(default_factory=dict)  # by method, then problem
    folder: Path = Path()  # where its problem files are
    safeguards: Mapping[str, Mapping[str, tuple[bool, ...]]] = field(default_factory=dict)  # by method
    options: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)  # by method; values as JSON
    solver_folder: Path = Path()
    max_runs: int = 100_000

    def rho_values(self, method: str, problem: str) -> tuple[float | None, ...]:
        if METHODS[method].rho is None:
            return (None,)
        own, paper = self.rho.get(method, {}), paper_config().rho[method]
        named = next((own[key] for key in (problem, *own) if key in own and key.lower() == problem.lower()), None)
        return named or own.get("default") or self.settings.get("rho") or paper.get(problem) or paper["default"]


@cache
def paper_config() -> Config:
    return read_config(CONFIGS / "table1.toml")


def locate_config(given: Path) -> Path:
    """The file, or else the shipped config of that name, so that ``configs/auto.toml`` works outside a checkout."""
    if given.is_file() or given.parent not in (Path(), Path("configs")):
        return given
    shipped = CONFIGS / f"{given.name.removesuffix('.toml')}.toml"
    if shipped.is_file():
        return shipped
    names = [path.stem for path in CONFIGS.glob("*.toml")] + [str(path) for path in given.parent.glob("*.toml")]
    if not given.exists() and (suggestion := nearest(shipped.stem, names) or nearest(given, names)):
        raise InputError(f"cannot read {given}: no such file or shipped config; did you mean '{suggestion}'?")
    return given


def read_config(given: Path) -> Config:
    path = locate_config(given)
    text = read_text(path)
    try:
        return _interpret(_parse(text), path.parent)
    except InputError as error:
        raise InputError(f"{given}: {error}") from error


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError as error:
        if "\xa0" in text:  # no-break spaces, from a web page or a word processor
            return _parse(text.replace("\xa0", " "))
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        if place and (comma := re.match(r"(\S+?)\s*=\s*([-+]?[\d.]+,\d\S*)", line)):
            try:
                number(comma[1], comma[2])
            except InputError as cause:
                raise InputError(f"line {place[1]}: {cause}") from error
        raise InputError(f"not valid TOML: {error}" + (f": {line[:80]!r}" if line else "")) from error


def _table(name: str, value: Any, normalise: Callable[[str], str]) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, written [{name}]")
    table = {normalise(key): entry for key, entry in value.items()}
    if len(table) < len(value):
        keys = [normalise(key) for key in value]
        raise InputError(f"'{max(keys, key=keys.count)}' is given twice, in different spellings")
    return table


def _among(kind: str, choices: Iterable[str]) -> Callable[[str], str]:
    def normalise(key: str) -> str:
        name = key.strip().lower().replace("-", "_")
        if name in choices:
            return name
        for home, names in (
            ("under [parameters]", PARAMETERS),
            ("under [safeguards]", SAFEGUARDS),
            ("before the first table", _KEYS),
        ):
            if name in names:
                raise InputError(f"the key '{key}' belongs {home}")
        raise unknown(kind, key, choices)

    return normalise


def _values(name: str, value: Any, convert: Callable[[Any], Any]) -> tuple[Any, ...]:
    if value == []:
        raise InputError(f"{name} is an empty list")
    return tuple(dict.fromkeys(map(convert, value if isinstance(value, list) else [value])))


def _setting(name: str, value: Any) -> tuple[Any, ...]:
    return _values(name, value, lambda entry: checked(name, entry))


def _undotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads ``chain.py = 5`` as a table inside a table."""
    for key, value in table.items():
        yield from _undotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _rho_tables(given: Any) -> dict[str, dict[str, tuple[float, ...]]]:
    if not isinstance(given, dict):
        raise InputError("rho belongs under [parameters], or in a table such as [rho.gmcg]")
    tables: dict[str, dict[str, tuple[float, ...]]] = {}
    for method, table in _table("rho", given, method_name).items():
        if METHODS[method].rho is None:
            raise InputError(f"[rho.{method}]: the method {method} takes no rho")
        flat = dict(_undotted(table)) if isinstance(table, dict) else {"default": table}
        named = _table(f"rho.{method}", flat, lambda key: "default" if key.lower() == "default" else _rho_key(key))
        tables[method] = {}
        for problem, value in named.items():
            try:
                tables[method][problem] = _setting("rho", value)
            except InputError as error:
                raise InputError(f"[rho.{method}] {problem}: {error}") from error
    return tables


def _rho_key(key: str) -> str:
    if nearest(key, ["default"]) and "." not in key:
        raise unknown("key", key, ["default"])
    return canonical(key)


def _safeguards(given: Any) -> tuple[dict[str, Any], dict[str, dict[str, tuple[bool, ...]]]]:
    """The keys of [safeguards], and the tables such as [safeguards.bp] that override them."""
    entries, safeguard = _table("safeguards", given, str), _among("safeguard", SAFEGUARDS)
    tables = {key: entries.pop(key) for key, value in given.items() if isinstance(value, dict)}
    by_method = {}
    for method, table in _table("safeguards", tables, method_name).items():
        if METHODS[method].rho is None:
            raise InputError(f"[safeguards.{method}]: only bp, gmcg and cg have safeguards")
        named = _table(f"safeguards.{method}", table, safeguard)
        by_method[method] = {name: _setting(name, value) for name, value in named.items()}
    return _table("safeguards", entries, safeguard), by_method


def _option_tables(given: Any, methods: tuple[str, ...], folder: Path) -> dict[str, dict[str, tuple[str, ...]]]:
    def method_for(key: str) -> str:
        files = [name for name in methods if is_solver_file(name) and key in (Path(name).name, Path(name).stem)]
        method = files[0] if len(files) == 1 and key not in methods else method_name(key)
        if not is_peer(method):
            raise InputError(f"[options.{key}]: the method {method} takes its settings from [parameters]")
        present = method in methods or (folder / method).exists() or Path(method).exists()
        if is_solver_file(method) and not present:
            raise unknown("solver file in [options]", key, filter(is_solver_file, methods))
        return method

    spelt = {}
    for key, table in _table("options", given, str).items():
        if not isinstance(table, dict):
            raise InputError(f"[options] {key}: an option belongs in its method's table, such as [options.ipopt]")
        dotted = table.keys() == {"py"} and isinstance(table["py"], dict)  # TOML's reading of [options.my_solver.py]
        spelt[f"{key}.py" if dotted else key] = table["py"] if dotted else table
    return {
        method: {name: _values(f"[options.{method}] {name}", value, _as_json) for name, value in table.items()}
        for method, table in _table("options", spelt, method_for).items()
    }


def _as_json(value: Any) -> str:
    try:
        return json.dumps(value, sort_keys=True)
    except TypeError:
        raise InputError(f"an option cannot be a date or a time; put {value} in quotes") from None


def _problems(given: Any, folder: Path, methods: tuple[str, ...]) -> tuple[str, ...]:
    """A pattern such as *.py leaves out the config's solvers."""
    entries = _values("problems", given, lambda entry: tuple(expand(entry, folder)))
    return tuple(dict.fromkeys(name for entry in entries for name in entry if name not in methods or len(entry) == 1))


def _positive(name: str, value: Any) -> float:
    if (amount := number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0, not {amount:g}")
    return amount


def _interpret(document: dict[str, Any], folder: Path) -> Config:
    check_format(next((value for key, value in document.items() if key.lower() == "format"), 1), "this config")
    top = _table("the config", document, _among("key", _KEYS + _TABLES))
    settings = _table("parameters", top.get("parameters", {}), _among("parameter", PARAMETERS))
    shared, by_method = _safeguards(top.get("safeguards", {}))
    settings |= shared
    methods = _values("methods", top["methods"], method_name) if "methods" in top else ()
    readers: dict[str, Callable[[Any], Any]] = {
        "problems": lambda value: _problems(value, folder, methods),
        "options": lambda value: _option_tables(value, methods, folder),
        "max_runs": lambda value: whole_number("max_runs", value, 1),
        "sizes": lambda value: _values("sizes", value, lambda n: whole_number("a size", n, 1)),
        "repeats": lambda value: whole_number("repeats", value, 1),
        "starts": lambda value: whole_number("starts", value),
        "spread": lambda value: _positive("spread", value),
        "memory_limit": lambda value: _positive("memory_limit", value),
        "rho": _rho_tables,
    }
    return Config(
        **{key: read(top[key]) for key, read in readers.items() if key in top},
        settings={name: _setting(name, value) for name, value in settings.items()},
        methods=methods,
        folder=folder,
        solver_folder=folder,
        safeguards=by_method,
    )


def default_method(problem: str) -> str:
    return "gmcg" if problem in PAPER_PROBLEMS else "auto"
