"""A formula as text: its entries in the model's own names, cut short where they are long."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._model.formulas.nodes import JOIN, PARAMETER, RUNNING, Node
from gmcg_cli._model.formulas.operations import OUTSIDE, Op

_WIDTH = 72  # of a single formula, and of an array's entries together
_LEAST_WIDTH = 30  # of an entry
_MOST_ENTRIES = 4
_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)  # how tightly each binds
_INFIX: dict[int, tuple[str, int]] = {
    Op.ADD: (" + ", _SUM),
    Op.SUBTRACT: (" - ", _SUM),
    Op.MULTIPLY: ("*", _PRODUCT),
    Op.DIVIDE: ("/", _PRODUCT),
    Op.POWER: ("**", _POWER),
}
_CALLED = {Op.MIN: "minimum", Op.MAX: "maximum"}


class _Entry(NamedTuple):
    """An entry of a node that is still to be written, in brackets unless it binds at least so tightly."""

    node: Any
    place: int
    binding: int = _SUM


def formula_text(node: Node) -> str:
    if not node.shape:
        return _entry_text(_Entry(node, 0), _WIDTH)
    size = math.prod(node.shape)
    width = max(_WIDTH // max(size, 1), _LEAST_WIDTH)
    entries: list[str] = []
    for place in range(size):
        if place == _MOST_ENTRIES or sum(map(len, entries)) > _LEAST_WIDTH:
            entries.append("...")
            break
        entries.append(_entry_text(_Entry(node, place), width))
    listing = f"[{', '.join(entries)}]"
    return listing if node.shape == (len(entries),) and "..." not in entries else f"{listing} of shape {node.shape}"


def _entry_text(entry: _Entry, width: int) -> str:
    text = "".join(islice(_words(entry), width + 1)).replace(" + -", " - ")
    return text if len(text) <= width else f"{text[: width - 4].rstrip()} ..."


def _words(first: _Entry) -> Iterator[str]:
    pending: list[_Entry | str] = [first]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            yield item
            continue
        parts, binding = _parts(item)
        pending += reversed(parts if binding >= item.binding else ["(", *parts, ")"])


def _parts(entry: _Entry) -> tuple[list[Any], int]:
    """Words and other entries, and how tightly they bind."""
    node, place, binding = entry
    if node.left is None:
        text = _leaf_text(node, place)
        return [text], _SIGN if text.startswith("-") else _ATOM
    if node.op == Op.TAKE:
        return [_Entry(node.left, int(np.ravel(node.data)[place]), binding)], _ATOM
    if node.op == JOIN:
        beyond = place - math.prod(node.left.shape)
        return [_Entry(node.left, place, binding) if beyond < 0 else _Entry(node.right, beyond, binding)], _ATOM
    if node.op == Op.SUM:
        return _chain(Op.ADD, node.left, np.flatnonzero(node.data == place))
    if node.op == RUNNING:
        return _chain(node.data, node.left, range(place - place % node.shape[-1], place + 1))

    a = _operand(node, node.left, place)
    if node.op == Op.NEGATE:
        return ["-", a._replace(binding=_PRODUCT)], _PRODUCT if binding <= _PRODUCT else _SIGN
    if node.op == Op.SQUARE:
        return [a._replace(binding=_ATOM), "**2"], _POWER
    if node.op == Op.ENTRY:
        return ["table[...]"], _ATOM
    name = _CALLED.get(node.op, Op(node.op).name.lower())
    if node.right is None:
        return [f"{name}(", a, ")"], _ATOM
    b = _operand(node, node.right, place)
    if node.op not in _INFIX:
        return [f"{name}(", a, ", ", b, ")"], _ATOM
    sign, own = _INFIX[node.op]
    on_left = _ATOM if node.op == Op.POWER else own
    on_right = own if node.op in (Op.ADD, Op.MULTIPLY) else own + 1
    return [a._replace(binding=on_left), sign, b._replace(binding=on_right)], own


def _chain(op: int, node: Node, places: Any) -> tuple[list[Any], int]:
    sign, binding = _INFIX[op]
    parts = [part for place in places[:_WIDTH] for part in (sign, _Entry(node, int(place), binding))]
    return parts[1:] or ["0"], binding


def _operand(node: Node, operand: Node, place: int) -> _Entry:
    """The entry that broadcasting pairs with this one."""
    if not operand.shape:
        return _Entry(operand, 0)
    index = np.unravel_index(place, node.shape)[-len(operand.shape) :]
    return _Entry(operand, int(np.ravel_multi_index(index, operand.shape, mode="clip")))


def _leaf_text(leaf: Any, place: int) -> str:
    datum = np.asarray(leaf.data).flat[place]
    if leaf.op == PARAMETER:
        return leaf.owner.parameters.name(int(datum))
    if leaf.op == Op.VARIABLE and datum != OUTSIDE:
        return leaf.owner.variables.name(int(datum))
    return f"{leaf.outside if leaf.op == Op.VARIABLE else datum:g}"
