"""Fits and designs as people type them, in their own units, whose answers are known. It counts, and times nothing."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems.everyday import open_box, shuttle, wing
from benchmarks.problems.nist import CURVES, Fit, read_fit
from gmcg_cli import Model
from gmcg_cli._report.table import Column, Table

LIMIT = 20  # seconds
IPOPT_TOLERANCES = 1e-8, 1e-13  # its default, and one for models whose F is tiny
_WING_GUESS = [10, 100, 100, 1e4, 1e3, 1e6, 1, 0.01, 0.01, 100]


class Case(NamedTuple):
    name: str
    model: Model
    is_right: Callable[[Any], bool]  # of a result


def everyday(folder: Path) -> Iterator[Table]:
    cases = list(_cases(folder))
    columns = [Column("method", "Method"), Column("right", "At the answer", "d")]
    columns += [Column("solved", "And says so", "d"), Column("missed", "Elsewhere")]
    rows = [_score("auto", {}, cases), *(_score("ipopt", {"tol": tol}, cases) for tol in IPOPT_TOLERANCES)]
    yield Table(f"{len(cases)} everyday models", columns, rows, ["A * marks a success elsewhere."])


def _score(method: str, options: dict[str, float], cases: list[Case]) -> dict[str, Any]:
    right, solved, missed = 0, 0, []
    for name, model, is_right in cases:
        result = model.solve(method, time_limit=LIMIT, options=options)
        if is_right(result):
            right += 1
            solved += result.success
        else:
            missed.append(name + "*" * result.success)
    label = f"{method}, tol {options['tol']:g}" if options else method
    return {"method": label, "right": right, "solved": solved, "missed": ", ".join(missed)}


def _cases(folder: Path) -> Iterator[Case]:
    for name in CURVES:
        fit = read_fit(folder, name)
        for number, start in enumerate(fit.starts, 1):
            yield _fitted(f"{name} {number}", fit, start, with_residuals=False)
            yield _fitted(f"{name} {number} with residuals", fit, start, with_residuals=True)
    for start in _WING_GUESS, 0, 0.5, 1, 2, 3, 10, 100:
        yield _designed(f"wing from {'a guess' if start is _WING_GUESS else start}", *wing(start), share=5e-5)
    for points in 30, 40, 50, 60, 100, 200:
        yield _designed(f"shuttle on {points} points", *shuttle(points), share=7e-3)  # coarse grids fall short
    for area in 1e-8, 1e-6, 2e-4, 6e-4, 1, 1e8:
        yield _designed(f"box of area {area:g}", *open_box(area), share=1e-3)


def _fitted(name: str, fit: Fit, start: np.ndarray, with_residuals: bool) -> Case:
    """Right is the certified sum of squares to six digits, which lets terms swap places."""
    model = Model()
    parameters = model.variables(len(start), start=start)
    residuals = fit.residuals(parameters)
    if with_residuals:
        formulas, residuals = residuals, model.variables(len(residuals))
        model.constrain(residuals == formulas)
    model.minimize(residuals**2)

    def is_right(result: Any) -> bool:
        with np.errstate(all="ignore"):
            return bool((fit.residuals(result[parameters]) ** 2).sum() <= fit.least * (1 + 1e-6) + 1e-18)

    return Case(name, model, is_right)


def _designed(name: str, model: Model, least: float, share: float) -> Case:
    return Case(name, model, lambda result: abs(result.fun - least) <= share * abs(least))
