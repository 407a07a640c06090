"""The modelling interface that problem files are written in."""

import math
from collections.abc import Iterator, ValuesView
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._memory import require_memory
from gmcg_cli._model.formulas.arrays import Constraints, Parameter, Variables, finite_numbers
from gmcg_cli._model.formulas.blocks import Block, require_name, spread
from gmcg_cli._model.formulas.expression import Comparison, Expression, holds_formulas, integers, node_of
from gmcg_cli._model.formulas.formulation import Formulation, Part
from gmcg_cli._model.formulas.nodes import Shape, apply, numbered
from gmcg_cli._model.formulas.operations import Op

Limit = ArrayLike | Expression | None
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


class Model:
    """A problem written as formulas over index arrays. Derivatives and sparsity follow from the formulas.

    >>> model = Model()
    >>> x = model.variables(10, start=1.0, lower=0.0, first=1)
    >>> i = span(1, 9)
    >>> model.minimize((x[i] - x[i + 1]) ** 2)
    >>> budget = model.constrain(x.sum() == 1)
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
        lower: Limit = None,
        upper: Limit = None,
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
        if isinstance(start, Parameter):
            raise InputError("start must be a number or an array of numbers, such as the parameter's value")
        values = spread("start", start, shape)
        array = Variables(self._formulation, offset, shape, first, None if outside is None else float(outside))
        moving: tuple[list[Part], ...] = [], []
        limits = self._numbers_of(*_or_infinite(lower, upper), node_of(array).data, moving)
        known.add(Block(name, shape, first), *limits)
        self._formulation.starts.append(values)
        for parts, more in zip(self._formulation.limits[:2], moving, strict=True):
            parts += more
        return array

    def parameter(self, value: ArrayLike, name: str | None = None) -> Parameter:
        """Add data that can change between solves: assign to its `value`. It may be used in formulas and limits."""
        label = "a parameter" if name is None else f"the parameter '{name}'"
        array, known = finite_numbers(label, value), self._formulation.parameters
        if not array.size:
            raise InputError(f"{label} needs a positive size, not {array.shape}")
        known.add(Block(name, array.shape), -math.inf, math.inf)
        self._formulation.values.append(array)
        return Parameter(self._formulation, known.size - array.size, label)

    def minimize(self, formula: Any) -> None:
        """Add the sum of the formula's entries to the objective, which is minimised."""
        self._add_objective(formula, maximises=False)

    def maximize(self, formula: Any) -> None:
        """Add the sum of the formula's entries to the objective, which is maximised."""
        self._add_objective(formula, maximises=True)

    def constrain(
        self,
        *formulas: Any,
        lower: Limit = None,
        upper: Limit = None,
        name: str | None = None,
        **other: Any,
    ) -> Any:
        """Require a comparison of each entry, or that it lies between `lower` and `upper`, or else that it is zero.

        Several formulas of one shape take turns in the constraints' order, as a last axis of what is returned.
        A list of comparisons, of any shapes, gives a list.
        """
        _refuse(other, ("lower", "upper", "name"))
        formulas = tuple(list(each) if isinstance(each, Iterator | ValuesView) else each for each in formulas)
        if len(formulas) == 1 and _lists_comparisons(formulas[0]):
            require_name(name)
            with self._formulation.all_or_no_constraints():
                return [
                    self.constrain(each, lower=lower, upper=upper, name=name and f"{name}[{k}]")
                    for k, each in enumerate(formulas[0])
                ]
        return self._add_constraints(formulas, lower, upper, name)

    def _add_constraints(self, formulas: tuple[Any, ...], lower: Limit, upper: Limit, name: str | None) -> Constraints:
        ranges = [_as_comparison(formula, lower, upper) for formula in formulas]
        shapes = [each.shape for each in ranges]
        if len(set(shapes)) != 1:
            raise InputError(f"constrain() takes formulas of one shape, not {shapes}")
        shape, offset, parts, limits = shapes[0], self._formulation.rows.size, [], []
        moving: tuple[list[Part], ...] = [], []
        for turn, each in enumerate(ranges):
            if not each.body.varies:
                raise InputError("this constraint has no variable in it")
            rows = offset + turn + len(ranges) * numbered(shape) if shape else offset + turn
            parts.append(Part(self._formulation.own(each.body), rows))
            limits.append(self._numbers_of(each.lower, each.upper, rows, moving))
        lower, upper = limits[0]
        if len(ranges) > 1:
            lower = np.stack([spread("lower", low, shape) for low, _ in limits], -1)
            upper = np.stack([spread("upper", high, shape) for _, high in limits], -1)
            shape += (len(ranges),)
        self._formulation.rows.add(Block(name, shape), lower, upper)
        self._formulation.constraints += parts
        for known, more in zip(self._formulation.limits[2:], moving, strict=True):
            known += more
        return Constraints(self._formulation, offset, shape)

    def _numbers_of(self, lower: Any, upper: Any, places: Any, moving: tuple[list[Part], ...]) -> list[Any]:
        """The limits, with an infinity in the place of a formula, which is added to `moving`."""
        limits = [lower, upper]
        for k, limit in enumerate(limits):
            if not isinstance(limit, float | int) and holds_formulas(limit):
                side, node = ("lower", "upper")[k], self._formulation.own(node_of(limit))
                if node.varies:
                    raise InputError(
                        f"{side} may have parameters but no variables; compare two formulas in constrain()"
                    )
                if node.shape:
                    spread(side, np.zeros(node.shape), np.shape(places))
                moving[k].append(Part(node, places))
                limits[k] = math.inf if k else -math.inf
        return limits

    def _add_objective(self, formula: Any, maximises: bool) -> None:
        formulation = self._formulation
        if formulation.objective and formulation.maximises != maximises:
            raise InputError("a model has one objective: use either minimize() or maximize(), and change a term's sign")
        node = formulation.own(node_of(formula))
        rows = np.broadcast_to(0, node.shape) if node.shape else 0
        formulation.objective.append(Part(apply(Op.NEGATE, node) if maximises else node, rows))
        formulation.maximises = maximises


