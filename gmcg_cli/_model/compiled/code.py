"""Terms and tapes as functions of x and p: sparsity patterns from their index arrays, and loops for their values."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices
from gmcg_cli._linalg.pattern import compress
from gmcg_cli._memory import require_memory
from gmcg_cli._model.compiled.codegen import Loop, Program
from gmcg_cli._model.compiled.grouping import Functions, Source, functions_of
from gmcg_cli._model.compiled.terms import Entry

_BYTES_PER_ENTRY = 28


class Code:
    """It checks no argument. `is_curved` tells the Hessian's own entries from the zeros that fill its diagonal."""

    def __init__(self, n: int, m: int, source: Source) -> None:
        self.n, self.m = n, m
        objective, constraints = (functions_of(source.graph, side) for side in (source.objective, source.constraints))
        entries = sum(len(t.rows) * len(t.entries(k)) for t in objective.terms + constraints.terms for k in (1, 2))
        require_memory(_BYTES_PER_ENTRY * entries, f"n = {n:,}")
        self._objective_tape, self._constraint_tape = objective.tape, constraints.tape
        self._program = Program(
            {
                "objective": [Loop(term, {(): term.rows}) for term in objective.terms],
                "constraints": [Loop(term, {(): term.rows}) for term in constraints.terms],
                "gradient": [
                    Loop(term, {entry: np.minimum(at, n) for entry, (at,) in term.entries(1).items()})
                    for term in objective.terms
                ],
                "jacobian": self._lay_out_jacobian(constraints),
                "hessian": self._lay_out_hessian(objective, constraints),
            }
        )

    def objective(self, x: Floats, p: Floats) -> float:
        out = self._program.run("objective", 1, x, p)
        if self._objective_tape:
            self._objective_tape.add_values(x, p, out)
        return float(out[0])

    def constraints(self, x: Floats, p: Floats) -> Floats:
        out = self._program.run("constraints", self.m, x, p)
        if self._constraint_tape:
            self._constraint_tape.add_values(x, p, out)
        return out

    def gradient(self, x: Floats, p: Floats) -> Floats:
        out = self._program.run("gradient", self.n, x, p)
        if self._objective_tape:
            _add_at(out, self._objective_tape.first[1], self._objective_tape.gradients(x, p))
        return out

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        out = self._program.run("jacobian", self.jacobian_pattern.size, x, p)
        if self._constraint_tape:
            _add_at(out, self._in_jacobian, self._constraint_tape.gradients(x, p))
        return out

    def lagrangian_gradient(self, x: Floats, p: Floats, u: Floats) -> Floats:
        return self.jacobian_pattern.transposed_times(self.jacobian(x, p), u, plus=self.gradient(x, p))

    def hessian(self, x: Floats, p: Floats, u: Floats, weight: float) -> Floats:
        out = self._program.run("hessian", self.hessian_pattern.size, x, p, u, weight)
        for tape, positions in self._in_hessian:
            multipliers = u if tape is self._constraint_tape else np.array([weight])
            _add_at(out, positions, tape.hessian(x, p, multipliers))
        return out

    def _lay_out_jacobian(self, constraints: Functions) -> list[Loop]:
        terms, tape = constraints
        entries = [(term.rows, at) for term in terms for (at,) in term.entries(1).values()]
        entries += [tape.first] if tape else []
        self.jacobian_pattern, positions = compress(*_join(entries), self.m, self.n)
        pieces = _split(positions, entries)
        loops = [Loop(term, {entry: next(pieces) for entry in term.entries(1)}) for term in terms]
        self._in_jacobian = next(pieces).copy()
        return loops

    def _lay_out_hessian(self, objective: Functions, constraints: Functions) -> list[Loop]:
        terms, tapes = objective.terms + constraints.terms, [t for t in (objective.tape, constraints.tape) if t]
        entries: list[Any] = [pair for term in terms for pair in term.entries(2).values()] + [t.second for t in tapes]
        entries.insert(0, (np.arange(self.n, dtype=np.uint32),) * 2)  # a symmetric pattern has its whole diagonal
        rows, columns = _join(entries)
        for row, column in zip(_split(rows, entries), _split(columns, entries), strict=True):
            row[:], column[:] = np.minimum(row, column), np.maximum(row, column)  # in place: memory is at its peak
        self.hessian_pattern, positions = compress(rows, columns, self.n, self.n)
        del rows, columns, row, column
        self.is_curved = np.zeros(self.hessian_pattern.size + 1, np.bool_)
        self.is_curved[positions[self.n :]] = True
        pieces, loops = islice(_split(positions, entries), 1, None), []
        for number, term in enumerate(terms):
            outputs: dict[Entry, Indices] = {}
            for (p, q), (i, j) in term.entries(2).items():
                outputs[p, q] = next(pieces)
                # Where two of a term's variables are one, their mixed derivative counts twice on the diagonal.
                if p != q and (same := i == j).any():
                    outputs[q, p] = np.where(same, outputs[p, q], np.uint32(self.hessian_pattern.size))
            loops.append(Loop(term, outputs, "weight" if number < len(objective.terms) else "multiplier"))
        self._in_hessian = [(tape, next(pieces)) for tape in tapes]
        return loops


def _add_at(out: Floats, positions: Indices, values: Floats) -> None:
    with np.errstate(all="ignore"):
        np.add.at(out, positions, values)


def _join(entries: list[tuple[Indices, Indices]]) -> tuple[Indices, Indices]:
    none = np.empty(0, np.uint32)
    return np.concatenate([none, *(rows for rows, _ in entries)]), np.concatenate([none, *(c for _, c in entries)])


def _split(positions: Indices, entries: list[tuple[Indices, Indices]]) -> Iterator[Indices]:
    """A piece for each list of entries, and then an empty one."""
    return iter(np.split(positions, np.cumsum([len(rows) for rows, _ in entries], dtype=np.int64)))
