"""Baselines: what each run of a config is expected to give, with room for rounding and none for a real change.

Another processor changes the last digits of some function values. To learn what that can do to a run, a baseline
repeats it from starts changed in the last digits. A count that keeps its value must then be met exactly. One that moves
gets the range that was seen, widened by half. Times are never compared.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from sys import float_info
from typing import Any

from gmcg_cli._errors import InputError
from gmcg_cli._formats import FORMAT, read_document, to_json
from gmcg_cli._harness.config import LAST_DIGITS
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import COUNTS, Record, new_record
from gmcg_cli._harness.runner import Runner
from gmcg_cli._text import write_atomically

SAMPLES = 40
OUTLIERS = 2  # left out at each end, or one wild run would make a range that nothing can leave
RETRIES = 4  # a run outside its ranges may be such an outlier, but a real change shows from every start
_NAME = ("problem", "size", "method")


@dataclass(frozen=True)
class Difference:
    run: str
    field: str
    expected: str
    found: str


@dataclass(frozen=True)
class Baseline:
    config: str
    runs: list[dict[str, Any]]

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        document = read_document(path, "baseline")
        if fault := next(_faults(document), None):
            raise InputError(f"{path} is damaged: {fault}; restore it, or delete it and measure it anew with --update")
        return cls(document["config"], document["runs"])

    def write(self, path: Path) -> None:
        """One run a line, so that a diff of the file is readable."""
        runs = ",\n".join(map(to_json, self.runs))
        write_atomically(path, f'{{"format": {FORMAT}, "config": {to_json(self.config)}, "runs": [\n{runs}\n]}}\n')


def _is_range(value: Any) -> bool:
    numbers = isinstance(value, list) and all(type(end) in (int, float) and abs(end) <= float_info.max for end in value)
    return value is None or (numbers and len(value) == 2 and value[0] <= value[1])


_FIELDS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "problem": ("a name", lambda value: isinstance(value, str | int)),
    "size": ("a whole number", lambda value: isinstance(value, int | None)),
    "method": ("a name", lambda value: isinstance(value, str)),
    "status": ("a list of words", lambda value: isinstance(value, list) and all(isinstance(s, str) for s in value)),
    **dict.fromkeys((*COUNTS, "objective"), ("a range [low, high]", _is_range)),
    "settings": ("a table", lambda value: isinstance(value, dict)),
}


def _faults(document: dict[str, Any]) -> Iterator[str]:
    """Only the first is sure to make sense."""
    if not isinstance(document.get("config"), str):
        yield "it names no config"
    if not isinstance(document.get("runs"), list):
        yield "it has no list of runs"
    for number, run in enumerate(document["runs"], 1):
        for field, (wanted, valid) in _FIELDS.items():
            if not isinstance(run, dict) or field not in run:
                yield f"run {number} has no '{field}'"
            if not valid(run[field]):
                yield f"the '{field}' of run {number} is not {wanted}"


def measure(jobs: list[Job], runner: Runner, done: Callable[[], None]) -> list[dict[str, Any]]:
    """The jobs' entries in a baseline. `done` is called after each."""
    entries = []
    for job in jobs:
        entries.append(_entry(job, runner))
        done()
    return entries


def _entry(job: Job, runner: Runner) -> dict[str, Any]:
    records = [runner.run(replace(job, start=k, spread=LAST_DIGITS)).record for k in range(SAMPLES + 1)]
    statuses = Counter(record["status"] for record in records)
    entry = {key: records[0][key] for key in _NAME}
    entry["status"] = sorted(status for status, count in statuses.items() if count > OUTLIERS)
    for field in (*COUNTS, "objective"):
        values = [record[field] for record in records]
        entry[field] = None if None in values else _widened(field, *_range(values))
    return entry | {"settings": _settings(records[0])}


def _widened(field: str, low: Any, high: Any) -> list[Any]:
    if field in COUNTS:
        margin = math.ceil((high - low) / 4)
        return [max(low - margin, 0), high + margin]
    margin = (high - low) / 4 + 1e-7 * (1 + abs(high))
    return [float(f"{low - margin:.10g}"), float(f"{high + margin:.10g}")]


def _range(values: list[Any]) -> tuple[Any, Any]:
    ordered = sorted(values)
    return ordered[OUTLIERS], ordered[-1 - OUTLIERS]


def compare(baseline: Baseline, jobs: list[Job], runner: Runner, done: Callable[[], None]) -> list[Difference]:
    """Rerun the jobs. `done` is called after each."""
    fixed = {job.problem for job in jobs if job.size is None}  # a baseline may have such a problem at every size
    stored = (run | {"size": None} if run["problem"] in fixed else run for run in baseline.runs)
    expected = {_label(run): run for run in stored}
    differences = []
    for job in jobs:
        label = _label(new_record(job, "", ""))
        if label not in expected:
            differences.append(Difference(label, "run", "absent", "in the config"))
        else:
            entry = expected.pop(label)
            starts = (replace(job, start=job.start + k) for k in range(RETRIES + 1))
            attempts = (list(_differences(entry, runner.run(start).record)) for start in starts)
            if (first := next(attempts)) and all(attempts):
                differences += first
        done()
    return differences + [Difference(label, "run", "present", "not in the config") for label in expected]


def _label(run: dict[str, Any]) -> str:
    return f"problem {run['problem']}, " + (f"n = {run['size']}, " if run["size"] else "") + run["method"]


def _settings(record: Record) -> dict[str, Any]:
    return {
        "rho": record["rho"],
        **record["parameters"],
        **({"options": record["options"]} if record["options"] else {}),
    }


def _differences(entry: dict[str, Any], record: Record) -> Iterator[Difference]:
    label, settings = _label(entry), _settings(record)
    for name, value in ({"options": None} | entry["settings"]).items():
        if settings.get(name) != value:
            yield Difference(label, name, str(value), str(settings.get(name)))
    if record["status"] not in entry["status"]:
        yield Difference(label, "status", " or ".join(entry["status"]), record["status"])
    for field in (*COUNTS, "objective"):
        if entry[field] is not None:
            (low, high), value = entry[field], record[field]
            if value is None or not low <= value <= high:
                band = f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}"
                yield Difference(label, field, band, "none" if value is None else f"{value:.10g}")
