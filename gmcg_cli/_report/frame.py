"""A campaign's records as one data frame, of which every table and figure of a report is a function.

A row is one solver on one instance, with the median of its repeats' times. An instance is a problem, a size and a
start. A solver is a method together with the settings that were swept; its family is the same without rho. A record's
`source` names its folder, where there are several.
"""

import json
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmcg_cli._harness.records import COUNTS, NORMS, TIME_SPLIT, Record
from gmcg_cli._model.catalogue import is_file
from gmcg_cli._report.solvers import choices, rho_choice, solver_name, varied
from gmcg_cli._solver.methods import METHODS, TIME_LIMIT, label
from gmcg_cli._solver.options import Options

INSTANCE = ["problem", "size", "start"]
OWN_SIZE = 0  # the size of a problem that takes none
_TIMES = ["cpu", "wall", *TIME_SPLIT]
_NUMBERS = ["n", "m", "rho", "objective", "factor_nonzeros", "own_success", "maximises", *COUNTS, *NORMS, *_TIMES]
_OTHERS = ["repeat", "source", "history", "message", "own_status"]


class Metric(NamedTuple):
    key: str
    name: str  # in file names
    words: str
    unit: str = ""


METRICS = {
    "time": Metric("wall", "time", "wall time", " (s)"),
    "nit": Metric("nit", "iterations", "iterations"),
    "nfv": Metric("nfv", "evaluations", "function evaluations"),
    "ngr": Metric("ngr", "gradients", "gradient evaluations"),
}


def _natural(name: str) -> tuple[int, str]:
    return (int(name), "") if name.isdecimal() else (10**9, name)


def minima_differ(objective: Any, reference: Any) -> Any:
    """For numbers or series: are two converged runs' objectives further apart than their tolerance explains?"""
    return abs(objective - reference) > 1e-4 + 1e-6 * abs(reference)


def at_own_sizes(records: list[Record]) -> list[Record]:
    """Some results have a problem of fixed size at every size. Beside those that have it once, they have it once."""
    built = Counter(problem for problem, n in {(record["problem"], record.get("n")) for record in records} if n)
    fixed = {record["problem"] for record in records if not record.get("size") and built[record["problem"]] <= 1}
    kept: list[Record] = []
    sizes: dict[tuple[Any, ...], int] = {}
    for record in records:
        if not record.get("size") or record["problem"] not in fixed:
            kept.append(record)
        elif sizes.setdefault((record.get("source"), record["problem"]), record["size"]) == record["size"]:
            kept.append(record | {"size": None})
    return kept


