"""A folder's small .nl files, on which a solver's overhead shows: auto beside the faster of Ipopt and Uno."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.race import mean_ratio, race
from gmcg_cli._errors import InputError
from gmcg_cli._model.nl.problem import NlProblem
from gmcg_cli._model.problem import Problem
from gmcg_cli._report.table import Column, Table

TOO_LARGE = 100  # variables
REPEATS, LIMIT = 3, 5  # and seconds


def small_models(folder: Path) -> tuple[list[tuple[str, Problem]], list[str]]:
    """Each with its name, and a note on each file that cannot be read."""
    models: list[tuple[str, Problem]] = []
    notes = []
    for path in sorted(folder.rglob("*.nl")):
        try:
            problem = NlProblem(path)
        except InputError as error:
            notes.append(f"Left out: {error}")
            continue
        if problem.n < TOO_LARGE:
            models.append((path.stem, problem))
    return models, notes


def small(folder: Path) -> Iterator[Table]:
    models, notes = small_models(folder)
    rows, races = [], []
    for name, problem in models:
        ours, peer, theirs = result = race(problem, REPEATS, LIMIT)
        row = {"problem": name, "n": problem.n, "status": ours.status, "ours": 1e3 * ours.wall}
        rows.append(row | {"peer": peer or "failed", "theirs": theirs and 1e3 * theirs.wall, "ratio": result.ratio})
        races.append(result)
    columns = [Column("problem", "Problem"), Column("n", "n", "d"), Column("status", "auto")]
    columns += [Column("ours", "auto (ms)", ".2f"), Column("peer", "Fastest peer")]
    columns += [Column("theirs", "Peer (ms)", ".2f"), Column("ratio", "Ratio", ".2f")]
    yield Table(f"Models under {TOO_LARGE} variables, best of {REPEATS}", columns, rows, [mean_ratio(races), *notes])
