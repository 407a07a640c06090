"""What changed between two sets of results, run by run and solver by solver, and whether a time really did."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gmcg_cli._errors import InputError
from gmcg_cli._harness.records import COUNTS
from gmcg_cli._report.folders import Results, different_machines
from gmcg_cli._report.frame import (
    INSTANCE,
    at_own_sizes,
    every_record,
    geometric_mean,
    logarithms,
    merge_repeats,
    minima_differ,
)
from gmcg_cli._report.solvers import UNSET, settings, varied

SIDES = ("before", "after")
MEASURES = (*COUNTS, "wall")
DRIFT = 1.1  # what a machine's speed may change by between two campaigns, which no repeat within one shows
REPEATS = 3  # enough for their range to show the noise
REPEATED_FACTOR, REPEATED_SECONDS = 1.25, 0.005  # the least change in one run's time, with that many repeats
SINGLE_FACTOR, SINGLE_SECONDS = 2.0, 0.05
CONFIDENCE = 0.95
FEWEST_RUNS = 3  # for an interval
SLOWER, FASTER, NOISE, UNCLEAR = "slower", "faster", "noise", "unclear"


def paired_runs(before: Results, after: Results) -> pd.DataFrame:
    """A row for each run of either side, with each field twice, as in `nit_before` and `nit_after`.

    Runs are paired by instance, method and the settings that either side swept. Other settings may differ.
    """
    sides = dict(zip(SIDES, (before, after), strict=True))
    records = [record | {"source": side} for side, results in sides.items() for record in results.records]
    records = at_own_sizes(records)
    runs = every_record(records, varied(before.records) | varied(after.records), ["family"])
    runs["settings"] = [settings(records[k]) for k in runs.index]
    for run in runs[runs["copy"] > 0].head(1).itertuples():
        raise InputError(
            f"{sides[run.source].name} has two different records of {run.solver} on problem {run.problem}, "
            "as when files are joined; compare the folders that they came from"
        )
    keys = [*INSTANCE, "solver"]
    old, new = (merge_repeats(runs[runs.source == side]).astype({"problem": str, "solver": str}) for side in SIDES)
    order = merge_repeats(runs)[keys].astype({"problem": str, "solver": str})
    pairs = order.merge(old.merge(new, "outer", keys, suffixes=[f"_{side}" for side in SIDES]), on=keys)

    paired = pairs.status_before.notna() & pairs.status_after.notna()
    if not paired.any():
        raise InputError(f"{before.name} and {after.name} have no run in common; gmcg report shows them side by side")
    was, now = pairs.status_before == "converged", pairs.status_after == "converged"
    times = pd.Series(np.select([_slower(pairs, *SIDES), _slower(pairs, *SIDES[::-1])], [FASTER, SLOWER], NOISE))
    if different_machines([before, after]):
        times[:] = UNCLEAR
    return pairs.assign(
        n=pairs.n_after.fillna(pairs.n_before).fillna(pairs["size"].where(pairs["size"] > 0)),
        paired=paired,
        both=was & now,
        gained=paired & now & ~was,
        lost=paired & was & ~now,
        other_objective=was & now & minima_differ(pairs.objective_after, pairs.objective_before),
        time=times.where(was & now),
    )


def _slower(pairs: pd.DataFrame, side: str, other: str) -> pd.Series:
    """Is even the fastest repeat on `side` clearly slower than the slowest on the other?"""
    repeated = np.minimum(pairs.repeats_before, pairs.repeats_after) >= REPEATS
    slow, fast = pairs[f"fastest_{side}"], pairs[f"slowest_{other}"]
    factor = np.where(repeated, REPEATED_FACTOR, SINGLE_FACTOR)
    return (slow > factor * fast) & (slow - fast > np.where(repeated, REPEATED_SECONDS, SINGLE_SECONDS))


def by_solver(pairs: pd.DataFrame) -> list[dict[str, Any]]:
    """Ratios are after over before, as geometric means over the runs that converged on both sides."""
    entries = []
    for solver, runs in pairs[pairs.paired].groupby("solver", sort=False):
        both = runs[runs.both]
        entries.append(
            {
                "solver": solver,
                "runs": len(runs),
                **{f"solved_{side}": int((runs[f"status_{side}"] == "converged").sum()) for side in SIDES},
                **{change: int(runs[change].sum()) for change in ("gained", "lost", "other_objective")},
                **{f"{key}_ratio": geometric_mean(both[f"{key}_after"] / both[f"{key}_before"]) for key in MEASURES},
                **_time_verdict(both),
                "settings": _changed_settings(runs),
            }
        )
    return entries


def _time_verdict(runs: pd.DataFrame) -> dict[str, Any]:
    """A busy machine stretches wall time, so CPU time must tell the same story."""
    logs, verdicts = logarithms(runs.wall_after / runs.wall_before), set(runs.time)
    if len(logs) < FEWEST_RUNS:
        verdict = verdicts.pop() if len(verdicts) == 1 else NOISE if verdicts else None
        return {"wall_low": None, "wall_high": None, "time": verdict}
    low, high, verdict = _interval(logs)
    witness = logarithms(runs.cpu_after / runs.cpu_before)
    if UNCLEAR in verdicts or (verdict != NOISE and len(witness) >= FEWEST_RUNS and _interval(witness)[2] != verdict):
        verdict = UNCLEAR
    return {"wall_low": low, "wall_high": high, "time": verdict}


def _interval(logs: np.ndarray) -> tuple[float, float, str]:
    """Of the mean ratio, by Student's t. A change is one whose whole interval lies beyond the drift."""
    from scipy.special import stdtrit

    margin = stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * logs.std(ddof=1) / math.sqrt(len(logs))
    low, high = math.exp(logs.mean() - margin), math.exp(logs.mean() + margin)
    return low, high, SLOWER if low > DRIFT else FASTER if high < 1 / DRIFT else NOISE


def _changed_settings(runs: pd.DataFrame) -> list[str]:
    changed = {
        f"{name} from {old.get(name, UNSET)} to {new.get(name, UNSET)}": None
        for old, new in zip(runs.settings_before, runs.settings_after, strict=True)
        for name in old | new
        if old.get(name, UNSET) != new.get(name, UNSET)
    }
    other_rho = (runs.rho_before != runs.rho_after) & runs.rho_before.notna()
    return [*changed, *([f"rho in {other_rho.sum()} run(s)"] if other_rho.any() else [])]
