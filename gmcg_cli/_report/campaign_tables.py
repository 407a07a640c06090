"""The tables of a campaign's report."""

from typing import Any

import numpy as np
import pandas as pd

from gmcg_cli._harness.records import COUNTS, NORMS
from gmcg_cli._report.frame import INSTANCE, METRICS, OWN_SIZE, Metric, by_instance, geometric_mean, size_name
from gmcg_cli._report.record_tables import COUNT_COLUMNS, NORM_COLUMNS, OBJECTIVE, STATUS, WALL
from gmcg_cli._report.sweeps import ranked, sweep_table
from gmcg_cli._report.table import Column, Table

_SIZE, SOLVER = Column("size_shown", "n", "s"), Column("solver", "Method")
_FACTOR = Column("factor_nonzeros", "Factor nonzeros", ".0f")
_SHIFT = 10.0  # seconds, so that the shortest runs do not decide the mean
_USUAL_REFERENCES = ("auto", "gmcg")


def run_columns(runs: pd.DataFrame) -> list[Column]:
    """Those that name a run."""
    start = [Column("start", "Start", "d")] if runs.start.any() else []
    return [Column("problem", "Problem"), Column("n", "n", ".0f"), *start, SOLVER]


def campaign_tables(
    runs: pd.DataFrame, metric: Metric = METRICS["time"], reference: pd.Series | None = None
) -> dict[str, Table]:
    """By file name. A table with nothing to say is left out. `reference` marks the runs to compare costs with."""
    run = run_columns(runs)
    rows = runs.assign(minima=np.where(runs.other_minimum, "differ", "")).to_dict("records")
    rho = [Column("rho", "rho", "g")] if runs.rho[~runs.swept].notna().any() else []
    norms = [column for column in NORM_COLUMNS if runs[column.key][~runs.solved].any()]
    names = [column.key for column in run]
    fields = (*names, "rho", "status", *COUNTS, "cpu", "objective", "minima", "wall")
    tables = {
        "sweeps": sweep_table(runs, metric),
        "totals": _totals(runs),
        "comparison": _comparison(runs, _reference(runs, metric, reference)),
        "failures": Table(
            "Runs that did not converge",
            [*run, STATUS, COUNT_COLUMNS[0], *norms, Column("message", "Message")],
            [row for row in rows if not row["solved"]],
            keys=len(run),
            fields=(*names, "status", "nit", "message", *NORMS),
        ),
        "minima": Table(
            "Methods that reached different minima",
            [*run, OBJECTIVE],
            runs[runs.other_minimum].to_dict("records"),
            ["These runs all converged, to objectives more than 1e-4 + 1e-6 |F| apart: they did different work."],
            keys=len(run),
        ),
        "runs": Table(
            "Results by problem",
            [*run, *rho, STATUS, *COUNT_COLUMNS, WALL, OBJECTIVE],
            rows,
            keys=len(run),
            fields=(*fields, "complementarity", "second_order", "own_status", "constraint_norm", "gradient_norm"),
        ),
    }
    return {name: table for name, table in tables.items() if table.rows}


