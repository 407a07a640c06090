"""The `Problem` that a Pyomo model becomes. Small ones are remembered, for models that are built again."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.kernel.base import ICategorizedObjectContainer

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._model.compiled.graph import Graph, Pieces
from gmcg_cli._model.compiled.grouping import Formulas, Source
from gmcg_cli._model.compiled.problem import CompiledProblem
from gmcg_cli._model.scaled import Scales

_REMEMBERED = 32
_SMALL = 20_000  # nodes
_STEP = 1e-6  # of a fixed value, for a difference


class PyomoProblem(CompiledProblem):
    """The code alone is shared. The view for a solve gets its numbers, and these of the model's components."""

    goals: list[Any]  # the objective, if there is one
    rows: list[Any]
    variables: list[Any]  # those that the formulas use, and that are not fixed
    dropped: Flags  # the variables that only switched-off terms have; their bounds hold them where they are
    parameters: list[Any]  # the first entries of p; the settings of the gates follow
    inner: list[Any]  # the Params and fixed variables inside those that are formulas, and inside limits
    stated_limits: tuple[Floats, Floats]  # of the rows, before those that hold with no variable lost theirs
    suffixes: list[Any]
    is_unedited: Callable[[], bool]  # whether the goals and the rows still have the formulas that were read

    def scales(self) -> Scales:
        goal, *others = (self.sent("scaling_factor", items) for items in (self.goals, self.variables, self.rows))
        return Scales(1.0 if goal is None else goal[0], *(1.0 if factors is None else factors for factors in others))

    def imports(self) -> list[str]:
        """The names of the suffixes that the model wants back."""
        return [suffix.local_name for suffix in self.suffixes if suffix.direction & suffix.IMPORT]

    def variable_name(self, i: int) -> str:
        return self.variables[i].name

    def constraint_name(self, k: int) -> str:
        return self.rows[k].name

    def fixed_values(self, x: Floats, most: int) -> Iterator[tuple[str, float, Floats]]:
        """Single values come before the entries of a fixed profile. Each costs an evaluation of the constraints."""
        fixed = {k: each for k, each in enumerate(self.parameters) if each.is_variable_type()}
        sizes = Counter(id(_container(each)) for each in fixed.values())
        here = self.constraints(x)
        for k in sorted(fixed, key=lambda k: sizes[id(_container(fixed[k]))])[:most]:
            moved, step = self.p.copy(), _STEP * (abs(self.p[k]) or 1.0)
            moved[k] += step
            yield fixed[k].name, float(self.p[k]), (self.at(moved).constraints(x) - here) / step

    def sent(self, name: str, items: list[Any]) -> Floats | None:
        """An exported suffix's values, or None if it has none for these. An outer block's come first."""
        sent = [suffix for suffix in self.suffixes if suffix.local_name == name and suffix.direction & suffix.EXPORT]
        if not (table := _by_id([pair for suffix in reversed(sent) for pair in suffix.items()])):
            return None
        found = [table.get(id(item)) for item in items]
        if all(entry is None for entry in found):
            return None
        return np.array([0.0 if entry is None else value(entry) for entry in found], np.float64)


@dataclass(frozen=True)
class _Formulas:
    digest: bytes
    senses: tuple[bool, ...]  # for each objective, whether it is maximised
    graph: Graph = field(compare=False)
    roots: Integers = field(compare=False)


def compiled(graph: Graph, roots: Integers, senses: tuple[bool, ...]) -> PyomoProblem:
    """The roots are the objective's, if `senses` has an entry for it, and then the constraints'."""
    if len(graph.op) > _SMALL:
        return _compile(_Formulas(b"", senses, graph, roots))
    parts = np.array([len(graph.op)]), graph.op, graph.left, graph.right, graph.value, roots
    return _remembered(
        _Formulas(hashlib.sha256(b"".join(map(np.ndarray.tobytes, parts))).digest(), senses, graph, roots)
    )


def _compile(formulas: _Formulas) -> PyomoProblem:
    graph, (goals, rows) = formulas.graph, np.split(formulas.roots, [len(formulas.senses)])
    signs, m = np.where(formulas.senses, -1.0, 1.0), len(rows)
    objective = Formulas([], Pieces(goals, signs, np.zeros_like(goals)))
    constraints = Formulas([], Pieces(rows, np.ones(m), np.arange(m)))
    problem = PyomoProblem(np.zeros(graph.n), m, Source(graph, objective, constraints))
    problem.maximises = any(formulas.senses)
    return problem


_remembered = lru_cache(_REMEMBERED)(_compile)


def _container(item: Any) -> Any:
    return item.parent_component() if hasattr(item, "parent_component") else item.parent  # as pyomo.kernel has it


def _by_id(pairs: list[tuple[Any, Any]]) -> dict[int, Any]:
    """The value for an indexed component, which may be a Reference, is for each member that has none of its own."""
    members = {id(member): entry for key, entry in pairs for member in _members(key)}
    return members | {id(key): entry for key, entry in pairs}


def _members(component: Any) -> Iterable[Any]:
    if isinstance(component, IndexedComponent):
        return component.values()
    return component.children() if isinstance(component, ICategorizedObjectContainer) else ()
