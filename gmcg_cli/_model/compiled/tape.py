"""Formulas that are interpreted, because they are too large or too varied to be worth compiling."""

# ruff: noqa: E701

import math

import numpy as np

from gmcg_cli._linalg.jit import Bytes, Floats, Indices, Integers, inline, kernel
from gmcg_cli._memory import TooLarge
from gmcg_cli._model.compiled.derivatives import ONE, Plan, plan
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.formulas.operations import OPERATIONS, Op, compute, partials

MOST_STEPS = 50_000_000  # beyond those that any sparse model of its size needs
_STEPS_PER_NODE = 30
_ADVICE = "give each long formula that others use a variable and a constraint of its own"
_NOTHING = np.empty(0)


class Values:
    """The part of a graph that some roots need, numbered afresh, and the value of each of its nodes."""

    def __init__(self, graph: Graph, roots: Integers) -> None:
        nodes = graph.reach(roots)
        place = np.full(len(graph.op) + 1, -1)
        place[nodes] = np.arange(len(nodes))
        self.variables, self.roots = nodes[nodes < graph.n], place[roots]
        operands = place[graph.left[nodes]], place[graph.right[nodes]]
        self.graph = Graph(len(self.variables), graph.op[nodes], *operands, graph.value[nodes], graph.tables)
        self._parameters = np.flatnonzero(self.graph.op == Op.DATA)
        self._in_p = self.graph.value[self._parameters].astype(np.int64)

    def __call__(self, x: Floats, p: Floats, offsets: Floats | None = None) -> Floats:
        """Each root's offset is added to it before anything else uses it."""
        graph, values, added = self.graph, self.graph.value.copy(), _NOTHING
        values[: graph.n] = x[self.variables]
        values[self._parameters] = p[self._in_p]
        if offsets is not None:
            added = np.zeros(len(values))
            added[self.roots] = offsets
        _evaluate(graph.op, graph.left, graph.right, graph.tables, added, values)
        return values


class Tape:
    """`first` and `second` are the rows and columns of the entries that `gradients` and `hessian` give."""

    def __init__(self, graph: Graph, pieces: Pieces, curvature: bool = True) -> None:
        self._values = Values(graph, pieces.roots)
        own, variables = self._values.graph, self._values.variables
        self._pieces = pieces._replace(roots=self._values.roots)
        self._plan = _plan(own, self._pieces.roots, curvature)
        self._alike = [(op, found) for op in OPERATIONS if len(found := np.flatnonzero(own.op == op))]
        root, variable, _ = self._plan.first
        self.first = pieces.rows[root].astype(np.uint32), variables[variable].astype(np.uint32)
        self.second = tuple(variables[side].astype(np.uint32) for side in self._plan.second[:2])

    def add_values(self, x: Floats, p: Floats, out: Floats) -> None:
        roots, factors, rows = self._pieces
        _add_up(self._values(x, p), roots, factors, rows, out)

    def gradients(self, x: Floats, p: Floats) -> Floats:
        root, _, slots = self._plan.first
        with np.errstate(all="ignore"):
            return self._slots(x, p, 0.0, self._plan.gradient_steps)[slots] * self._pieces.factors[root]

    def hessian(self, x: Floats, p: Floats, multipliers: Floats) -> Floats:
        return self._slots(x, p, multipliers[self._pieces.rows], len(self._plan.steps))[self._plan.second[2]]

    def _slots(self, x: Floats, p: Floats, weights: Floats | float, steps: int) -> Floats:
        graph, values, slots = self._values.graph, self._values(x, p), np.zeros(self._plan.slots)
        table = slots[1 : self._plan.weights].reshape(-1, 5)
        with np.errstate(all="ignore"):
            for op, nodes in self._alike:
                found = partials(op, compute, values[graph.left[nodes]], values[graph.right[nodes]], values[nodes])
                for k, derivative in enumerate(found):
                    if derivative is not None:
                        table[nodes, k] = derivative
            slots[ONE] = 1.0
            slots[self._plan.weights :][: len(self._pieces.roots)] = weights * self._pieces.factors
        _take_steps(self._plan.steps[:steps].ravel(), slots)
        return slots


