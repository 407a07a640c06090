"""What a `Model` hands back: arrays of variables, of parameters and of constraints."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.formulas.expression import Expression, integers
from gmcg_cli._model.formulas.formulation import NO_PARAMETERS, Formulation
from gmcg_cli._model.formulas.nodes import Node, Shape, parameter, value_at, variable
from gmcg_cli._model.formulas.operations import OUTSIDE, Op


class Variables(Expression):
    """An array of variables. Index it with integers or integer arrays, or use it whole."""

    def __init__(self, owner: Formulation, offset: int, shape: Shape, first: int, outside: float | None) -> None:
        super().__init__(variable(np.arange(offset, offset + math.prod(shape), dtype=np.uint32).reshape(shape), owner))
        self._offset, self._first, self._outside = offset, first, outside
        self._from_end = first == 0 and outside is None  # whether a negative integer counts as in NumPy

    def __getitem__(self, index: Any) -> Expression:
        axes = index if isinstance(index, tuple) else (index,)
        if (place := self._single(axes)) is not None:
            return Expression(Node(Op.VARIABLE, (), None, None, self._node.owner, True, True, self._offset + place))
        if any(map(_is_mask, axes)):
            if self._first != 0 and not all(map(_is_mask, axes)):
                raise InputError(f"an index beside a mask is ambiguous for variables counted from {self._first}")
            return super().__getitem__(index)
        if sum(axis is not None and axis is not ... for axis in axes) > len(self.shape):
            raise InputError(f"{len(axes)} indices were given for variables of shape {self.shape}")
        if any(axis is None or axis is ... or isinstance(axis, slice) for axis in axes):
            if self._first != 0:
                raise InputError(f"a slice is ambiguous for variables counted from {self._first}; use span(a, b)")
            return super().__getitem__(index)
        clipped, inside = [], np.ones((), np.bool_)
        for axis, length in zip(axes, self.shape, strict=False):
            places = integers(self._wrapped(axis, length)) - self._first
            valid = (places >= 0) & (places < length)
            if not valid.all():
                if self._outside is None or len(axes) < len(self.shape):
                    raise InputError(
                        f"index {places[~valid].flat[0] + self._first} is outside the variables' range "
                        f"{self._first} to {self._first + length - 1}; pass outside=VALUE if it means a boundary value"
                    )
                places, inside = np.where(valid, places, 0), inside & valid
            clipped.append(places)
        positions = np.asarray(self._node.data)[tuple(clipped)]
        if not inside.all():
            positions = np.where(inside, positions, np.uint32(OUTSIDE))
        return Expression(variable(positions, self._node.owner, self._outside or 0.0))

    def _single(self, axes: tuple[Any, ...]) -> int | None:
        """The flat index of one variable, without NumPy, which would take most of a Python loop's time."""
        place, shape = 0, self._node.shape
        for axis, length in zip(axes, shape, strict=False):
            if not (type(axis) is int or isinstance(axis, np.integer)):
                return None
            if not 0 <= (along := int(self._wrapped(axis, length) if axis < 0 else axis) - self._first) < length:
                return None
            place = place * length + along
        return place if len(axes) == len(shape) else None

    def _wrapped(self, axis: Any, length: int) -> Any:
        single = self._from_end and isinstance(axis, int | np.integer)
        return int(axis) + length if single and -length <= axis < 0 else axis


def _is_mask(axis: Any) -> bool:
    return not isinstance(axis, slice | int | Expression) and np.asarray(axis).dtype == np.bool_


def counts_from_zero(array: Any) -> bool:
    return not isinstance(array, Variables) or array._first == 0


class Parameter(Expression):
    """Data that can change between solves. Use it as an array of numbers, and assign to its `value`."""

    __slots__ = ("_label", "_place", "_values")

    def __init__(self, owner: Formulation, offset: int, label: str) -> None:
        """The owner's newest parameter."""
        self._values, self._place, self._label = owner.values, len(owner.values) - 1, label
        value = owner.values[-1]
        super().__init__(parameter(np.arange(offset, offset + value.size, dtype=np.uint32).reshape(value.shape), owner))

    @property
    def value(self) -> Any:
        """A float, or the array that the next solve will use."""
        array = self._values[self._place]
        return array if array.ndim else float(array)

    @value.setter
    def value(self, value: ArrayLike) -> None:
        array = finite_numbers(self._label, value)
        if array.shape != self._node.shape:
            raise InputError(f"{self._label} has the shape {self.shape}, but the new value has {array.shape}")
        self._values[self._place] = array


@dataclass(frozen=True, eq=False, repr=False)
class Constraints:
    """What one call of `Model.constrain` added. Pass it to a result's `dual`."""

    _owner: Formulation
    _offset: int
    shape: Shape

    def __repr__(self) -> str:
        return f"<Constraints of shape {self.shape}>"


def multipliers_of(owner: Formulation, of: Any, u: Floats, z: Floats) -> Any:
    """Those of some constraints or of some variables' bounds, in their shape; a float if they have none."""
    if isinstance(of, Expression) and of._node.varies and of._node.left is None:
        node = owner.own(of._node)
        if node.op == Op.NUMBER or node.outside:  # a boundary value has no multiplier
            node = replace(node, outside=0.0, data=0.0 if node.op == Op.NUMBER else node.data)
        return value_at(node, z, NO_PARAMETERS)
    if not isinstance(of, Constraints):
        raise InputError("dual() takes what constrain() returned, or variables; keep it as in c = model.constrain(...)")
    if of._owner is not owner:
        raise InputError("these constraints belong to another Model")
    if (end := of._offset + math.prod(of.shape)) > len(u):
        raise InputError("these constraints were added after the solve")
    return u[of._offset : end].reshape(of.shape).copy() if of.shape else float(u[of._offset])


def finite_numbers(label: str, value: Any) -> Floats:
    """A copy."""
    try:
        array = np.array(value, order="C")
    except ValueError:
        raise InputError(f"{label} takes an array, not rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{label} takes real numbers, not {type(value).__name__} ({array.dtype})")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"{label} must be finite, but the value has NaN or infinity")
    return array.astype(np.float64, copy=False)
