"""AMPL's .sol file. It is always text: AMPL's reader tells the two forms apart by their first bytes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.statuses import SOLVE_RESULTS
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.nl.header import Header
from gmcg_cli._text import write_atomically

_REAL_SUFFIX_OF_VARIABLES = 4


def write_sol(path: Path, header: Header, answer: Answer) -> None:
    write_atomically(path, "".join(f"{line}\n" for line in _lines(header, answer)))


def _lines(header: Header, answer: Answer) -> Iterator[object]:
    yield from (answer.message, "")
    if options := header.options:
        tolerance = [] if header.vbtol is None else [header.vbtol]  # which counts as two options
        yield from ("Options", len(options) + 2 * len(tolerance), *options)
        yield from (header.m, header.m, header.n, header.n, *tolerance)
    yield from _numbers(answer.duals)
    yield from _numbers(answer.outcome.x)
    yield f"objno 0 {SOLVE_RESULTS[answer.outcome.status]}"
    for name, bounded, values in answer.bound_multipliers():
        yield from (f"suffix {_REAL_SUFFIX_OF_VARIABLES} {len(bounded)} {len(name) + 1} 0 0", name)
        yield from map("{} {}".format, bounded.tolist(), _numbers(values))


def _numbers(values: Floats) -> list[float]:
    """AMPL's reader refuses NaN and infinity, which only a failed run has."""
    return list((np.nan_to_num(values) + 0.0).tolist())
