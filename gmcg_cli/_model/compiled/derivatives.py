"""The chain rule for a graph, planned once as a list of steps ``w[target] += w[a] * w[b]`` on numbered slots.

Slot 0 holds 1. Then come the five partial derivatives of every node, the weight of every root, and the slots that the
steps fill. Gradients come from reverse sweeps that stop at shared nodes. The Hessian of the weighted sum of the roots
comes from edge pushing (Gower and Mello): a backward sweep hands each node's second-order links on to its operands.
Both take steps only for entries that are not always zero, so the plan also gives the sparsity.
"""

from dataclasses import dataclass

import numpy as np

from gmcg_cli._linalg.jit import Bytes, Flags, Indices, Integers, kernel
from gmcg_cli._memory import require_memory
from gmcg_cli._model.formulas.operations import LOGARITHMS, OPERATIONS, Op, compute, partials

ONE = 0
_NEW = -1  # as a target: a slot that has not been used yet
_ZERO, _UNIT, _GENERAL = range(3)
_STEPS, _SLOTS, _LINKS = range(3)  # what `used` counts
_BYTES_PER_STEP = 48
_IS_LOGARITHM = np.isin(np.arange(len(Op)), LOGARITHMS)


def _kinds() -> Bytes:
    """For each operation and each of its partial derivatives: is it always 0, always 1, or neither?"""
    kinds = np.zeros((len(Op), 5), np.uint8)
    with np.errstate(all="ignore"):
        for op in OPERATIONS:
            found = partials(op, compute, *np.full(3, 0.5))
            kinds[op] = [_ZERO if d is None else _UNIT if isinstance(d, int) and d == 1 else _GENERAL for d in found]
    return kinds


KINDS = _kinds()


@dataclass(frozen=True, eq=False)
class Plan:
    steps: Indices  # a row (target, a, b) for each
    gradient_steps: int  # the first steps, which are all that the gradients need
    slots: int
    weights: int  # the slot of the first root's weight
    first: tuple[Integers, Integers, Integers]  # the root, variable and slot of each first derivative
    second: tuple[Indices, Indices, Indices]  # the two variables and the slot of each entry of half the Hessian


def plan(
    n: int, op: Bytes, left: Integers, right: Integers, roots: Integers, most: int, curvature: bool = True
) -> Plan | None:
    """None if it would have more than `most` steps. Without `curvature`, the Hessian is left empty."""
    count, none = len(op), np.empty(0, np.uint32)
    second = none, none, none
    operands, uses, narrow = _find_operands(n, op, left, right, KINDS.ravel(), roots)
    kinds, logarithm = KINDS[op].ravel(), _IS_LOGARITHM[op]
    kept = (uses > 1) | ((logarithm | narrow) & (uses > 0))
    kept[:n] = kept[roots] = True
    weights, room = 1 + 5 * count, min(4096 + 8 * count, most)
    while True:
        require_memory(_BYTES_PER_STEP * room, "the plan for this model's derivatives")
        steps, used = np.empty(3 * room, np.uint32), np.array([0, weights + len(roots), 0])
        starts, variables, slots = _gradients(n, operands, kinds, kept, steps, used)
        gradient_steps = int(used[_STEPS])
        if curvature and gradient_steps < room:
            second = _hessian(n, operands, kinds, logarithm, uses, roots, starts, variables, slots, steps, used)
        if max(used[_STEPS], used[_LINKS]) < room:
            break
        if room == most:
            return None
        room = min(4 * room, most)
    lengths = starts[roots + 1] - starts[roots]
    require_memory(_BYTES_PER_STEP * int(lengths.sum()), "this model's Jacobian")
    entries = ranges(starts[roots], lengths)
    first = np.repeat(np.arange(len(roots)), lengths), variables[entries], slots[entries]
    return Plan(steps.reshape(-1, 3)[: used[_STEPS]].copy(), gradient_steps, int(used[_SLOTS]), weights, first, second)


