"""The modelling interface that problem files are written in."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._memory import require_memory
from gmcg_cli._model.formulas.blocks import Block, Blocks, spread
from gmcg_cli._model.formulas.expression import Comparison, Expression, integers, node_of
from gmcg_cli._model.formulas.nodes import Node, Shape, apply, numbered, variable
from gmcg_cli._model.formulas.operations import OUTSIDE, Op

BYTES_PER_VARIABLE = 400  # about what the sparsest problems take to build and solve
_SYNONYMS = {  # what other modelling tools call our arguments
    **dict.fromkeys(("lb", "lbound", "lowBound", "lower_bound", "min"), "'lower'"),
    **dict.fromkeys(("ub", "ubound", "upBound", "upper_bound", "max"), "'upper'"),
    **dict.fromkeys(("x0", "init", "initial", "initialize", "value", "guess"), "'start'"),
    "bounds": "'lower' and 'upper'",
}


class SizeError(InputError):
    """The size asked for is at fault, not the problem file."""


def span(first: int, last: int, step: int = 1) -> NDArray[np.int64]:
    """The indices from `first` to `last`, both included, as mathematics writes them."""
    return np.arange(*integers([first, last + 1, step]))


def valid_size(n: int, smallest: int, step: int = 1) -> int:
    """The largest of smallest, smallest + step, ... that is not above n."""
    if n < smallest:
        raise SizeError(f"n = {n} is too small: this problem needs n >= {smallest}")
    return n - (n - smallest) % step


class Variables(Expression):
    """An array of variables. Index it with integers or integer arrays, or use it whole."""

    def __init__(self, owner: "Formulation", offset: int, shape: Shape, first: int, outside: float | None) -> None:
        super().__init__(variable(np.arange(offset, offset + math.prod(shape), dtype=np.uint32).reshape(shape), owner))
        self._offset, self._first, self._outside = offset, first, outside
        self._from_end = first == 0 and outside is None  # whether a negative integer counts as in NumPy

    def __getitem__(self, index: Any) -> Expression:
        axes = index if isinstance(index, tuple) else (index,)
        if (place := self._single(axes)) is not None:
            return Expression(Node(Op.VARIABLE, (), owner=self._node.owner, data=self._offset + place))
        if sum(axis is not None for axis in axes) > len(self.shape):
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


class Part(NamedTuple):
    """A formula, and the row that each of its entries is added to. The objective is one row, 0."""

    node: Node
    rows: Any  # an int, or an array in a shape that the formula's broadcasts to


@dataclass(eq=False)
class Formulation:
    """All that a `Model` has been told."""

    variables: Blocks = field(default_factory=lambda: Blocks("variable"))
    rows: Blocks = field(default_factory=lambda: Blocks("constraint"))
    starts: list[NDArray[np.float64]] = field(default_factory=list)
    objective: list[Part] = field(default_factory=list)
    constraints: list[Part] = field(default_factory=list)
    maximises: bool = False


class Model:
    """A problem written as formulas over index arrays. Derivatives and sparsity follow from the formulas.

    >>> model = Model()
    >>> x = model.variables(10, start=1.0, lower=0.0, first=1)
    >>> i = span(1, 9)
    >>> model.minimize((x[i] - x[i + 1]) ** 2)
    >>> model.constrain(x.sum() == 1)
    """

    def __init__(self) -> None:
        self._formulation = Formulation()

    @property
    def _n(self) -> int:
        return self._formulation.variables.size

    @property
    def _m(self) -> int:
        return self._formulation.rows.size

    def variables(
        self,
        shape: int | Shape = (),
        start: ArrayLike = 0.0,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        first: int = 0,
        outside: float | None = None,
        **other: Any,
    ) -> Variables:
        """Add an array of variables, indexed from `first`. With `outside`, an index beyond the ends has that value."""
        _refuse(other, ("shape", "start", "lower", "upper", "name", "first", "outside"))
        shape, first = tuple(int(length) for length in integers(shape).ravel()), int(integers(first))
        if min(shape, default=1) < 1:
            raise InputError(f"variables need a positive size, not {shape}")
        known = self._formulation.variables
        offset, n = known.size, known.size + math.prod(shape)
        require_memory(BYTES_PER_VARIABLE * n, f"n = {n:,}")
        values = spread("start", start, shape)
        known.add(Block(name, shape, first), *_or_infinite(lower, upper))
        self._formulation.starts.append(values)
        return Variables(self._formulation, offset, shape, first, None if outside is None else float(outside))

    def minimize(self, formula: Any) -> None:
        """Add the sum of the formula's entries to the objective, which is minimised."""
        self._add_objective(formula, maximises=False)

    def maximize(self, formula: Any) -> None:
        """Add the sum of the formula's entries to the objective, which is maximised."""
        self._add_objective(formula, maximises=True)

    def constrain(
        self,
        *formulas: Any,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        **other: Any,
    ) -> None:
        """Require a comparison of each entry, or that it lies between `lower` and `upper`, or else that it is zero.

        Several formulas of one shape take turns in the constraints' order.
        """
        _refuse(other, ("lower", "upper", "name"))
        ranges = [_as_comparison(formula, lower, upper) for formula in formulas]
        shapes = [each.shape for each in ranges]
        if len(set(shapes)) != 1:
            raise InputError(f"constrain() takes formulas of one shape, not {shapes}")
        shape, offset, parts = shapes[0], self._formulation.rows.size, []
        for turn, each in enumerate(ranges):
            if each.body.owner is None:
                raise InputError("this constraint has no variable in it")
            rows = offset + turn + len(ranges) * numbered(shape) if shape else offset + turn
            parts.append(Part(own(self._formulation, each.body), rows))
        lower, upper = ranges[0].lower, ranges[0].upper
        if len(ranges) > 1:
            lower = np.stack([spread("lower", each.lower, shape) for each in ranges], -1)
            upper = np.stack([spread("upper", each.upper, shape) for each in ranges], -1)
            shape += (len(ranges),)
        self._formulation.rows.add(Block(name, shape), lower, upper)
        self._formulation.constraints += parts

    def _add_objective(self, formula: Any, maximises: bool) -> None:
        formulation = self._formulation
        if formulation.objective and formulation.maximises != maximises:
            raise InputError("a model has one objective: use either minimize() or maximize(), and change a term's sign")
        node = own(formulation, node_of(formula))
        rows = np.broadcast_to(0, node.shape) if node.shape else 0
        formulation.objective.append(Part(apply(Op.NEGATE, node) if maximises else node, rows))
        formulation.maximises = maximises


def formulation_of(model: Model) -> Formulation:
    return model._formulation


def own(formulation: Formulation, node: Node) -> Node:
    if node.owner is not None and node.owner is not formulation:
        raise InputError("this formula uses variables of another Model")
    return node


def _as_comparison(formula: Any, lower: ArrayLike | None, upper: ArrayLike | None) -> Comparison:
    unlimited = lower is None and upper is None
    if not isinstance(formula, Comparison):
        return Comparison(node_of(formula), *((0.0, 0.0) if unlimited else _or_infinite(lower, upper)))
    if not unlimited:
        raise InputError("constrain() takes a comparison, or a formula with lower= and upper=, but not both")
    return formula


def _or_infinite(lower: Any, upper: Any) -> tuple[Any, Any]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _refuse(other: dict[str, Any], known: tuple[str, ...]) -> None:
    for name in other:
        if name in _SYNONYMS:
            raise InputError(f"unknown argument '{name}'; did you mean {_SYNONYMS[name]}?")
        if name in ("integer", "binary", "boolean", "integrality", "vtype", "domain", "within"):
            raise InputError(f"unknown argument '{name}'; gmcg supports only continuous variables")
        raise unknown("argument", name, known)