def _plan(graph: Graph, roots: Integers, curvature: bool) -> Plan:
    most = MOST_STEPS + _STEPS_PER_NODE * len(graph.op)
    found = plan(graph.n, graph.op, graph.left, graph.right, roots, most, curvature)
    if found is None:
        raise TooLarge(f"the model's derivatives are too dense: they take over {most:,} products; {_ADVICE}")
    return found


@kernel
def _take_steps(steps: Indices, slots: Floats) -> None:
    for at in range(0, len(steps), 3):
        a, b = slots[steps[at + 1]], slots[steps[at + 2]]
        if a != 0 and b != 0:  # as Op.TIMES
            slots[steps[at]] += a * b


@kernel
def _add_up(values: Floats, roots: Integers, factors: Floats, rows: Integers, out: Floats) -> None:
    """With Knuth's exact addition along each row, as in compiled loops."""
    total = error = 0.0
    for r in range(len(roots)):
        term = factors[r] * values[roots[r]]
        new = total + term
        taken = new - total
        total, error = new, error + ((total - (new - taken)) + (term - taken))
        if r + 1 == len(roots) or rows[r + 1] != rows[r]:
            out[rows[r]] += total + error
            total = error = 0.0


@inline
def _interval(tables: Floats, first: int, x: float) -> float:
    low, high = 0, int(tables[first - 1]) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if x < tables[first + middle]:
            high = middle
        else:
            low = middle
    return float(low)


@kernel
def _evaluate(op: Bytes, left: Integers, right: Integers, tables: Floats, added: Floats, values: Floats) -> None:
    for v in range(len(op)):
        kind, a, b = op[v], values[left[v]], values[right[v]]
        # fmt: off
        if kind <= Op.DATA: continue
        elif kind == Op.ADD: result = a + b
        elif kind == Op.SUBTRACT: result = a - b
        elif kind == Op.MULTIPLY: result = a * b
        elif kind == Op.DIVIDE: result = a / b
        elif kind == Op.POWER: result = a**b
        elif kind == Op.ATAN2: result = math.atan2(a, b)
        elif kind == Op.MIN: result = a if a <= b or a != a else b
        elif kind == Op.MAX: result = a if a >= b or a != a else b
        elif kind == Op.LESS: result = 1.0 if a < b else 0.0
        elif kind == Op.AT_MOST: result = 1.0 if a <= b else 0.0
        elif kind == Op.EQUAL: result = 1.0 if a == b else 0.0
        elif kind == Op.WHEN: result = b if a != 0 else 0.0
        elif kind == Op.NEGATE: result = -a
        elif kind == Op.ABS: result = abs(a)
        elif kind == Op.SQUARE: result = a * a
        elif kind == Op.SQRT: result = math.sqrt(a)
        elif kind == Op.EXP: result = math.exp(a)
        elif kind == Op.EXPM1: result = math.expm1(a)
        elif kind == Op.LOG: result = math.log(a)
        elif kind == Op.LOG1P: result = math.log1p(a)
        elif kind == Op.SIN: result = math.sin(a)
        elif kind == Op.COS: result = math.cos(a)
        elif kind == Op.TAN: result = math.tan(a)
        elif kind == Op.ASIN: result = math.asin(a)
        elif kind == Op.ACOS: result = math.acos(a)
        elif kind == Op.ATAN: result = math.atan(a)
        elif kind == Op.SINH: result = math.sinh(a)
        elif kind == Op.COSH: result = math.cosh(a)
        elif kind == Op.TANH: result = math.tanh(a)
        elif kind == Op.ASINH: result = math.asinh(a)
        elif kind == Op.ACOSH: result = math.acosh(a)
        elif kind == Op.ATANH: result = math.atanh(a)
        elif kind == Op.ERF: result = math.erf(a)
        elif kind == Op.ERFC: result = math.erfc(a)
        elif kind == Op.FLOOR: result = np.floor(a)
        elif kind == Op.INTERVAL: result = _interval(tables, int(b), a)
        else: result = tables[int(b) + int(a)]
        # fmt: on
        values[v] = result + added[v] if len(added) else result
