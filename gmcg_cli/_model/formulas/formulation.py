"""All that a `Model` has been told. It only grows, and only its parameters' values change."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.formulas.blocks import Blocks
from gmcg_cli._model.formulas.nodes import Node
from gmcg_cli._model.problem import first_few

NO_PARAMETERS = np.empty(0)


class Part(NamedTuple):
    """A formula, and the row that each of its entries is added to. The objective is one row, 0."""

    node: Node
    rows: Any  # an int, or an array in a shape that the formula's broadcasts to


@dataclass(eq=False)
class Formulation:
    variables: Blocks = field(default_factory=lambda: Blocks("variable"))
    rows: Blocks = field(default_factory=lambda: Blocks("constraint"))
    parameters: Blocks = field(default_factory=lambda: Blocks("parameter"))
    starts: list[Floats] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)  # of each parameter
    objective: list[Part] = field(default_factory=list)
    constraints: list[Part] = field(default_factory=list)
    # Formulas in the parameters for lower and upper bounds, and for lower and upper limits of constraints.
    limits: tuple[list[Part], ...] = field(default_factory=lambda: ([], [], [], []))
    maximises: bool = False
    compiled: Any = None  # kept from the last solve

    @property
    def extent(self) -> tuple[int, ...]:
        """Changes whenever the model grows."""
        return len(self.starts), len(self.objective), len(self.constraints)

    def present_values(self) -> Floats:
        """A copy of all the parameters' values, as one vector."""
        if not self.values:
            return NO_PARAMETERS
        p = np.concatenate(self.values, axis=None)
        if np.count_nonzero(finite := np.isfinite(p)) < len(p):  # an entry was assigned in place
            raise InputError(f"a parameter must be finite, but {first_few(~finite, self.parameters.name)} is not")
        return p

    @contextmanager
    def all_or_no_constraints(self) -> Iterator[None]:
        """After an error, those that were added within are gone again."""
        blocks, lists = len(self.rows), [(parts, len(parts)) for parts in (self.constraints, *self.limits)]
        try:
            yield
        except BaseException:
            self.rows.shrink(blocks)
            for parts, length in lists:
                del parts[length:]
            raise

    def own(self, node: Node) -> Node:
        if node.owner is not None and node.owner is not self:
            raise InputError("this formula uses variables or parameters of another Model")
        return node
