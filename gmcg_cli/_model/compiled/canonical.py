"""A formula and its derivatives in symengine's canonical form, as operations in one fixed order.

That order decides the last digits of every value, and through them the counts of chaotic runs, which users compare
between releases. The names of the symbols are part of it, since operands are sorted by their text.
"""

import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import symengine as se

from gmcg_cli._model.compiled.arithmetic import SIGN
from gmcg_cli._model.compiled.terms import Canonical, Column, Distinct, Entry, Lookup, Outline, Recipe, Term
from gmcg_cli._model.formulas.operations import Op

# Symbolic derivatives share nothing, so they grow much faster than a plan's. Beyond these limits the plan is used.
_MOST_WRITTEN_OUT = 4000  # nodes
_MOST_NESTED = 12  # functions, powers and products inside each other
_MOST_WORK = 200_000  # nodes, times their nesting, times the second derivatives
# The derivatives of b^e with a variable exponent divide by b and take its logarithm. Their limits at b = 0 come out
# right when b is raised by this much, which changes no other b that a solver can tell from zero.
_NUDGE = 1e-100
_NAMES = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh log"
_CALLS = {"abs": Op.ABS} | {name: Op[name.upper()] for name in _NAMES.split()}
_RECIPROCALS = {"cot": Op.TAN, "sec": Op.COS, "csc": Op.SIN}
_SYMBOLIC: dict[int, Callable[..., Any]] = {
    **{Op[name.upper()]: getattr(se, name) for name in f"{_NAMES} exp sqrt Abs".split()},
    Op.ADD: operator.add,
    Op.SUBTRACT: operator.sub,
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: operator.truediv,
    Op.POWER: operator.pow,
    Op.NEGATE: operator.neg,
    Op.SQUARE: lambda a: a**2,
}


def canonical_form(term: Term, outline: Outline, leaves: dict[int, Any]) -> Canonical | None:
    """For the term that `make_term` made of these. None if it is too large, or has no such form in real numbers."""
    if not _within_limits(outline, len(term.plan.second[0])):
        return None
    nodes: list[Any] = []
    for k, (op, *operands) in enumerate(outline):
        if k not in leaves:
            nodes.append(_SYMBOLIC[op](*(nodes[operand] for operand in operands if operand >= 0)))
        elif not isinstance(leaf := leaves[k], float):
            nodes.append(se.Symbol(f"leaf{k}"))
        else:
            nodes.append(se.Integer(int(leaf)) if leaf.is_integer() and abs(leaf) < 2**31 else se.RealDouble(leaf))

    distinct, used = Distinct(), nodes[-1].free_symbols
    known = {(id(distinct(column.positions)), column.outside): p for p, column in enumerate(term.variables)}
    variables: dict[int, Any] = {}
    data: dict[int, Any] = {}
    columns, names = {}, {}
    for k, leaf in leaves.items():
        if nodes[k] not in used:
            continue
        if not isinstance(leaf, Column):
            columns[key := id(distinct(leaf.positions if isinstance(leaf, Lookup) else leaf))] = leaf
            names[nodes[k]] = data.setdefault(key, se.Symbol(f"d{len(data)}"))
        elif (p := known.get((id(distinct(leaf.positions)), leaf.outside))) is None:
            names[nodes[k]] = se.RealDouble(leaf.outside)
        else:
            names[nodes[k]] = variables.setdefault(p, se.Symbol(f"v{len(variables)}"))
    formula = nodes[-1].xreplace(names)
    recipe = _recipe(formula, len(variables))
    kind = formula, len(data), *(term.variables[p].outside for p in variables)
    return recipe and Canonical(recipe, list(variables), list(columns.values()), kind)