def formulation_of(model: Model) -> Formulation:
    return model._formulation


def _lists_comparisons(value: Any) -> bool:
    """An empty list counts."""
    if not (
        isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim)
    ):
        return False
    return not len(value) or any(isinstance(item, Comparison) or _lists_comparisons(item) for item in value)


def _as_comparison(formula: Any, lower: Limit, upper: Limit) -> Comparison:
    unlimited = lower is None and upper is None
    if not isinstance(formula, Comparison):
        return Comparison(node_of(formula), *((0.0, 0.0) if unlimited else _or_infinite(lower, upper)))
    if not unlimited:
        raise InputError("constrain() takes a comparison, or a formula with lower= and upper=, but not both")
    if formula.lower is formula.upper:
        return formula
    return Comparison(formula.body, *_or_infinite(formula.lower, formula.upper))


def _or_infinite(lower: Any, upper: Any) -> tuple[Any, Any]:
    return _with_none_as(-math.inf, lower), _with_none_as(math.inf, upper)


def _with_none_as(infinity: float, limit: Any) -> Any:
    """None is no limit, whether alone or among numbers."""
    if limit is None or isinstance(limit, float | int | Expression):
        return infinity if limit is None else limit
    if isinstance(limit, list | tuple):
        return [_with_none_as(infinity, each) for each in limit]
    entries = np.asarray(limit)
    return _with_none_as(infinity, entries.tolist()) if entries.dtype == object and entries.ndim else limit


def _refuse(other: dict[str, Any], known: tuple[str, ...]) -> None:
    for name in other:
        if name in _SYNONYMS:
            raise InputError(f"unknown argument '{name}'; did you mean {_SYNONYMS[name]}?")
        if name in ("integer", "binary", "boolean", "integrality", "vtype", "domain", "within"):
            raise InputError(f"unknown argument '{name}'; gmcg supports only continuous variables")
        raise unknown("argument", name, known)