def _totals(runs: pd.DataFrame) -> Table:
    limits = runs.groupby(INSTANCE, observed=True).time_limit.transform("max")  # a short limit earns no discount
    shifted = np.log1p(runs.wall.where(runs.solved, limits) / _SHIFT)
    runs = runs.assign(unsupported=runs.status == "unsupported", shifted=shifted)
    groups = runs.groupby(["size", "solver"], observed=True)
    later = ("wall", "unsupported", "own_success", "best")
    sums = groups[["solved", *COUNTS, "cpu", _FACTOR.key, *later]].sum(min_count=1)
    sums = sums.assign(runs=groups.size(), shifted_mean=_SHIFT * np.expm1(groups.shifted.mean())).reset_index()
    sums = sums.assign(failed=sums.runs - sums.solved)
    columns = [_SIZE, SOLVER, Column("runs", "Runs", "d"), Column("solved", "Solved", "d")]
    columns += [Column("best", "Best F", "d"), Column("failed", "Failed", "d")]
    charged = " to ".join(dict.fromkeys(f"{limit:g}" for limit in (limits.min(), limits.max())))
    best = "Best F: the solved runs whose objective is the best that any method here converged to."
    if undecided := len(runs[runs.undecided].drop_duplicates(INSTANCE)):
        best += f" It leaves out {undecided} instance(s) whose records do not say whether F is maximised."
    notes = [
        "The work of failed runs is included.",
        best,
        f"SGM: the geometric mean of time, shifted by {_SHIFT:g} s, with a failure charged the limit of {charged} s.",
        _meaning_of_solved(runs),
    ]
    if sums.unsupported.any():
        columns.append(Column("unsupported", "Not taken", "d"))
        notes.append("Not taken: of the failed runs, those on a kind of problem that the method does not take.")
    if sums.own_success.notna().any():
        columns.append(Column("own_success", "By own test", ".0f"))
        notes.append("By own test: the runs that the solver itself calls solved. Solved is always by the common test.")
    fields = ("size", "solver", "runs", "solved", "failed", *COUNTS, "cpu", _FACTOR.key, *later, "shifted_mean")
    columns += [*COUNT_COLUMNS, WALL, Column("shifted_mean", "SGM (s)", ".4f"), _FACTOR]
    rows = [row | _sized(row["size"]) for row in sums.to_dict("records")]
    return Table("Totals", columns, rows, notes, keys=2, fields=fields)


def _meaning_of_solved(runs: pd.DataFrame) -> str:
    solvers = runs.groupby("delta").solver.unique()
    tolerances = [f"{delta:g}" + f" for {', '.join(names)}" * (len(solvers) > 1) for delta, names in solvers.items()]
    return (
        f"Solved: the run's last point passes the common test, with delta = {'; '.join(tolerances)}. "
        "The norms of the constraints' violation and of the Lagrangian's gradient are then at most delta. "
        "With bounds or inequalities, the second norm and each product of a multiplier and its distance are at most "
        "delta times the largest entry of F's gradient, or delta if that is more. "
        "The test is of first order, so the point need not be the best minimum."
    )


def _sized(size: int) -> dict[str, Any]:
    return {"size": None, _SIZE.key: size_name(size)} if size == OWN_SIZE else {"size": size, _SIZE.key: str(size)}


def _reference(runs: pd.DataFrame, metric: Metric, wanted: pd.Series | None) -> str:
    """Of a method's variants, the one with no setting in its name, or else the best."""
    if wanted is None:
        last = runs.method[runs.solver == runs.solver.max()].iloc[0]
        wanted = runs.method == next((name for name in _USUAL_REFERENCES if name in set(runs.method)), last)
    candidates = runs[wanted]
    plain = candidates.solver[candidates.solver.astype(str) == candidates.line]
    return str(plain.min()) if len(plain) else ranked(candidates, metric)[0]


def _comparison(runs: pd.DataFrame, reference: str) -> Table:
    measures = [Column("wall", "Wall time"), *COUNT_COLUMNS, _FACTOR]
    rows = []
    for size, group in runs.groupby("size"):
        costs = {measure.key: by_instance(group, measure.key) for measure in measures}
        present = costs["wall"].columns
        for solver in (name for name in present if name != reference and reference in present):
            row = _sized(size) | {"solver": solver, "both": len(costs["wall"][[solver, reference]].dropna())}
            rows.append(row | {key: geometric_mean(cost[solver] / cost[reference]) for key, cost in costs.items()})
    columns = [_SIZE, SOLVER, Column("both", "Both solved", "d"), *(c._replace(style=".2f") for c in measures)]
    note = f"Geometric means over the instances that both solve. Above 1, {reference} needs less."
    fields = ("size", "solver", "both", "wall", "nit", "ncg", _FACTOR.key, "nfv", "ngr")
    return Table(f"Cost relative to {reference}", columns, rows, [note], keys=2, fields=fields)
