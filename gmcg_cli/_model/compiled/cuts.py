"""Long sums, and other formulas of many variables, that are cut out of the graph and stand in it as variables.

A function of a sum of k variables has k^2 second derivatives, and k rows that share the sum have k^2 first ones. With
a variable s in its place, and a row S(x) - s for its definition, each has about k. "Sum" means any such formula.
"""

import numpy as np

from gmcg_cli._linalg.jit import Bytes, Flags, Integers, inline, kernel
from gmcg_cli._model.compiled.derivatives import KINDS
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.compiled.grouping import Source
from gmcg_cli._model.formulas.operations import Op

LONG = 8  # variables
LONG_AGAIN = 3  # for a shared formula that has a cut in it already, as a running sum does
LEAST_PRODUCTS = 2000  # a model whose long sums cost fewer in all is left as it is
_ALWAYS_DEFINED = np.isin(
    np.arange(len(Op)), (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATE, Op.SQUARE, Op.ABS, Op.SIN, Op.COS, Op.WHEN)
)
_NONE = np.empty(0, np.int64)


def find_cuts(source: Source) -> Integers:
    """The nodes to cut, in the graph's order."""
    graph = source.graph
    if graph.n < LONG:
        return _NONE
    roots = np.concatenate([source.objective.pieces.roots, source.constraints.pieces.roots])
    is_partial = ~_ALWAYS_DEFINED[graph.op] & (graph.left >= 0)
    is_cut, products = _find(graph.n, graph.op, graph.left, graph.right, KINDS.ravel(), roots, is_partial)
    return np.flatnonzero(is_cut) if products >= LEAST_PRODUCTS else _NONE


def with_cuts(source: Source, m: int, cuts: Integers) -> Source:
    """The sums become variables after x, and their definitions rows after the m constraints."""
    old, count = source.graph, len(cuts)
    n, sums = old.n, np.arange(count)
    stand_in = np.concatenate([np.arange(n), np.arange(n + count, len(old.op) + count), [-1]])
    stand_in[cuts] = n + sums

    def widened(array: np.ndarray, for_variables: int) -> np.ndarray:
        return np.concatenate([np.full(n + count, for_variables, array.dtype), array[n:]])

    def moved(pieces: Pieces) -> Pieces:
        return pieces._replace(roots=stand_in[pieces.roots])

    operands = widened(stand_in[old.left], -1), widened(stand_in[old.right], -1)
    graph = Graph(n + count, widened(old.op, Op.VARIABLE), *operands, widened(old.value, 0), old.tables)
    definitions = Pieces(cuts + count, np.ones(count), m + sums), Pieces(n + sums, -np.ones(count), m + sums)
    pieces = Pieces._make(map(np.concatenate, zip(moved(source.constraints.pieces), *definitions, strict=True)))
    objective = source.objective._replace(pieces=moved(source.objective.pieces))
    return Source(graph, objective, source.constraints._replace(pieces=pieces))


@inline
def _signature(variable: int) -> np.uint64:
    """One bit of 64, by Fibonacci hashing. The bits of a formula's variables count them, or a few less."""
    return np.uint64(1) << (np.uint64(variable) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(58))


@inline
def _has_bits(signature: np.uint64, count: int) -> bool:
    for _ in range(count - 1):
        signature &= signature - np.uint64(1)
    return bool(signature)


@kernel
def _find(
    n: int, op: Bytes, left: Integers, right: Integers, kinds: Bytes, roots: Integers, is_partial: Flags
) -> tuple[Flags, float]:
    """A long formula is cut if it is shared, or if a second derivative would pair its variables with each other or with
    another's. Also gives about how many products the cuts spare.

    A branch may be undefined where it is not taken. So in one, a formula with an operation that `is_partial` stays.
    """
    size = len(op) + 1  # an absent operand reads the extra entry at the end
    uses, is_guarded = np.zeros(size, np.int64), np.zeros(size, np.bool_)
    for root in roots:
        uses[root] += 1
    for v in range(len(op) - 1, n - 1, -1):
        if uses[v]:
            uses[left[v]] += kinds[5 * op[v]] > 0
            uses[right[v]] += kinds[5 * op[v] + 1] > 0
            is_guarded[left[v]] |= is_guarded[v]
            is_guarded[right[v]] |= is_guarded[v] or op[v] == Op.WHEN
    for v in range(n, len(op)):
        if left[v] >= 0:
            is_partial[v] |= is_partial[left[v]] or (right[v] >= 0 and is_partial[right[v]])
        is_guarded[v] &= is_partial[v]

    signature, is_cut, has_cut = np.zeros(size, np.uint64), np.zeros(size, np.bool_), np.zeros(size, np.bool_)
    width, products = np.zeros(size), 0.0  # the variables that it would have without cuts, or more
    for v in range(n):
        signature[v], width[v] = _signature(v), 1.0
    for v in range(n, len(op)):
        if not uses[v]:
            continue
        a, b = left[v] if kinds[5 * op[v]] else -1, right[v] if kinds[5 * op[v] + 1] else -1
        are_paired = kinds[5 * op[v] + 3] > 0 and _has_bits(signature[a], LONG) and _has_bits(signature[b], LONG)
        for operand, curvature in ((a, kinds[5 * op[v] + 2]), (b, kinds[5 * op[v] + 4])):
            if (curvature > 0 or are_paired) and not is_guarded[operand] and _has_bits(signature[operand], LONG):
                is_cut[operand], has_cut[operand], signature[operand] = True, True, _signature(operand)
            if curvature > 0 and has_cut[operand]:
                products += width[operand] ** 2
        if are_paired:
            products += width[a] * width[b]
        signature[v], has_cut[v] = signature[a] | signature[b], has_cut[a] or has_cut[b]
        width[v] = min(width[a] + width[b], n)
        if uses[v] > 1 and not is_guarded[v] and _has_bits(signature[v], LONG_AGAIN if has_cut[v] else LONG):
            is_cut[v], has_cut[v], signature[v] = True, True, _signature(v)
            products += uses[v] * width[v]
    return is_cut, products
