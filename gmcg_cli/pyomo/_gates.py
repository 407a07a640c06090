"""Gates, which let one compiled graph serve whichever of its terms the parameters switch off.

0 * f is 0 as long as f is finite. So where f may be dropped, each operand a in it that could make it undefined becomes
g a + h. The gate is open with g = 1 and h = 0. While f is dropped, g = 0 and h is a safe number.
A choice between 0 and f would do the same, but `compiled/cuts.py` cannot cut such a sum out of a branch.
"""

import numpy as np

from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli._model.formulas.operations import Op
from gmcg_cli.pyomo._folding import LEFT, RIGHT, Folded, droppable

_SAFE = np.full(len(Op), np.nan)  # a safe operand for each operation that can be undefined or overflow
_SAFE[[Op.EXP, Op.SINH, Op.COSH, Op.ASIN, Op.ACOS, Op.ATANH]] = 0.0
_SAFE[[Op.DIVIDE, Op.POWER, Op.SQRT, Op.LOG]] = 1.0
_SAFE[Op.ACOSH] = 2.0
_NODES = 4  # of a gate: g, g a, h and g a + h


class Gates:
    def __init__(self, graph: Graph) -> None:
        op = graph.op
        by_number = op[graph.right] == Op.NUMBER
        number = graph.value[graph.right]
        divides_safely = (op == Op.DIVIDE) & by_number & (number != 0)
        is_polynomial = (op == Op.POWER) & by_number & (number >= 0) & (number == np.floor(number))
        is_risky = ~(np.isnan(_SAFE[op]) | divides_safely | is_polynomial)
        left_may_idle, right_may_idle = droppable(graph)
        self._graph = graph
        self._nodes = np.flatnonzero(is_risky & np.where(op == Op.DIVIDE, right_may_idle, left_may_idle))
        self._sides = np.where(op[self._nodes] == Op.DIVIDE, RIGHT, LEFT)

    def inserted(self, roots: Integers, first: int) -> tuple[Graph, Integers]:
        """The graph with its gates, and the roots in it. Their `settings` are the entries of p from `first` on."""
        old, count = self._graph, len(self._nodes)
        if not count:
            return old, roots
        nodes = np.arange(len(old.op))
        place = nodes + _NODES * np.searchsorted(self._nodes, nodes, side="right")  # a gate comes just before its use
        moved = np.append(place, -1)  # an absent operand stays so
        size = len(old.op) + _NODES * count
        op, left, right, value = np.empty(size, np.uint8), np.full(size, -1), np.full(size, -1), np.zeros(size)
        op[place], left[place], right[place], value[place] = old.op, moved[old.left], moved[old.right], old.value

        user, on_left = place[self._nodes], self._sides == LEFT
        g, product, h, gated = (user - _NODES + k for k in range(_NODES))
        op[g], value[g] = Op.DATA, first + np.arange(count)
        op[h], value[h] = Op.DATA, first + count + np.arange(count)
        op[product], left[product], right[product] = Op.MULTIPLY, g, np.where(on_left, left[user], right[user])
        op[gated], left[gated], right[gated] = Op.ADD, product, h
        left[user[on_left]] = gated[on_left]
        right[user[~on_left]] = gated[~on_left]
        return Graph(old.n, op, left, right, value), place[roots]

    def settings(self, folded: Folded) -> Floats:
        """Every g, and then every h."""
        is_open = folded.is_needed[self._nodes] & (folded.drops[self._nodes] != self._sides)
        return np.concatenate([is_open, np.where(is_open, 0.0, _SAFE[self._graph.op[self._nodes]])])
