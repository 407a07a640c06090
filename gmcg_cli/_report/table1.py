"""The paper's Table 1 from our records, with the published figures beside it."""

from collections.abc import Collection
from dataclasses import replace
from statistics import median
from typing import Any

import pandas as pd

from gmcg_cli._harness.records import COUNTS, Record
from gmcg_cli._model.catalogue import PAPER_PROBLEMS
from gmcg_cli._report.record_tables import COUNT_COLUMNS, CPU, WALL
from gmcg_cli._report.table import Column, Table
from gmcg_cli._solver.methods import label

Entry = dict[str, Any]

_SUMMED = (*COUNTS, "cpu")
_NOT_FLAT = ("paper", "perturbed", "paper_within_range", "wall")
_NAME, _SOURCE = [Column("n_shown", "n", "d"), Column("method", "Method")], Column("source", "Totals")
_BLANK = {"n": "", "n_shown": "", "method": "", "solved": ""}
# Lukšan and Vlček (1996), Table 1: NIT, NFV, NGR, NCG and CPU. Shown for reference, and used for nothing else.
PUBLISHED = {
    (50, "bp"): (245, 304, 1732, 0, 6.86),
    (50, "gmcg"): (258, 298, 1847, 1089, 5.60),
    (50, "cg"): (275, 407, 2027, 3835, 13.30),
    (100, "bp"): (274, 326, 1909, 0, 15.60),
    (100, "gmcg"): (265, 293, 1889, 1370, 12.52),
    (100, "cg"): (331, 622, 2376, 4720, 34.44),
}


def totals(records: list[Record]) -> list[Entry]:
    """One entry for each size and method. A failed run's work counts, and the run is listed under "failed"."""
    frame = pd.DataFrame(records).assign(solved=lambda runs: runs.status == "converged")
    entries = []
    for (size, method), runs in frame.groupby(["size", "method"], sort=False, dropna=False):
        own, others = runs[runs.start == 0], runs[runs.start > 0]
        published = PUBLISHED.get((size, method)) if set(own.problem) == set(PAPER_PROBLEMS) else None
        entry = {
            "n": None if pd.isna(size) else int(size),
            "method": method,
            "solved": int(own.solved.sum()),
            "problems": len(own),
            "failed": list(own.problem[~own.solved]),
            **{name: _total(own[name]) for name in _SUMMED},
            "paper": published and dict(zip(_SUMMED, published, strict=True)),
            "wall": _total(own.wall),
        }
        if len(others):
            starts = [runs for _, runs in others.groupby("start")]
            spread = {name: _spread([_total(runs[name]) for runs in starts]) for name in ("solved", *_SUMMED)}
            entry["perturbed"] = {"starts": len(starts)} | spread
            entry["paper_within_range"] = entry["paper"] and [
                name for name in COUNTS if spread[name]["min"] <= entry["paper"][name] <= spread[name]["max"]
            ]
        entries.append(entry)
    return entries


def _total(values: pd.Series) -> Any:
    """None if no run has a value, as for the iterations of a solver that reports none."""
    known = pd.to_numeric(values.dropna())
    if known.empty:
        return None
    return float(known.sum()) if values.name in ("cpu", "wall") else int(known.sum())


def _spread(values: list[Any]) -> dict[str, Any]:
    if known := [value for value in values if value is not None]:
        return {"median": float(median(known)), "min": min(known), "max": max(known)}
    return dict.fromkeys(("median", "min", "max"))


def _has_paper(entries: list[Entry]) -> bool:
    return any(entry["paper"] for entry in entries)


def _name(entry: Entry) -> dict[str, Any]:
    return {"n": entry["n"], "n_shown": entry["n"] or "own size", "method": label(entry["method"])}


