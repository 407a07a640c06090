"""What a formula is inside: operations on whole arrays, of which scalars are the case with shape ().

``x[i] ** 2 - w * x[i + 1]`` has six nodes, however long ``i`` is. Nothing here recurses, so depth has no limit.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.formulas.operations import OUTSIDE, Op, compute

Shape = tuple[int, ...]
# Kinds of node beside those of `Op`. None is left once a formula is lowered.
PARAMETER = -2  # a leaf. It becomes DATA that is looked up in the vector p.
TABLE = -3  # a leaf that stands for a whole vector. It becomes a NUMBER: where the vector lies among all the tables.
JOIN = -4  # the entries of one operand, and then those of the other
RUNNING = -5  # the running sums or products along the last axis
REARRANGING = Op.SUM, Op.TAKE, JOIN, RUNNING  # all the others work entry by entry
_MOST_COPIED = 200  # nodes; a larger formula is indexed by a TAKE node, or a loop that indexes it would be quadratic


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """`data` is a leaf's numbers or positions in x or p, the sum that each entry joins, the entries taken, or the
    operation that runs."""

    op: int
    shape: Shape
    left: "Node | None" = None
    right: "Node | None" = None
    owner: object = None  # of its variables and parameters
    elementwise: bool = True  # nothing in it is REARRANGING
    varies: bool = False  # it has a variable
    data: Any = None
    outside: float = 0.0  # a variable's value where its position is OUTSIDE

    def __deepcopy__(self, memo: dict[Any, Any]) -> "Node":
        """Without recursion. Nothing writes to `data`, so it is shared."""
        owner = deepcopy(self.owner, memo)
        seen, copies = memo.setdefault(Node, (set(), {None: None}))
        for old in walk(self, seen):
            copies[old] = replace(old, left=copies[old.left], right=copies[old.right], owner=old.owner and owner)
        return copies[self]


def constant(value: Any) -> Node:
    if isinstance(value, np.ndarray) and value.ndim:
        return Node(Op.DATA, value.shape, data=value)
    return Node(Op.NUMBER, (), data=float(value))


def variable(positions: Any, owner: object, outside: float = 0.0) -> Node:
    if isinstance(positions, np.ndarray) and positions.ndim:
        return Node(Op.VARIABLE, positions.shape, owner=owner, varies=True, data=positions, outside=outside)
    if int(positions) == OUTSIDE:
        return Node(Op.NUMBER, (), owner=owner, varies=True, data=outside)
    return Node(Op.VARIABLE, (), owner=owner, varies=True, data=int(positions))


def parameter(positions: Any, owner: object) -> Node:
    return Node(PARAMETER, positions.shape, owner=owner, data=positions if positions.ndim else int(positions))


def apply(op: int, a: Node, b: Node | None = None) -> Node:
    if b is None:
        return Node(op, a.shape, a, None, a.owner, a.elementwise, a.varies)
    if a.owner is not b.owner:
        _require_one_owner(a, b)
    shape = broadcast(a.shape, b.shape) if a.shape and b.shape and a.shape != b.shape else a.shape or b.shape
    return Node(op, shape, a, b, a.owner or b.owner, a.elementwise and b.elementwise, a.varies or b.varies)


def _require_one_owner(a: Node, b: Node) -> None:
    if a.owner is not b.owner and a.owner is not None and b.owner is not None:
        raise InputError("this formula uses variables or parameters of another Model")


def table(numbers: Floats) -> Node:
    return Node(TABLE, (), data=numbers)


def joined(nodes: list[Node]) -> Node:
    """A vector of all their entries. The joins form a balanced tree, so that an entry is not copied often."""
    if len(nodes) == 1:
        return rearranged(nodes[0], np.ravel) if len(nodes[0].shape) != 1 else nodes[0]
    while len(nodes) > 1:
        pairs = [_pair(a, b) for a, b in zip(nodes[::2], nodes[1::2], strict=False)]
        nodes = pairs + nodes[2 * len(pairs) :]
    return nodes[0]


def _pair(a: Node, b: Node) -> Node:
    _require_one_owner(a, b)
    size = math.prod(a.shape) + math.prod(b.shape)
    return Node(JOIN, (size,), a, b, a.owner or b.owner, False, a.varies or b.varies)


def running(op: int, node: Node) -> Node:
    """`op` is ADD or MULTIPLY."""
    return Node(RUNNING, node.shape, node, None, node.owner, False, node.varies, op)


def taken(node: Node, places: Integers) -> Node:
    """The entries that have these flat indices."""
    return Node(Op.TAKE, places.shape, node, None, node.owner, False, node.varies, places)


def summed(node: Node, groups: Integers, shape: Shape) -> Node:
    """An array of sums. Each entry of `node` joins the one whose flat index is in `groups`."""
    return Node(Op.SUM, shape, node, None, node.owner, False, node.varies, np.broadcast_to(groups, node.shape))


def rearranged(node: Node, move: Callable[[Any], Any]) -> Node:
    """`move` indexes, reshapes or transposes an array. It is passed down to the leaves where it can be."""
    if not (node.elementwise and node.shape and (nodes := walk(node, set(), _MOST_COPIED))):
        return taken(node, np.asarray(move(numbered(node.shape))))
    copies: dict[Node | None, Any] = {None: None}
    for old in nodes:
        if not old.shape:
            copies[old] = old
        elif old.left is not None:
            copies[old] = apply(old.op, copies[old.left], copies[old.right])
        else:
            moved = move(old.data if old.shape == node.shape else np.broadcast_to(old.data, node.shape))
            if old.op == PARAMETER:
                copies[old] = parameter(moved, old.owner)
            else:
                copies[old] = constant(moved) if old.op == Op.DATA else variable(moved, old.owner, old.outside)
    return copies[node]


def walk(root: Node, seen: set[Node], most: float = math.inf) -> list[Node]:
    """The nodes that are not in `seen`, operands first, which are added to it. None at all if there are over `most`."""
    order: list[Node] = []
    path = [] if root in seen else [root]
    turns = 2 * most  # a node takes one to enter and one to leave
    while path and (turns := turns - 1) > 0:
        node = path[-1]
        if node.left is not None and node.left not in seen:
            path.append(node.left)
        elif node.right is not None and node.right not in seen:
            path.append(node.right)
        else:
            seen.add(node)
            order.append(path.pop())
    return [] if path else order


def value_at(root: Node, x: Floats, p: Floats) -> Any:
    """The formula's entries, by NumPy."""
    if root.left is None and root.op != Op.DATA:  # as a control loop asks at every step
        return _leaf_at(root, x, p) if root.shape else float(_leaf_at(root, x, p))
    values: dict[Node | None, Any] = {None: None}
    with np.errstate(all="ignore"):
        for node in walk(root, set()):
            if node.left is None:
                values[node] = _leaf_at(node, x, p)
            elif node.op == Op.SUM:
                sums = np.bincount(node.data.ravel(), np.ravel(values[node.left]), math.prod(node.shape))
                values[node] = sums.reshape(node.shape)
            elif node.op == Op.TAKE:
                values[node] = np.ravel(values[node.left])[node.data]
            elif node.op == JOIN:
                values[node] = np.append(values[node.left], values[node.right])
            elif node.op == RUNNING:
                values[node] = (np.cumsum if node.data == Op.ADD else np.cumprod)(values[node.left], axis=-1)
            else:
                values[node] = compute(node.op, values[node.left], values[node.right])
    return np.array(values[root], np.float64) if root.shape else float(values[root])


def _leaf_at(leaf: Node, x: Floats, p: Floats) -> Any:
    if leaf.op != Op.VARIABLE and leaf.op != PARAMETER:
        return leaf.data
    vector = x if leaf.varies else p
    try:
        return vector[leaf.data]
    except IndexError:
        absent = np.equal(leaf.data, OUTSIDE)
    if np.any(~absent & (leaf.data >= len(vector))):
        kind = "variables" if leaf.varies else "parameters"
        raise InputError(f"this formula has {kind} that were added after the solve")
    return np.where(absent, leaf.outside, vector[np.where(absent, 0, leaf.data)])


@lru_cache(maxsize=4)
def numbered(shape: Shape) -> Integers:
    """The flat index of each entry. Do not write to it."""
    return np.arange(math.prod(shape)).reshape(shape)


def broadcast(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"the shapes {' and '.join(map(str, shapes))} in this formula do not match") from None