def every_record(records: list[Record], among: set[tuple[str, str]], rho_within: list[str]) -> pd.DataFrame:
    """A row for each record, with solvers named by the settings in `among`, and by rho if it was swept.

    rho set for each problem is part of the method. Several values on one instance are a sweep, for all the runs that
    share the columns `rho_within`. `copy` counts the different records of one run in one source, from 0.
    """
    runs = pd.DataFrame(records)
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *INSTANCE, *_NUMBERS, *_OTHERS])))
    runs[_NUMBERS] = runs[_NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
    chosen = [choices(record, among) for record in records]
    runs = runs.assign(
        problem=runs.problem.astype(str),
        size=runs["size"].fillna(OWN_SIZE).astype(int),
        start=runs.start.fillna(0).astype(int),
        repeat=runs["repeat"].fillna(0).astype(int),
        source=[record.get("source", "") for record in records],
        content=[hash(json.dumps(record | {"source": None}, sort_keys=True)) for record in records],
        family=list(map(solver_name, runs.method, chosen)),
        line=runs.method.map(label),
        solved=runs.status == "converged",
        time_limit=[(record.get("parameters") or {}).get("time_limit") or TIME_LIMIT for record in records],
        delta=[(record.get("parameters") or {}).get("delta") or Options.delta for record in records],
    )
    several = runs.groupby(["source", *INSTANCE, "family"]).rho.transform("nunique").gt(1)
    runs["swept"] = several.groupby([runs[key] for key in rho_within]).transform("any")
    chosen = [c | rho_choice(rho) if on else c for c, rho, on in zip(chosen, runs.rho, runs.swept, strict=True)]
    runs = runs.assign(choices=chosen, solver=list(map(solver_name, runs.method, chosen)))
    runs = runs.drop_duplicates(["source", "content"])
    return runs.assign(copy=runs.groupby(["source", *INSTANCE, "solver", "repeat"]).cumcount())


def _keep_apart(runs: pd.DataFrame) -> pd.DataFrame:
    """A solver that has different records of one run becomes several solvers, named by where each is from."""
    numbered = runs.groupby(["source", "solver"])["copy"].transform("max").gt(0)
    runs = runs.assign(origin=(runs.source + (" #" + (runs["copy"] + 1).astype(str)).where(numbered, "")).str.strip())
    distinct = runs.drop_duplicates("content")
    clashes = distinct.family[distinct.groupby([*INSTANCE, "solver"]).origin.transform("nunique").gt(1)]
    apart = runs.family.isin(clashes)
    tag = (" [" + runs.origin + "]").where(apart, "")
    runs = runs.assign(solver=runs.solver + tag, family=runs.family + tag, line=runs.line + tag, apart=apart)
    return runs[apart | runs.index.isin(distinct.index)]


def merge_repeats(runs: pd.DataFrame) -> pd.DataFrame:
    """One row for each solver and instance, in an order that does not depend on the order in which runs finished."""
    repeats = runs.groupby([*INSTANCE, "solver"])
    runs = runs.assign(
        repeats=repeats.wall.transform("size"),
        fastest=repeats.wall.transform("min"),
        slowest=repeats.wall.transform("max"),
        unsteady=repeats[["status", *COUNTS]].transform("nunique").gt(1).any(axis=1),
    )
    runs[_TIMES] = repeats[_TIMES].transform("median")
    runs = runs.sort_values(["solved", "repeat"]).drop_duplicates([*INSTANCE, "solver"])  # a failed repeat shows

    ranks = {method: rank for rank, method in enumerate(METHODS)}
    folders = {source: rank for rank, source in enumerate(runs.sort_index().source.unique())}
    by_solver = runs.assign(rank=runs.method.map(ranks), folder=runs.source.map(folders) * runs.get("apart", 0))
    by_solver = by_solver.sort_values(["rank", "method", "folder", "family", "rho"])
    runs["solver"] = pd.Categorical(runs.solver, by_solver.solver.unique(), ordered=True)
    runs["problem"] = pd.Categorical(runs.problem, sorted(set(runs.problem), key=_natural), ordered=True)
    return runs.sort_values(["size", "problem", "start", "solver"]).reset_index(drop=True)


def to_frame(records: list[Record]) -> pd.DataFrame:
    runs = merge_repeats(_keep_apart(every_record(at_own_sizes(records), varied(records), ["source", "family"])))
    return narrowed(runs, pd.Series(True, runs.index))


def narrowed(runs: pd.DataFrame, wanted: pd.Series) -> pd.DataFrame:
    """The wanted runs, marked where they disagree about a minimum, and where they have the best objective.

    A record may not say whether its problem maximises. Only a user's file can then, and its best is left open.
    """
    runs = runs[wanted]
    objective = runs.objective.where(runs.solved).groupby([runs[key] for key in INSTANCE], observed=True)
    high, low = objective.transform("max"), objective.transform("min")
    differ = minima_differ(high, low)
    maximises = runs.groupby("problem", observed=True).maximises.transform("max")
    undecided = differ & maximises.isna() & runs.problem.astype(str).map(is_file)
    return runs.assign(
        solver=runs.solver.cat.remove_unused_categories(),
        other_minimum=runs.solved & differ,
        best=runs.solved & ~undecided & ~minima_differ(runs.objective, high.where(maximises == 1, low)),
        undecided=undecided,
    )


def by_instance(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Instances down, solvers across, and NaN where a run failed or is missing."""
    measured = runs.assign(value=runs[measure].where(runs.solved))
    return measured.pivot(index=INSTANCE, columns="solver", values="value")


def performance_ratios(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Dolan and Moré's ratios to the best solver on each instance. A failure is NaN: solved within no factor."""
    costs = by_instance(runs, measure).clip(lower=1 if measure in COUNTS else 1e-9)
    return costs.div(costs.min(axis=1), axis=0)


def logarithms(ratios: Any) -> np.ndarray:
    """Of the ratios that have one."""
    values = np.asarray(ratios, float).ravel()
    return np.log(values[(values > 0) & np.isfinite(values)])


def geometric_mean(ratios: Any) -> float | None:
    logs = logarithms(ratios)
    return float(np.exp(logs.mean())) if len(logs) else None


def size_name(size: int) -> str:
    return "own size" if size == OWN_SIZE else f"n = {size:,}"
