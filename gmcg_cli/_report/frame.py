"""A campaign's records as one data frame, of which every table and figure of a report is a function.

A row is one solver on one instance, with the median of its repeats' times. An instance is a problem, a size and a
start. A solver is a method together with the settings that were swept.
"""

from dataclasses import asdict
from typing import Any

import pandas as pd

from gmcg_cli._harness.records import COUNTS, TIME_SPLIT, Record
from gmcg_cli._solver.methods import METHODS
from gmcg_cli._solver.options import Options

INSTANCE = ["problem", "size", "start"]
OWN_SIZE = 0  # the size of a problem that takes none
_TIMES = ["cpu", "wall", *TIME_SPLIT]
_NUMBERS = ["n", "m", "rho", "objective", "factor_nonzeros", *COUNTS, *_TIMES]


def _setting(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return f"{name}={'on' if value else 'off'}"
    return f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"


_DEFAULT_CHOICES = {_setting(name, value) for name, value in asdict(Options()).items() if isinstance(value, bool | str)}


def _families(records: list[Record]) -> list[str]:
    """Each record's method, with the parameters that differ among its records. A default choice goes unsaid."""
    seen: dict[tuple[str, str], set[str]] = {}
    for record in records:
        for name, value in record.get("parameters", {}).items():
            seen.setdefault((record["method"], name), set()).add(repr(value))
    labels = []
    for record in records:
        method, parameters = record["method"], record.get("parameters", {})
        swept = [_setting(name, value) for name, value in parameters.items() if len(seen[method, name]) > 1]
        swept = [text for text in swept if text not in _DEFAULT_CHOICES]
        labels.append(" ".join([METHODS[method].label if method in METHODS else method, *swept]))
    return labels


def _natural(name: str) -> tuple[int, str]:
    return (int(name), "") if name.isdecimal() else (10**9, name)


def minima_differ(objective: Any, reference: Any) -> Any:
    """For numbers or series: are two converged runs' objectives further apart than their tolerance explains?"""
    return abs(objective - reference) > 1e-4 + 1e-6 * abs(reference)


def to_frame(records: list[Record]) -> pd.DataFrame:
    """The order does not depend on the order in which runs finished."""
    runs = pd.DataFrame(records)
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *INSTANCE, *_NUMBERS, "history", "message"])))
    runs[_NUMBERS] = runs[_NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
    runs = runs.assign(
        problem=runs.problem.astype(str),
        size=runs["size"].fillna(OWN_SIZE).astype(int),
        start=runs.start.fillna(0).astype(int),
        family=_families(records),
        solved=runs.status == "converged",
    )
    # rho set for each problem is part of the method; several values on one instance are a sweep.
    swept = runs.groupby([*INSTANCE, "family"]).rho.transform("nunique").gt(1).groupby(runs.family).transform("any")
    runs["swept"] = swept
    runs["solver"] = runs.family.where(~swept, runs.family + runs.rho.map(" rho={:g}".format))
    runs[_TIMES] = runs.groupby([*INSTANCE, "solver"])[_TIMES].transform("median")
    runs = runs.sort_values("solved", kind="stable").drop_duplicates([*INSTANCE, "solver"])  # a failed repeat shows

    ranks = {method: rank for rank, method in enumerate(METHODS)}
    by_solver = runs.assign(rank=runs.method.map(ranks)).sort_values(["rank", "family", "rho"])
    runs["solver"] = pd.Categorical(runs.solver, by_solver.solver.unique(), ordered=True)
    runs["problem"] = pd.Categorical(runs.problem, sorted(set(runs.problem), key=_natural), ordered=True)
    objective = runs.objective.where(runs.solved).groupby([runs[key] for key in INSTANCE], observed=True)
    low, high = objective.transform("min"), objective.transform("max")
    runs["other_minimum"] = runs.solved & minima_differ(high, low)
    return runs.sort_values(["size", "problem", "start", "solver"]).reset_index(drop=True)


def by_instance(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Instances down, solvers across, and NaN where a run failed or is missing."""
    measured = runs.assign(value=runs[measure].where(runs.solved))
    return measured.pivot(index=INSTANCE, columns="solver", values="value")


def performance_ratios(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Dolan and Moré's ratios to the best solver on each instance. A failure is NaN: solved within no factor."""
    costs = by_instance(runs, measure).clip(lower=1 if measure in COUNTS else 1e-9)
    return costs.div(costs.min(axis=1), axis=0)


def size_name(size: int) -> str:
    return "own size" if size == OWN_SIZE else f"n = {size:,}"
