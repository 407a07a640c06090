"""The places where formulas change from one branch to another, or a root begins."""

import numpy as np

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.compiled.graph import Graph
from gmcg_cli._model.compiled.tape import Values
from gmcg_cli._model.formulas.operations import Op

_OF_DIFFERENCE = Op.MIN, Op.MAX, Op.LESS, Op.AT_MOST, Op.EQUAL
SWITCHING = (*_OF_DIFFERENCE, Op.ABS, Op.SQRT, Op.POWER, Op.FLOOR, Op.INTERVAL)


class Switches:
    """For each such operation in a graph, a function that is 0 where it switches."""

    def __init__(self, graph: Graph) -> None:
        is_whole_power = (graph.op == Op.POWER) & (graph.op[graph.right] == Op.NUMBER)
        is_whole_power &= graph.value[graph.right] % 1 == 0
        self._values = Values(graph, np.flatnonzero(np.isin(graph.op, SWITCHING) & ~is_whole_power))

    def __call__(self, x: Floats, p: Floats) -> Floats:
        graph, nodes, values = self._values.graph, self._values.roots, self._values(x, p)
        op, a, b = graph.op[nodes], values[graph.left[nodes]], values[graph.right[nodes]]
        found = np.select([np.isin(op, _OF_DIFFERENCE), op == Op.FLOOR], [a - b, a - np.rint(a)], a)
        in_table = op == Op.INTERVAL
        first = (b[in_table] + values[nodes[in_table]]).astype(np.int64)
        found[in_table] = np.minimum(*(np.abs(a[in_table] - graph.tables[first + end]) for end in (0, 1)))
        return found
