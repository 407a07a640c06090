"""Terms: one formula for many rows, simplified and with the plan of its derivatives. A term compiles to one loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats, Indices, Integers
from gmcg_cli._model.compiled.derivatives import Plan, plan
from gmcg_cli._model.compiled.graph import NO_TABLES
from gmcg_cli._model.formulas.operations import ON_TABLES, OUTSIDE, Op, compute

MANY_ROWS = 200  # from here on, a loop saves more time in a solve than it takes to compile
MOST_NODES = 2000  # of a term
_MOST_STEPS = 100_000
_STEPS_PER_LOOP = 20  # what compiling an empty loop is worth

Outline = Sequence[tuple[int, int, int]]  # each node's operation and operands, which are earlier nodes or -1
Entry = tuple[int, ...]  # the derivative by these of a term's `columns`; () is the value


class Column(NamedTuple):
    """A variable of a term: its position in x for each row, and its value where that is OUTSIDE."""

    positions: Indices
    outside: float = 0.0


class Lookup(NamedTuple):
    """A parameter of a term: its position in p for each row."""

    positions: Indices


class Recipe(NamedTuple):
    """Operations to be rounded one by one. An operand is an earlier step, or a float for a fixed exponent. A leaf has
    its number, or the place of its column."""

    steps: list[tuple[int, Any, Any]]
    results: dict[Entry, int]


class Canonical(NamedTuple):
    recipe: Recipe
    variables: list[int]  # those of the term that it uses
    data: list[Floats | Lookup]
    kind: object  # terms of one kind are added up as if they were one


@dataclass(frozen=True, eq=False)
class Term:
    """The first nodes are the `variables`. `data` has a number, a column or a `Lookup` for each other leaf."""

    outline: Outline
    root: int
    variables: list[Column]
    data: dict[int, Any]
    rows: Indices
    tables: Floats  # as a `Graph` has them
    canonical: Canonical | None = None

    @cached_property
    def plan(self) -> Plan:
        found = _plan(self.outline, self.root, len(self.variables))
        assert found, "only terms that a Budget admits are compiled"
        return found

    @property
    def kind(self) -> object:
        return self.canonical.kind if self.canonical else self

    @cached_property
    def columns(self) -> list[Column]:
        return [self.variables[p] for p in self.canonical.variables] if self.canonical else self.variables

    @cached_property
    def slots(self) -> dict[Entry, int]:
        """Where the plan leaves each derivative."""
        used = self.canonical.variables if self.canonical else range(len(self.variables))
        place = {p: k for k, p in enumerate(used)}
        rows = [row for part in (self.plan.first[1:], self.plan.second) for row in np.transpose(part).tolist()]
        return {tuple(sorted(place[p] for p in by)): slot for *by, slot in rows if all(p in place for p in by)}

    def entries(self, order: int) -> dict[Entry, list[Indices]]:
        """The first or second derivatives that are not always zero, with the positions of their variables."""
        found = self.canonical.recipe.results if self.canonical else self.slots
        return {entry: [self.columns[p].positions for p in entry] for entry in found if len(entry) == order}


@lru_cache(maxsize=256)
def _plan(outline: Outline, root: int, variables: int) -> Plan | None:
    op, left, right = np.array(outline).T.copy()
    return plan(variables, op.astype(np.uint8), left, right, np.array([root]), _MOST_STEPS)


class Budget:
    """Decides which terms are compiled: those with many rows, and others for a number of steps in all."""

    def __init__(self, steps: int) -> None:
        self._left = steps

    def may_admit(self, rows: int, nodes: int) -> bool:
        return rows >= MANY_ROWS or nodes + _STEPS_PER_LOOP <= self._left

    def admit(self, term: Term) -> bool:
        found = _plan(term.outline, term.root, len(term.variables))
        if found is None:
            return False
        cost = len(term.outline) + len(found.steps)
        if len(term.rows) >= MANY_ROWS:
            return True
        admitted = self.may_admit(len(term.rows), cost)
        self._left -= (cost if admitted else len(term.outline)) + _STEPS_PER_LOOP
        return admitted


class Distinct:
    """Gives the same object for arrays that are equal."""

    def __init__(self) -> None:
        self._known: dict[bytes, list[Any]] = {}

    def __call__(self, array: Any) -> Any:
        alike = self._known.setdefault(array[:: 1 + len(array) // 8].tobytes(), [])
        for other in alike:
            if other is array or (other.dtype == array.dtype and np.array_equal(other, array)):
                return other
        alike.append(array)
        return array


def make_term(outline: Outline, leaves: dict[int, Any], rows: Any, tables: Floats = NO_TABLES) -> Term:
    """`leaves` has a `Column`, a `Lookup`, a number or a column of numbers for each leaf. The last node is the root.

    What depends on neither x nor p is worked out now, and what occurs twice is kept once.
    """
    builder = _Builder()
    results: dict[int, Any] = {-1: None}
    results |= {k: builder.variable(leaf) for k, leaf in sorted(leaves.items()) if isinstance(leaf, Column)}
    for k in sorted(leaves.keys() - results.keys()):
        results[k] = builder.parameter(leaves[k]) if isinstance(leaves[k], Lookup) else _uniform(leaves[k])
    with np.errstate(all="ignore"):
        for k, (op, left, right) in enumerate(outline):
            if k not in leaves:
                results[k] = builder.apply(op, results[left], results[right])
    root = builder.node(results[len(outline) - 1])
    rows = np.asarray(rows).astype(np.uint32)
    return Term(tuple(builder.outline), root, builder.variables, builder.data, rows, tables)


def linear_term(rows: Integers, columns: Integers, coefficients: Floats) -> Term:
    outline = (Op.VARIABLE, -1, -1), (Op.DATA, -1, -1), (Op.MULTIPLY, 0, 1)
    return make_term(outline, {0: Column(columns.astype(np.uint32)), 1: coefficients}, rows)


def _uniform(data: Any) -> Any:
    if not np.ndim(data):
        return float(data)
    return float(data[0]) if data[0] == data[-1] and (data == data[0]).all() else data


def _is(result: Any, number: float) -> bool:
    return isinstance(result, float) and result == number


class _Builder:
    """A result is a node's number (an int), or else it is known: a float or an array."""

    def __init__(self) -> None:
        self.outline: list[tuple[int, int, int]] = []
        self.variables: list[Column] = []
        self.data: dict[int, Any] = {}
        self._nodes: dict[Any, int] = {}
        self._distinct = Distinct()

    def variable(self, column: Column) -> int | float:
        if column.positions[0] == OUTSIDE and (column.positions == OUTSIDE).all():
            return column.outside
        positions = self._distinct(column.positions)
        node = self._add((Op.VARIABLE, id(positions), column.outside), Op.VARIABLE)
        self.variables[node : node + 1] = [Column(positions, column.outside)]
        return node

    def parameter(self, lookup: Lookup) -> int:
        positions = self._distinct(lookup.positions)
        node = self._add((Lookup, id(positions)), Op.DATA)
        self.data[node] = Lookup(positions)
        return node

    def node(self, result: Any) -> int:
        if isinstance(result, int):
            return result
        if isinstance(result, float):
            node = self._add((Op.NUMBER, result), Op.NUMBER)
        else:
            node = self._add((Op.DATA, id(result := self._distinct(result))), Op.DATA)
        self.data[node] = result
        return node

    def apply(self, op: int, a: Any, b: Any) -> Any:
        if not (isinstance(a, int) or isinstance(b, int) or op in ON_TABLES):
            return _uniform(compute(op, a, b))
        if op in (Op.ADD, Op.MULTIPLY) and not isinstance(a, int):
            a, b = b, a
        if _is(b, 0) and op in (Op.MULTIPLY, Op.POWER):
            return float(op == Op.POWER)
        if _is(b, 0 if op in (Op.ADD, Op.SUBTRACT) else 1) and Op.ADD <= op <= Op.POWER:
            return a
        if isinstance(a, int) and isinstance(b, int) and a == b and op in (Op.SUBTRACT, Op.MULTIPLY):
            return 0.0 if op == Op.SUBTRACT else self.apply(Op.SQUARE, a, None)
        key = op, self.node(a), -1 if b is None else self.node(b)
        return self._add(key, *key)

    def _add(self, key: Any, op: int, left: int = -1, right: int = -1) -> int:
        if key not in self._nodes:
            self._nodes[key] = len(self.outline)
            self.outline.append((int(op), left, right))
        return self._nodes[key]