def totals_table(entries: list[Entry], stacked: bool = False, clock: Column = CPU) -> Table:
    """The published figures are further columns, or if `stacked` a row under ours."""
    work = [*COUNT_COLUMNS, clock._replace(style=".2f" if stacked and _has_paper(entries) else ".3f")]
    columns = [*_NAME, Column("solved", "Solved", "s"), *work]
    rows = [e | _name(e) | _published(e) | {"solved": f"{e['solved']}/{e['problems']}"} for e in entries]
    notes = [
        f"FAILED, and counted in the totals: {e['method']} at n = {e['n'] or 'its own'} on {', '.join(e['failed'])}."
        for e in rows
        if e["failed"]
    ]
    if not _has_paper(entries):
        return Table("Totals over the problems", columns, rows, [*notes, "Times are in seconds."], keys=2)
    notes.append("Times are in seconds; the paper's are CPU times on a 90 MHz Pentium.")
    if stacked:
        columns.insert(2, _SOURCE)
        pairs = [[row | {"source": "ours"}, *([_paper_row(row)] if row["paper"] else [])] for row in rows]
        rows = [row for pair in pairs for row in pair]
    else:
        columns += [Column(f"paper_{c.key}", f"paper {c.heading}", "d") for c in COUNT_COLUMNS]
        columns.append(Column("paper_cpu", "paper CPU", ".2f"))
    return Table("Reproduction of Table 1: totals over the problems", columns, rows, notes, keys=2 + stacked)


def _paper_row(entry: Entry, starred: Collection[str] = ()) -> dict[str, Any]:
    counts = {name: "*" * (name in starred) + str(entry["paper"][name]) for name in COUNTS}
    return _BLANK | counts | {"source": "paper", "cpu": f"{entry['paper']['cpu']:.2f}"}


def spread_table(entries: list[Entry], stacked: bool = False, timed: bool = True) -> Table:
    """A cell holds the median and the range, or if `stacked` each has a row, over the published figure."""
    shown = [Column("solved", "Solved"), *COUNT_COLUMNS, *([CPU] if timed else [])]
    rows, seconds = [], ".2f" if _has_paper(entries) else ".3f"
    for entry in entries:
        medians, ranges = {}, {}
        for key in (column.key for column in shown if entry["perturbed"][column.key]["median"] is not None):
            middle, low, high = (
                format(v, seconds if key == "cpu" else ".10g") for v in entry["perturbed"][key].values()
            )
            medians[key], ranges[key] = middle, f"{low}-{high}"
        if stacked:
            rows += [_name(entry) | medians | {"source": "median"}, _BLANK | ranges | {"source": "range"}]
            rows += [_paper_row(entry, entry["paper_within_range"])] if entry["paper"] else []
        else:
            within = ", ".join(entry.get("paper_within_range") or ()).upper() or ("none" if entry["paper"] else None)
            rows.append(_name(entry) | {key: f"{medians[key]} ({ranges[key]})" for key in medians} | {"within": within})
    columns = [*_NAME, *([_SOURCE] if stacked else []), *(column._replace(style="s") for column in shown)]
    notes = []
    if _has_paper(entries) and stacked:
        notes.append("* The published figure lies within our range.")
    elif _has_paper(entries):
        columns.append(Column("within", "Paper within range"))
    title = f"Median and range of the totals from {entries[0]['perturbed']['starts']} perturbed starts"
    return Table(title, columns, rows, notes, keys=2 + stacked)


def report_tables(records: list[Record]) -> dict[str, Table]:
    """For a report, whose one clock is the wall's."""
    entries = totals(records)
    table = totals_table(entries, clock=WALL)
    fields = ["cpu" if column.key == "wall" else column.key for column in table.columns[1:]]
    tables = {"table1": replace(table, fields=("n", *fields, "wall"))}
    if "perturbed" in entries[0]:
        table = spread_table(entries, stacked=True, timed=False)
        tables["spread"] = replace(table, fields=("n", *(column.key for column in table.columns[1:])))
    return tables


def flat_totals(entries: list[Entry]) -> Table:
    """For CSV: one number in each cell."""
    rows = []
    for entry in entries:
        row = {key: value for key, value in entry.items() if key not in _NOT_FLAT}
        row |= {"failed": " ".join(entry["failed"])} | _published(entry)
        for name in ("solved", *_SUMMED) if "perturbed" in entry else ():
            row |= {f"{name}_{statistic}": value for statistic, value in entry["perturbed"][name].items()}
        if "perturbed" in entry:
            row["paper_within_range"] = " ".join(entry["paper_within_range"] or ())
        rows.append(row)
    return Table("Totals", [Column(key, key) for key in rows[0]], rows)


def _published(entry: Entry) -> dict[str, Any]:
    return {f"paper_{name}": (entry["paper"] or {}).get(name) for name in _SUMMED}
