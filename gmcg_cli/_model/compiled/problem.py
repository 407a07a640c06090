"""Formulas as a `Problem`: sparsity patterns from their index arrays, and compiled loops for their values."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Self

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Indices
from gmcg_cli._linalg.pattern import compress
from gmcg_cli._memory import require_memory
from gmcg_cli._model.compiled.codegen import Loop, Program
from gmcg_cli._model.compiled.grouping import Functions
from gmcg_cli._model.compiled.lowering import interpreted, lower
from gmcg_cli._model.compiled.terms import Entry
from gmcg_cli._model.formulas.expression import node_of
from gmcg_cli._model.formulas.formulation import NO_PARAMETERS, Part
from gmcg_cli._model.formulas.model import Model, formulation_of
from gmcg_cli._model.formulas.nodes import value_at
from gmcg_cli._model.problem import Problem

_BYTES_PER_ENTRY = 28


class CompiledProblem(Problem):
    p = NO_PARAMETERS
    hessians = 0  # how many have been evaluated

    def __init__(self, x0: Floats, m: int, objective: Functions, constraints: Functions) -> None:
        self.x0, n = x0, len(x0)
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
                "jacobian": self._lay_out_jacobian(constraints, m),
                "hessian": self._lay_out_hessian(objective, constraints),
            }
        )

    def at(self, p: Floats) -> Self:
        """The problem for other values of the parameters. It shares the code and the patterns."""
        view = object.__new__(type(self))
        view.__dict__ = self.__dict__ | {"p": p}
        return view

    def objective(self, x: Floats) -> float:
        out = self._program.run("objective", 1, x := _vector(x, self.n), self.p)
        if self._objective_tape:
            self._objective_tape.add_values(x, self.p, out)
        return float(out[0])

    def constraints(self, x: Floats) -> Floats:
        out = self._program.run("constraints", self.m, x := _vector(x, self.n), self.p)
        if self._constraint_tape:
            self._constraint_tape.add_values(x, self.p, out)
        return out

    def gradient(self, x: Floats) -> Floats:
        out = self._program.run("gradient", self.n, x := _vector(x, self.n), self.p)
        if self._objective_tape:
            _add_at(out, self._objective_tape.first[1], self._objective_tape.gradients(x, self.p))
        return out

    def jacobian(self, x: Floats) -> Floats:
        out = self._program.run("jacobian", self.jacobian_pattern.size, x := _vector(x, self.n), self.p)
        if self._constraint_tape:
            _add_at(out, self._in_jacobian, self._constraint_tape.gradients(x, self.p))
        return out

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        x, u = _vector(x, self.n), _vector(u, self.m)
        self.hessians += 1
        out = self._program.run("hessian", self.hessian_pattern.size, x, self.p, u, weight)
        for tape, positions in self._in_hessian:
            multipliers = u if tape is self._constraint_tape else np.array([weight])
            _add_at(out, positions, tape.hessian(x, self.p, multipliers))
        return out

    def _lay_out_jacobian(self, constraints: Functions, m: int) -> list[Loop]:
        terms, tape = constraints
        entries = [(term.rows, at) for term in terms for (at,) in term.entries(1).values()]
        entries += [tape.first] if tape else []
        self.jacobian_pattern, positions = compress(*_join(entries), m, self.n)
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


class CompiledModel(CompiledProblem):
    """The model as it now stands, with its parameters' present values.

    `limits` has the lower bounds, the constraints' lower limits, and then the upper ones. `limit_parts` add to it.
    """

    def __init__(self, model: Model) -> None:
        source = formulation_of(model)
        self._variables, self._rows = variables, rows = source.variables, source.rows
        n, m = variables.size, rows.size
        if not n:
            raise InputError("the model has no variables")
        self.p, self.extent = source.present_values(), source.extent
        self.parts = source.objective.copy(), source.constraints.copy()
        x0 = np.concatenate([start.ravel() for start in source.starts])
        super().__init__(x0, m, *(lower(parts, n, bool(source.values)) for parts in self.parts))
        self.maximises, self.arrays, self.m = source.maximises, variables.named(), m
        self.layout = variables.layout(), rows.layout()
        self.derived: dict[Any, Any] = {}  # what has been made from the formulas, for all views to use

        self.limit_parts = [
            Part(node, places + offset if isinstance(places, int) else places.astype(np.int64) + offset)
            for offset, parts in zip((0, n + m, n, 2 * n + m), source.limits, strict=True)
            for node, places in parts
        ]
        self._limit_tape = interpreted(self.limit_parts, 0) if self.limit_parts else None
        self._numbers = np.hstack([variables.limits(), rows.limits()]).ravel()
        for part in self.limit_parts:
            self._numbers[part.rows] = 0.0
        self._set_limits()

    def at(self, p: Floats) -> Self:
        view = super().at(p)
        if self._limit_tape:
            view._set_limits()
        return view

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copies of a model share its code."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code cannot go to another process. It arrives as None, and is compiled there."""
        return type(None), ()

    def _set_limits(self) -> None:
        n, m = self.n, self.m
        self.limits = limits = self._numbers
        if self._limit_tape:
            self.limits = limits = limits.copy()
            self._limit_tape.add_values(self.x0, self.p, limits)
        self.lower, self.constraint_lower = limits[:n], limits[n : n + m]
        self.upper, self.constraint_upper = limits[n + m : 2 * n + m], limits[2 * n + m :]

    def variable_name(self, i: int) -> str:
        return self._variables.name(i)

    def constraint_name(self, k: int) -> str:
        return self._rows.name(k)


def evaluate(model: Model, formula: Any, x: Floats, p: Floats = NO_PARAMETERS) -> Any:
    """The formula's value, in its own shape; a float if it has none."""
    return value_at(formulation_of(model).own(node_of(formula)), x, p)


def _vector(values: Floats, length: int) -> Floats:
    """Compiled code checks nothing, so check here."""
    vector = np.ascontiguousarray(values, np.float64)
    if vector.shape != (length,):
        raise ValueError(f"expected a vector of length {length}, not shape {vector.shape}")
    return vector if vector.flags.writeable else vector.copy()


def _add_at(out: Floats, positions: Indices, values: Floats) -> None:
    with np.errstate(all="ignore"):
        np.add.at(out, positions, values)


def _join(entries: list[tuple[Indices, Indices]]) -> tuple[Indices, Indices]:
    none = np.empty(0, np.uint32)
    return np.concatenate([none, *(rows for rows, _ in entries)]), np.concatenate([none, *(c for _, c in entries)])


def _split(positions: Indices, entries: list[tuple[Indices, Indices]]) -> Iterator[Indices]:
    """A piece for each list of entries, and then an empty one."""
    return iter(np.split(positions, np.cumsum([len(rows) for rows, _ in entries], dtype=np.int64)))
