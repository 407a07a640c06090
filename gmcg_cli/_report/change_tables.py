"""The tables of gmcg compare."""

from typing import Any

import numpy as np
import pandas as pd

from gmcg_cli._harness.records import COUNTS
from gmcg_cli._report import changes
from gmcg_cli._report.campaign_tables import SOLVER, run_columns
from gmcg_cli._report.changes import MEASURES, SIDES
from gmcg_cli._report.record_tables import COUNT_COLUMNS, NORM_COLUMNS
from gmcg_cli._report.table import Column, Table

_MOST_ROWS = 15  # of changed counts or times


def flat_runs(pairs: pd.DataFrame) -> Table:
    """For CSV and JSON: every run of either side."""
    twice = [f"{key}_{side}" for key in ("status", *MEASURES, "objective") for side in SIDES]
    keys = ["problem", "size", "n", "start", "solver", *twice, "gained", "lost", "other_objective", "time"]
    whole = dict.fromkeys(["size", "n", *(key for key in twice if key.startswith(COUNTS))], "Int64")
    runs = pairs[keys].assign(size=pairs["size"].where(pairs["size"] > 0)).astype(whole).astype(object)
    return Table("Runs", [Column(key, key) for key in keys], runs.where(runs.notna(), None).to_dict("records"))


def change_tables(pairs: pd.DataFrame, solvers: list[dict[str, Any]]) -> list[Table]:
    """Each run that changed, and then the summary, which is what stays on the screen."""
    run = run_columns(pairs[pairs.paired])

    def listing(title: str, columns: list[Column], runs: pd.DataFrame, cut: bool = False) -> Table:
        rows = (runs.head(_MOST_ROWS) if cut else runs).to_dict("records")
        more = [f"These are the {len(rows)} largest of {len(runs)}; --format csv has all."] * (len(rows) < len(runs))
        return Table(title, [*run, *columns], rows, more, keys=len(run))

    def twice(key: str, style: str = "") -> list[Column]:
        return [Column(f"{key}_{side}", side.capitalize(), style) for side in SIDES]

    status = pairs[pairs.paired & (pairs.status_before != pairs.status_after)]
    status = status.assign(change=np.select([status.lost, status.gained], ["LOST", "gained"], ""))
    norms = [c._replace(key=f"{c.key}_after") for c in NORM_COLUMNS if status[f"{c.key}_after"][status.lost].any()]
    timed = pairs[pairs.time.isin([changes.SLOWER, changes.FASTER])]
    timed = timed.assign(ratio=timed.wall_after / timed.wall_before)
    tables = [
        listing("Counts that changed", COUNT_COLUMNS, _changed_counts(pairs[pairs.both]), cut=True),
        listing(
            "Wall times that changed beyond noise, in seconds",
            [*twice("wall", ".4f"), Column("ratio", "Ratio", ".2f")],
            timed.sort_values("ratio", key=lambda ratio: -abs(np.log(ratio))),
            cut=True,
        ),
        listing("Converged to another objective", twice("objective", ".8g"), pairs[pairs.other_objective]),
        listing("Statuses that changed", [*twice("status"), Column("change", "Change"), *norms], status),
        _outcomes(pairs, solvers),
        _costs(solvers),
    ]
    return [table for table in tables if table.rows]


def _changed_counts(runs: pd.DataFrame) -> pd.DataFrame:
    """Largest change first."""
    old, new = (runs[[f"{count}_{side}" for count in COUNTS]].to_numpy(float) for side in SIDES)
    size = np.nan_to_num(abs(np.log((new + 1) / (old + 1)))).sum(axis=1)

    def cell(before: float, after: float) -> str | None:
        return None if np.isnan(before + after) else f"{after:.0f}" + f" ({after - before:+.0f})" * bool(after - before)

    cells = {count: list(map(cell, old[:, k], new[:, k])) for k, count in enumerate(COUNTS)}
    return runs.assign(**cells, change=size)[size > 0].sort_values("change", ascending=False, kind="stable")


def _outcomes(pairs: pd.DataFrame, solvers: list[dict[str, Any]]) -> Table:
    headings = {"runs": "Runs", "solved_before": "Solved before", "solved_after": "Solved after", "gained": "Gained"}
    headings |= {"lost": "Lost", "other_objective": "Other objective"}
    notes = [f"{e['solver']} changed {', '.join(e['settings'])}." for e in solvers if e["settings"]]
    for side, other in (SIDES, SIDES[::-1]):
        alone = pairs.solver[pairs[f"status_{other}"].isna()].value_counts(sort=False)
        if len(alone):
            runs = ", ".join(f"{count} of {solver}" for solver, count in alone.items())
            notes.append(f"Runs only {side}, and so not compared: {runs}.")
    return Table("Outcomes", [SOLVER, *(Column(key, text, "d") for key, text in headings.items())], solvers, notes)


def _costs(solvers: list[dict[str, Any]]) -> Table:
    rows = [
        entry | {"interval": entry["wall_low"] and f"{entry['wall_low']:.2f}-{entry['wall_high']:.2f}"}
        for entry in solvers
        if entry["time"]
    ]
    columns = [SOLVER, *(Column(f"{count}_ratio", count.upper(), ".2f") for count in COUNTS)]
    columns += [Column("wall_ratio", "Wall time", ".2f"), Column("interval", f"{changes.CONFIDENCE:.0%} interval", "s")]
    note = (
        "Geometric means over the runs that converged both times. A time is noise unless its whole interval lies "
        f"above {changes.DRIFT:.2f} or below {1 / changes.DRIFT:.2f}."
    )
    notes = [note]
    if any(row["time"] == changes.UNCLEAR for row in rows):
        notes.append("Unclear: the machines differ, or the CPU times disagree, as they do on a busy machine.")
    return Table("Cost after, over cost before", [*columns, Column("time", "Verdict")], rows, notes)