def _within_limits(outline: Outline, curvatures: int) -> bool:
    size, depth = {-1: 0}, {-1: 0}
    for k, (op, left, right) in enumerate(outline):
        size[k] = 1 + size[left] + size[right]
        if left < 0:
            depth[k] = 0
        elif op not in _SYMBOLIC or size[k] > _MOST_WRITTEN_OUT:
            return False
        elif op in (Op.ADD, Op.SUBTRACT, Op.NEGATE):
            depth[k] = max(depth[left], depth[right])
        else:  # a product of many factors is flat
            depth[k] = max(depth[left] + (not op == outline[left][0] == Op.MULTIPLY), depth[right] + 1)
    return depth[k] <= _MOST_NESTED and size[k] * depth[k] * curvatures <= _MOST_WORK


@lru_cache(maxsize=1024)
def _recipe(formula: Any, count: int) -> Recipe | None:
    writer, v = _Writer(), [se.Symbol(f"v{p}") for p in range(count)]
    try:
        smooth = writer.smooth(formula)
        first = {p: slope for p in range(count) if (slope := smooth.diff(v[p])) != 0}
        found: dict[Entry, Any] = {(): formula} | {(p,): slope for p, slope in first.items()}
        found |= {(p, q): curve for p in first for q in first if q >= p and (curve := first[p].diff(v[q])) != 0}
        return Recipe(writer.steps, {entry: writer.step(each) for entry, each in found.items()})
    except (KeyError, TypeError, RuntimeError):  # a function that we lack, or a number that is not real
        return None


class _Writer:
    def __init__(self) -> None:
        self.steps: list[tuple[int, Any, Any]] = []
        self._written: dict[Any, int] = {}
        self._smooth: dict[Any, Any] = {}
        self._signs: dict[Any, Any] = {}

    def smooth(self, formula: Any) -> Any:
        """Rewrite what symengine cannot differentiate: |t| becomes s t, with its sign s held constant."""
        if formula.args and formula not in self._smooth:
            args = [self.smooth(arg) for arg in formula.args]
            if isinstance(formula, se.Abs):
                self._signs[sign := se.Symbol(f"s{len(self._signs)}")] = args[0]
                self._smooth[formula] = sign * args[0]
            elif formula.is_Pow and args[0].free_symbols and args[1].free_symbols:
                self._smooth[formula] = (args[0] + _NUDGE) ** args[1]
            else:
                self._smooth[formula] = formula.func(*args)
        return self._smooth.get(formula, formula)

    def step(self, formula: Any) -> int:
        if formula not in self._written:
            self._written[formula] = self._translate(formula)
        return self._written[formula]

    def _translate(self, formula: Any) -> int:
        if formula in self._signs:
            return self._add(SIGN, self.step(self._signs[formula]))
        if formula.is_Symbol:
            return self._add(Op.VARIABLE if formula.name[0] == "v" else Op.DATA, int(formula.name[1:]))
        if not formula.args:
            if not math.isfinite(number := float(formula)):
                raise TypeError(formula)
            return self._add(Op.NUMBER, number)
        if formula.is_Add or formula.is_Mul:
            negated = formula.is_Mul and formula.args[0] == -1
            result, *others = map(self.step, sorted(formula.args[negated:], key=str))
            for other in others:
                result = self._add(Op.ADD if formula.is_Add else Op.MULTIPLY, result, other)
            return self._add(Op.NEGATE, result) if negated else result
        if formula.is_Pow:
            base, exponent = formula.args
            if base == se.E:
                return self._add(Op.EXP, self.step(exponent))
            return self._add(Op.POWER, self.step(base), float(exponent) if exponent.is_Number else self.step(exponent))
        name, argument = type(formula).__name__.lower(), self.step(formula.args[0])
        if name in _RECIPROCALS:
            return self._add(Op.POWER, self._add(_RECIPROCALS[name], argument), -1.0)
        return self._add(_CALLS[name], argument)

    def _add(self, op: int, a: Any, b: Any = None) -> int:
        self.steps.append((op, a, b))
        return len(self.steps) - 1