def ranges(starts: Integers, lengths: Integers) -> Integers:
    """All the ranges, one after another."""
    return np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)


@kernel
def _find_operands(
    n: int, op: Bytes, left: Integers, right: Integers, kinds: Bytes, roots: Integers
) -> tuple[Integers, Integers, Flags]:
    """The two operands through which each node varies with x, or -1; how often each node is needed as one; and
    whether both vary with one and the same variable alone, as in x (1 + x)."""
    found, uses, narrow = np.full(2 * len(op), -1), np.zeros(len(op), np.int64), np.zeros(len(op), np.bool_)
    only = np.arange(len(op))  # the one variable that a node depends on, or else some other node
    for v in range(n, len(op)):
        for k in range(2):
            c = right[v] if k else left[v]
            if kinds[5 * op[v] + k] != _ZERO and (c < n or found[2 * c] >= 0 or found[2 * c + 1] >= 0):
                found[2 * v + k] = c
        a, b = found[2 * v], found[2 * v + 1]
        narrow[v] = a >= 0 and b >= 0 and only[a] == only[b] < n
        if narrow[v] or (a < 0) != (b < 0):
            only[v] = only[max(a, b)]
    for root in roots:
        uses[root] += 1
    for e in range(len(found) - 1, -1, -1):
        if uses[e // 2] and found[e] >= 0:
            uses[found[e]] += 1
    return found, uses, narrow


@kernel
def _partial(kinds: Bytes, v: int, k: int) -> int:
    return ONE if kinds[5 * v + k] == _UNIT else 1 + 5 * v + k


@kernel
def _step(steps: Indices, used: Integers, target: int, a: int, b: int) -> int:
    """Steps beyond the room are only counted."""
    if target == _NEW:
        target = used[_SLOTS]
        used[_SLOTS] += 1
    at = 3 * used[_STEPS]
    used[_STEPS] += 1
    if at < len(steps):
        steps[at], steps[at + 1], steps[at + 2] = target, a, b
    return target


@kernel
def _product(steps: Indices, used: Integers, a: int, b: int) -> int:
    return a + b if a == ONE or b == ONE else _step(steps, used, _NEW, a, b)


@kernel
def _gradients(
    n: int, operands: Integers, kinds: Bytes, kept: Flags, steps: Indices, used: Integers
) -> tuple[Integers, Integers, Integers]:
    """The gradient of every kept node, as compressed rows of variables and slots."""
    room, starts, place = len(steps) // 3, np.empty(len(kept) + 1, np.int64), np.empty(n, np.int64)
    variables, slots = np.empty(n + room, np.int64), np.empty(n + room, np.int64)
    pending, factors = np.empty(len(kept) + 1, np.int64), np.empty(len(kept) + 1, np.int64)
    starts[0], count = 0, n
    for j in range(n):
        variables[j], slots[j], starts[j + 1], place[j] = j, ONE, j + 1, j
    for v in range(n, len(kept)):
        pending[0], factors[0], top = v, ONE, int(kept[v])
        while top:
            top -= 1
            u, factor = pending[top], factors[top]
            if u == v or not kept[u]:
                for k in range(2):
                    if operands[2 * u + k] >= 0:
                        pending[top] = operands[2 * u + k]
                        factors[top] = _product(steps, used, factor, _partial(kinds, u, k))
                        top += 1
                continue
            for e in range(starts[u], starts[u + 1]):
                if used[_STEPS] >= room:
                    return starts, variables, slots
                j = variables[e]
                if place[j] >= starts[v]:
                    _step(steps, used, slots[place[j]], factor, slots[e])
                else:
                    place[j], variables[count] = count, j
                    slots[count] = _step(steps, used, _NEW, factor, slots[e])
                    count += 1
        starts[v + 1] = count
    return starts, variables, slots


@kernel
def _link(links: Indices, last: Integers, used: Integers, i: int, j: int, a: int, b: int, mixed: bool) -> None:
    """Note w[a] w[b] for the entry (i, j), at the later node. A mixed derivative on the diagonal counts twice."""
    for _ in range(2 if mixed and i == j else 1):
        used[_LINKS] += 1
        at = 4 * used[_LINKS]
        if at < len(links):
            links[at], links[at + 1], links[at + 2], links[at + 3] = min(i, j), a, b, last[max(i, j)]
            last[max(i, j)] = used[_LINKS]


@kernel
def _hessian(
    n: int,
    operands: Integers,
    kinds: Bytes,
    logarithm: Flags,
    uses: Integers,
    roots: Integers,
    starts: Integers,
    variables: Integers,
    slots: Integers,
    steps: Indices,
    used: Integers,
) -> tuple[Indices, Indices, Indices]:
    room, count, found = len(steps) // 3, len(uses), 0
    links, last = np.empty(4 * room, np.uint32), np.zeros(count, np.int64)
    rows, columns, entries = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.uint32)
    adjoint, weight, partners = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count, np.int64)
    for v in range(count):
        adjoint[v] = weight[v] = _NEW
    for r in range(len(roots)):
        adjoint[roots[r]] = _step(steps, used, adjoint[roots[r]], 1 + 5 * count + r, ONE)

    for v in range(count - 1, -1, -1):
        linked, at = 0, 4 * last[v]
        while at:  # add up the links of v to each partner
            p = links[at]
            if weight[p] == _NEW:
                partners[linked] = p
                linked += 1
            weight[p] = _step(steps, used, weight[p], links[at + 1], links[at + 2])
            at = 4 * links[at + 3]
        if max(used[_STEPS], used[_LINKS]) >= room:
            break

        nodes, slopes = (operands[2 * v], operands[2 * v + 1]), (_partial(kinds, v, 0), _partial(kinds, v, 1))
        if v >= n and starts[v + 1] == starts[v] + 1:  # its gradient is known, and has one entry: a short cut
            nodes, slopes = (variables[starts[v]], -1), (slots[starts[v]], ONE)
        for q in range(linked):  # hand the links on
            partner = partners[q]
            w, weight[partner] = weight[partner], _NEW
            if v < n:
                rows[found], columns[found], entries[found] = partner, v, w
                found += 1
            for k in range(2):
                if nodes[k] >= 0 and partner != v:
                    _link(links, last, used, nodes[k], partner, w, slopes[k], True)
                elif nodes[k] >= 0:
                    half = _product(steps, used, w, slopes[k])
                    for l in range(k, 2):
                        if nodes[l] >= 0:
                            _link(links, last, used, nodes[k], nodes[l], half, slopes[l], k != l)

        for k in range(2):  # add the node's own curvature, and pass its adjoint down
            c = operands[2 * v + k]
            if c < 0 or not uses[v]:
                continue
            for l in range(k, 2):
                if operands[2 * v + l] >= 0 and kinds[5 * v + 2 + k + l] != _ZERO and not logarithm[v]:
                    _link(links, last, used, c, operands[2 * v + l], adjoint[v], _partial(kinds, v, 2 + k + l), k != l)
            if c >= n and uses[c] == 1:
                adjoint[c] = _product(steps, used, adjoint[v], _partial(kinds, v, k))
            elif c >= n:
                adjoint[c] = _step(steps, used, adjoint[c], adjoint[v], _partial(kinds, v, k))
        if logarithm[v] and uses[v]:
            curvature = _product(steps, used, adjoint[v], _partial(kinds, v, 2))
            for e in range(starts[v], starts[v + 1]):
                half, i = _product(steps, used, curvature, slots[e]), variables[e]
                if used[_LINKS] >= room:
                    break
                for f in range(e, starts[v + 1]):
                    _link(links, last, used, i, variables[f], half, slots[f], False)
    return rows[:found].copy(), columns[:found].copy(), entries[:found].copy()
