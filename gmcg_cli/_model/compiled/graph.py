"""Scalar formulas as arrays of nodes, and the walks over them. Every operand comes before its use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Bytes, Floats, Integers, kernel
from gmcg_cli._model.formulas.operations import Op

LITERAL_EXPONENTS = tuple(k / 2 for k in range(-16, 17))  # part of a formula's shape, since they need no call of pow
NO_TABLES = np.empty(0)
_HUGE = 2**60
_FACTOR_RANGE = 1e100  # a factor that is moved across a sum stays this close to 1, so that it cannot overflow


@dataclass(frozen=True, eq=False)
class Graph:
    """The first n nodes are the variables. An operand that is absent is -1. A NUMBER's `value` is itself, and that of
    DATA, which is a parameter, is its position in p. No other is read.

    `tables` has each table's length and then its numbers. The operand that names a table is the place of its first.
    """

    n: int
    op: Bytes
    left: Integers
    right: Integers
    value: Floats
    tables: Floats = field(default_factory=lambda: NO_TABLES)

    @cached_property
    def _measures(self) -> tuple[Integers, Integers]:
        size, height = np.zeros(len(self.op) + 1, np.int64), np.zeros(len(self.op) + 1, np.int64)
        _measure(self.left, self.right, size, height)
        return size, height

    @property
    def size(self) -> Integers:
        """The number of nodes in each node's formula, if it were written out without sharing."""
        return self._measures[0]

    def reach(self, roots: Integers) -> Integers:
        """The nodes that the roots need, the variables first. The taller operand comes before the other one, so that
        a sweep backwards is done with a small side branch at once."""
        order = np.empty(len(self.op), np.int64)
        order = order[: _list(self.left, self.right, self._measures[1], roots, False, order)]
        return np.concatenate([order[order < self.n], order[order >= self.n]])

    def reach_each(self, roots: Integers) -> Integers:
        """For roots of one shape: the nodes of each in a row, so that a column has one role in all of them."""
        order = np.empty(len(roots) * self.size[roots[0]], np.int64)
        return order[: _list(self.left, self.right, self._measures[1], roots, True, order)].reshape(len(roots), -1)

    def fingerprints(self, roots: Integers) -> Integers:
        """Equal for formulas that differ only in their numbers and in which variables they use."""
        kind, powers = self.op.copy(), np.flatnonzero(self.op == Op.POWER)
        exponents = np.where(self.op[self.right[powers]] == Op.NUMBER, self.value[self.right[powers]], np.nan)
        literal = np.isin(exponents, LITERAL_EXPONENTS)
        kind[powers[literal]] = len(Op) + np.searchsorted(LITERAL_EXPONENTS, exponents[literal])
        return _fingerprints(kind, self.left, self.right, self._measures[1], roots)


class Tables:
    """Collects a graph's or a term's `tables`, each one once."""

    def __init__(self) -> None:
        self._places: dict[int, float] = {}
        self._parts: list[Floats] = [NO_TABLES]
        self._size = 0

    def place(self, table: Floats) -> float:
        if id(table) not in self._places:
            self._places[id(table)] = self._size + 1.0
            self._parts += [np.array([float(len(table))]), table]
            self._size += 1 + len(table)
        return self._places[id(table)]

    def joined(self) -> Floats:
        return np.concatenate(self._parts)


class Pieces(NamedTuple):
    """Functions of a graph's variables: each root, times its factor, is added to its row."""

    roots: Integers
    factors: Floats
    rows: Integers

    def select(self, which: np.ndarray) -> "Pieces":
        return Pieces(self.roots[which], self.factors[which], self.rows[which])

    def split(self, graph: Graph) -> "Pieces":
        """The same functions, with sums taken apart and constant factors taken out."""
        roots, factors, source = _split(graph.op, graph.left, graph.right, graph.value, self.roots, self.factors)
        return Pieces(roots, factors, self.rows[source])

    def without_zeros(self, graph: Graph) -> "Pieces":
        return self.select((graph.op[self.roots] != Op.NUMBER) | (graph.value[self.roots] != 0))


