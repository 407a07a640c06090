"""A results folder: ``runs.jsonl``, and beside it ``campaign.json`` with the config, versions and hardware."""

import json
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from gmcg_cli._errors import InputError
from gmcg_cli._formats import FORMAT, read_document, to_json
from gmcg_cli._harness.config import Config
from gmcg_cli._harness.environment import describe
from gmcg_cli._harness.plan import Job
from gmcg_cli._harness.records import Record, read_records
from gmcg_cli._text import read_text, write_atomically

RUNS, CAMPAIGN, SUPERSEDED, DAMAGED = "runs.jsonl", "campaign.json", "superseded.jsonl", "damaged.txt"
_AS_GIVEN = ("problems", "repeats", "starts", "spread", "memory_limit")


@contextmanager
def open_store(folder: Path, command: str) -> Iterator["Store"]:
    """Hold the folder for one command. The operating system frees the lock however the process ends."""
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder} is in use by another gmcg command; wait for it, or choose another --out") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror or error}") from error
    try:
        yield Store(folder, command)
    finally:
        lock.release()


class Store:
    def __init__(self, folder: Path, command: str) -> None:
        self.folder, self._command = folder, command
        self._earlier = read_document(folder / CAMPAIGN, "campaign") if (folder / CAMPAIGN).exists() else {}
        if (owner := self._earlier.get("command", command)) != command:
            raise InputError(f"{folder} holds the results of gmcg {owner}; choose another --out")

    def describe(self, config: Config, jobs: list[Job], machines: Iterable[dict[str, Any]] = ()) -> None:
        """`machines` ran the jobs, if this one did not. Those of earlier, interrupted attempts stay listed."""
        resolved = _resolved(config, jobs)
        used = list(self._earlier.get("machines", [])) if self._command == "bench" else []
        for machine in list(machines) or [describe(resolved["methods"])]:
            used += [] if machine in used else [machine]
        now = datetime.now(UTC).isoformat(timespec="seconds")
        document = {"format": FORMAT, "command": self._command, "date": now, "planned": len(jobs), "config": resolved}
        write_atomically(self.folder / CAMPAIGN, to_json(document | {"machines": used}, indent=2) + "\n")

    def replace(self, records: Iterable[Record], name: str = RUNS) -> None:
        write_atomically(self.folder / name, "".join(to_json(record) + "\n" for record in records))

    def outdated(self, keys: set[str]) -> int:
        """How many records in runs.jsonl are of none of these runs."""
        records, _ = read_records(path) if (path := self.folder / RUNS).exists() else ([], [])
        return sum(str(record.get("key")) not in keys for record in records)

    def resume(self, keys: set[str], redone: Collection[str]) -> tuple[list[Record], int]:
        """Leave in runs.jsonl exactly the records that `reusable` finds. Nothing else is deleted.

        Returns them, and how many runs had a second, different record there.
        """
        (current, torn), (old, old_torn) = _earlier_records(self.folder)
        known = {to_json(record): record for record in current + old}
        kept = _choose(known.values(), keys, redone)
        stale = [record for record in known.values() if kept.get(str(record.get("key"))) is not record]
        versions = Counter(key for key, _ in {(str(record.get("key")), to_json(record)) for record in current})
        if torn or old_torn:
            earlier = read_text(self.folder / DAMAGED) if (self.folder / DAMAGED).exists() else ""
            write_atomically(self.folder / DAMAGED, earlier + "".join(line + "\n" for line in torn + old_torn))
        if stale or old:
            self.replace(known.values(), SUPERSEDED)  # a crash between these writes then loses nothing
        self.replace(kept.values())
        if stale or old:
            self.replace(stale, SUPERSEDED)
        return list(kept.values()), sum(versions[key] > 1 for key in kept)

    def append(self, record: Record) -> None:
        path = self.folder / RUNS
        size: int | None = None
        try:
            size = path.stat().st_size
            with path.open("ab") as file:
                file.write((to_json(record) + "\n").encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            if size is not None:
                with suppress(OSError):
                    os.truncate(path, size)
            cause = error.strerror or error
            raise InputError(f"cannot write {path}: {cause}; the same command resumes from the runs saved") from error


def reusable(folder: Path, keys: set[str], redone: Collection[str]) -> dict[str, Record]:
    """By key, the first record of each of these runs whose status is not among `redone`. It only reads."""
    (current, _), (old, _) = _earlier_records(folder)
    return _choose(current + old, keys, redone)


def _earlier_records(folder: Path) -> list[tuple[list[Record], list[str]]]:
    return [read_records(path) if path.exists() else ([], []) for path in (folder / RUNS, folder / SUPERSEDED)]


def _choose(records: Iterable[Record], keys: set[str], redone: Collection[str]) -> dict[str, Record]:
    chosen: dict[str, Record] = {}
    for record in records:
        if (key := str(record.get("key"))) in keys and record["status"] not in redone:
            chosen.setdefault(key, record)
    return chosen


def _resolved(config: Config, jobs: list[Job]) -> dict[str, Any]:
    """The config with every default written out, as the jobs have it."""
    resolved = {key: getattr(config, key) for key in _AS_GIVEN}
    resolved["methods"] = list(dict.fromkeys(job.method for job in jobs))
    resolved["sizes"] = list(dict.fromkeys(job.size for job in jobs if job.size))
    resolved["parameters"], resolved["rho"], resolved["options"] = {}, {}, {}
    for method, problem, options in dict.fromkeys((job.method, job.problem, job.options) for job in jobs):
        for name, value in options.parameters().items():
            table, key = ("rho", problem) if name == "rho" else ("parameters", name)
            if value is not None and value not in (
                values := resolved[table].setdefault(method, {}).setdefault(key, [])
            ):
                values.append(value)
    for method, passed in dict.fromkeys((job.method, job.options.passed) for job in jobs):
        if options_given := json.loads(passed):
            resolved["options"].setdefault(method, []).append(options_given)
    return resolved


def read_results(given: Path) -> tuple[list[Record], dict[str, Any], int]:
    """A folder's records, its campaign document if it has one, and the number of unreadable lines."""
    path = given if given.is_file() else given / RUNS
    if not path.is_file():
        raise InputError(f"{given} has no {RUNS}; make one with gmcg bench --out or gmcg table1 --out")
    records, damaged = read_records(path)
    if not records:
        raise InputError(f"{path} holds no finished run")
    campaign = path.with_name(CAMPAIGN)
    return records, read_document(campaign, "campaign") if campaign.exists() else {}, len(damaged)