@kernel
def _measure(left: Integers, right: Integers, size: Integers, height: Integers) -> None:
    for v in range(len(left)):  # an absent operand reads the extra zero at the end
        size[v] = min(1 + size[left[v]] + size[right[v]], _HUGE)
        height[v] = 1 + max(height[left[v]], height[right[v]])


@kernel
def _walk(
    left: Integers, right: Integers, height: Integers, path: Integers, place: Integers, since: int, order: Integers
) -> int:
    """List the nodes under path[0] whose `place` is not above `since`, and number them on from path[-1]."""
    depth, count = 0, 0
    while depth >= 0 and place[path[0]] <= since:
        v = path[depth]
        first, second = (left[v], right[v]) if height[left[v]] >= height[right[v]] else (right[v], left[v])
        if first >= 0 and place[first] <= since:
            depth += 1
            path[depth] = first
        elif second >= 0 and place[second] <= since:
            depth += 1
            path[depth] = second
        else:
            order[count] = v
            count += 1
            place[v] = path[-1] + count
            depth -= 1
    path[-1] += count
    return count


@kernel
def _list(left: Integers, right: Integers, height: Integers, roots: Integers, apart: bool, order: Integers) -> int:
    path, place = np.zeros(len(left) + 1, np.int64), np.zeros(len(left), np.int64)
    for root in roots:
        path[0] = root
        _walk(left, right, height, path, place, path[-1] if apart else 0, order[path[-1] :])
    return path[-1]


@kernel
def _fingerprints(kind: Bytes, left: Integers, right: Integers, height: Integers, roots: Integers) -> Integers:
    path, place = np.zeros(len(left) + 1, np.int64), np.zeros(len(left), np.int64)
    order, prints = np.empty(len(left), np.int64), np.empty(len(roots), np.int64)
    for r in range(len(roots)):
        path[0], since, mixed = roots[r], path[-1], np.uint64(1)
        for k in range(_walk(left, right, height, path, place, since, order)):
            v = order[k]
            a, b = place[left[v]] - since if left[v] >= 0 else 0, place[right[v]] - since if right[v] >= 0 else 0
            for word in (np.int64(kind[v]), a, b):
                mixed = (mixed + np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
                mixed ^= mixed >> np.uint64(29)
        prints[r] = mixed
    return prints


@kernel
def _split(
    op: Bytes, left: Integers, right: Integers, value: Floats, roots: Integers, factors: Floats
) -> tuple[Integers, Floats, Integers]:
    """A shared sum is taken apart again at each use only while `spare` lasts: s = s + s doubles the count."""
    spare, seen = 2 * len(op), np.zeros(len(op), np.bool_)
    most = len(roots) + len(op) + spare
    nodes, scales, source = np.empty(most, np.int64), np.empty(most), np.empty(most, np.int64)
    pending, pending_scales = np.empty(len(op) + 1, np.int64), np.empty(len(op) + 1)
    count = 0
    for r in range(len(roots)):
        pending[0], pending_scales[0], top = roots[r], factors[r], 1
        while top:
            top -= 1
            v, scale = pending[top], pending_scales[top]
            a, b, inner, factor = left[v], right[v], -1, scale
            if op[v] == Op.ADD or op[v] == Op.SUBTRACT:
                inner = a
            elif op[v] == Op.NEGATE:
                inner, factor = a, -scale
            elif op[v] == Op.MULTIPLY and op[a] == Op.NUMBER:
                inner, factor = b, scale * value[a]
            elif (op[v] == Op.MULTIPLY or op[v] == Op.DIVIDE) and op[b] == Op.NUMBER:
                inner, factor = a, scale * value[b] if op[v] == Op.MULTIPLY else scale / value[b]
            if inner < 0 or (seen[v] and not spare) or not 1 / _FACTOR_RANGE < abs(factor) < _FACTOR_RANGE:
                nodes[count], scales[count], source[count] = v, scale, r
                count += 1
                continue
            spare -= seen[v]
            seen[v] = True
            if op[v] == Op.ADD or op[v] == Op.SUBTRACT:
                pending[top], pending_scales[top] = b, scale if op[v] == Op.ADD else -scale
                top += 1
            pending[top], pending_scales[top] = inner, factor
            top += 1
    return nodes[:count], scales[:count], source[:count]
