"""Machine code for loops over terms, through LLVM. Gathering the inputs and adding up the outputs can cost more than
the arithmetic, so the gather, the formula and the scatter are one loop.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from llvmlite import binding

from gmcg_cli._kernels.machine import prepare_llvm
from gmcg_cli._linalg.jit import Floats, Indices
from gmcg_cli._model.compiled.arithmetic import DECLARATIONS, Block, Value, literal
from gmcg_cli._model.compiled.derivatives import ONE
from gmcg_cli._model.compiled.terms import Canonical, Column, Distinct, Entry, Lookup, Term
from gmcg_cli._model.compiled.trampoline import call_compiled
from gmcg_cli._model.formulas.operations import ON_TABLES, OUTSIDE, Op, partials

_ALWAYS_FINITE = {Op.VARIABLE, Op.NUMBER, Op.DATA, Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATE, Op.SQUARE, Op.ABS}
_MOST_OPTIMISED = 10_000  # instructions in one loop; LLVM's better code takes it more than linear time
_ARGUMENTS = "(ptr %x, ptr %p, ptr %u, double %weight, ptr noalias %out)"
_REGISTER = re.compile(r"%t\d+")
_PRODUCT = re.compile(r"^(%\S+) = fmul double (\S+), (\S+)$", re.MULTILINE)
_ABSORBING_PRODUCT = r"""\1.product = fmul double \2, \3
\1.a = fcmp oeq double \2, 0.0
\1.b = fcmp oeq double \3, 0.0
\1.zero = or i1 \1.a, \1.b
\1 = select i1 \1.zero, double 0.0, double \1.product"""
# `Op.INTERVAL`, by bisection. The table's length stands just before it.
_INTERVAL = """define internal double @interval(ptr %table, double %x) nounwind {
start:
%length.at = getelementptr double, ptr %table, i64 -1
%length = load double, ptr %length.at
%count = fptosi double %length to i64
%last = sub i64 %count, 1
br label %halve
halve:
%low = phi i64 [0, %start], [%low.next, %halve]
%high = phi i64 [%last, %start], [%high.next, %halve]
%sum = add i64 %low, %high
%middle = lshr i64 %sum, 1
%break.at = getelementptr double, ptr %table, i64 %middle
%break = load double, ptr %break.at
%below = fcmp olt double %x, %break
%low.next = select i1 %below, i64 %low, i64 %middle
%high.next = select i1 %below, i64 %middle, i64 %high
%left = sub i64 %high.next, %low.next
%more = icmp sgt i64 %left, 1
br i1 %more, label %halve, label %found
found:
%interval = sitofp i64 %low.next to double
ret double %interval
}"""


@dataclass(frozen=True)
class Loop:
    """For each row of `term`, add each entry of `outputs` to ``out[position[row]]``."""

    term: Term
    outputs: dict[Entry, Indices]
    scale: str | None = None  # for second derivatives: "weight", or "multiplier" (the row's own)


class Program:
    """Functions ``f(x, p, u, weight, out)``, each a list of loops. The code holds the addresses of the loops' arrays,
    and writes only to `out`, so threads can share it.

    The chain rule can meet 0 times infinity, as in sqrt(d x) with a datum d = 0, and a canonical form can overflow
    where the formula does not. A result that is not finite is therefore computed again by a careful copy of the code,
    which follows the terms' plans, and in whose derivatives every product is `Op.TIMES`.
    """

    def __init__(self, functions: dict[str, list[Loop]]) -> None:
        self._arrays: list[Any] = []
        self._engines: list[Any] = []
        self._scratch: dict[str, int] = {}
        self._addresses = self._compile({name: self._write(name, loops) for name, loops in functions.items()})
        self._careful = {
            name: self._write(f"{name}.careful", loops, careful=True)
            for name, loops in functions.items()
            if any(map(_may_meet_infinity, loops))
        }

    def run(self, name: str, size: int, x: Floats, p: Floats, u: Floats | None = None, weight: float = 1.0) -> Floats:
        """`size` outputs. Position `size` takes what belongs to no variable."""
        scratch = self._scratch[name]
        out = np.zeros(scratch + size + 1)[scratch:] if scratch else np.zeros(size + 1)
        if call_compiled(self._addresses[name], x, p, x if u is None else u, weight, out, name in self._careful):
            if (again := f"{name}.careful") not in self._addresses:
                self._addresses |= self._compile({again: self._careful[name]})
            return self.run(again, size, x, p, u, weight)
        return out[:size]

    def _write(self, name: str, loops: list[Loop], careful: bool = False) -> str:
        loops = [loop for loop in loops if loop.outputs]
        shared, writers = _Shared(self._arrays), []
        for group in (list(alike) for _, alike in groupby(loops, lambda loop: loop.term.kind)):
            totals = {entry: shared.reserve(2) if len(group) > 1 else None for entry in _totals(group)}
            writers += [_LoopWriter(shared, loop, careful, totals, last=loop is group[-1]) for loop in group]
        lines, calls = [], []
        for number, writer in enumerate(writers):
            body = writer.body()
            attributes = "noinline optnone" if len(body) > _MOST_OPTIMISED else ""
            lines += [f"define internal void @{name}.{number}{_ARGUMENTS} nounwind {attributes} {{", *body, "}"]
            calls.append(f"call void @{name}.{number}{_ARGUMENTS}")
        self._scratch[name] = shared.scratch
        text = "\n".join([*lines, f"define void @{name}{_ARGUMENTS} nounwind {{", *calls, "ret void", "}"])
        return _PRODUCT.sub(_ABSORBING_PRODUCT, text) if careful and () not in loops[0].outputs else text

    def _compile(self, texts: dict[str, str]) -> dict[str, int]:
        prepare_llvm()
        machine = binding.Target.from_default_triple().create_target_machine(opt=1, jit=True)
        helpers = [_INTERVAL] if any("@interval" in text for text in texts.values()) else []
        module = binding.parse_assembly("\n".join([*DECLARATIONS, *helpers, *texts.values()]))
        module.triple = machine.triple
        self._engines.append(engine := binding.create_mcjit_compiler(module, machine))
        engine.finalize_object()
        return {name: engine.get_function_address(name) for name in texts}


def _slow_operations(term: Term) -> set[int]:
    """All but those of polynomials."""
    found = set()
    for op, _, right in term.outline:
        number = term.data.get(right) if op in (Op.DIVIDE, Op.POWER) else None
        if not (isinstance(number, float) and (op == Op.DIVIDE or (number > 0 and number.is_integer()))):
            found.add(op)
    return found - _ALWAYS_FINITE


def _may_meet_infinity(loop: Loop) -> bool:
    slow = _slow_operations(loop.term)
    if () in loop.outputs:
        return bool(loop.term.canonical and slow & {Op.DIVIDE, Op.POWER})
    return bool(loop.outputs and slow - {Op.SIN, Op.COS})


def _totals(group: list[Loop]) -> list[Entry]:
    """The outputs that all rows of all the loops add to one position."""

    def everywhere(entry: Entry, at: int) -> bool:
        columns = [loop.outputs.get(entry) for loop in group]
        return all(column is not None and column[-1] == at and (column == at).all() for column in columns)

    several = len(group) > 1 or len(group[0].term.rows) > 1
    return [entry for entry, positions in group[0].outputs.items() if several and everywhere(entry, positions[0])]


def _in_out(name: str, position: object) -> str:
    return f"{name} = getelementptr double, ptr %out, i64 {position}"


def _in_scratch(name: str, place: int) -> list[str]:
    return [f"{name}.row = add i64 %row, {place}", _in_out(f"{name}.at", f"{name}.row")]


class _Shared:
    """What the loops of one function have in common. Their scratch space lies just before ``out``."""

    def __init__(self, arrays: list[Any]) -> None:
        self.arrays, self.distinct, self.scratch = arrays, Distinct(), 0
        self.names: dict[str, str] = {}
        self.callers: dict[tuple[int, str], _LoopWriter] = {}  # by the number of rows and the name of the result

    def reserve(self, length: int) -> int:
        self.scratch += length
        return -self.scratch


class _LoopWriter(Block):
    """LLVM text for one loop. A total that runs on through several loops has two places in the scratch space."""

    def __init__(self, shared: _Shared, loop: Loop, careful: bool, totals: dict[Entry, int | None], last: bool) -> None:
        super().__init__(shared.names)
        self._shared, self._length = shared, len(loop.term.rows)
        self._before: list[str] = []
        self._carried: list[str] = []
        self._after: list[str] = []
        self._kept: dict[str, int] = {}
        form = None if careful else loop.term.canonical
        values = [value.text for value in (self._by_recipe(loop, form) if form else self._by_plan(loop))]
        for value, (entry, positions) in zip(values, loop.outputs.items(), strict=True):
            if entry in totals:
                self._add_to_total(positions[0], value, totals[entry], last)
            else:
                self._add_to(self._index(positions), value)
        self._share_calls()

    def body(self) -> list[str]:
        for name, place in self._kept.items():
            self.lines += [*_in_scratch(name, place), f"store double {name}, ptr {name}.at"]
        return [
            *("before:", *self._before, "br label %loop"),
            *("loop:", "%row = phi i64 [0, %before], [%next, %loop]", *self._carried, *self.lines),
            *("%next = add i64 %row, 1", f"%more = icmp ult i64 %next, {self._length}"),
            *("br i1 %more, label %loop, label %after", "after:", *self._after, "ret void"),
        ]

    def keep(self, name: str) -> int:
        """Where this loop leaves a result for later ones."""
        if name not in self._kept:
            self._kept[name] = self._shared.reserve(self._length)
        return self._kept[name]

    def _share_calls(self) -> None:
        """Drop what no output needs, and load what an earlier loop has called: a power line's four flows have one sine.

        Running such loops as one would change the order of their additions.
        """
        needed, lines = set(_REGISTER.findall(" ".join(self._carried))), []
        for line in reversed(self.lines):
            name, _, instruction = line.partition(" = ")
            if _REGISTER.fullmatch(name) and name not in needed:
                continue
            slow = instruction.startswith("call") and "fabs" not in instruction and self._length > 1
            if slow and (caller := self._shared.callers.setdefault((self._length, name), self)) is not self:
                lines += [f"{name} = load double, ptr {name}.at", *reversed(_in_scratch(name, caller.keep(name)))]
            else:
                needed.update(_REGISTER.findall(line))
                lines.append(line)
        self.lines = lines[::-1]

    def _by_recipe(self, loop: Loop, form: Canonical) -> list[Value]:
        results = [form.recipe.results[tuple(sorted(entry))] for entry in loop.outputs]
        values: list[Value] = []
        for op, a, b in form.recipe.steps[: max(results) + 1]:
            if op == Op.VARIABLE:
                values.append(self._variable(loop.term.columns[a]))
            elif op == Op.DATA:
                values.append(self._datum(form.data[a]))
            else:
                values.append(self.rounded(op, *(values[each] if isinstance(each, int) else each for each in (a, b))))
        return [values[k] * self._scale(loop) if loop.scale else values[k] for k in results]

    def _by_plan(self, loop: Loop) -> list[Value]:
        term, plan = loop.term, loop.term.plan
        values = {-1: self.value(0.0)} | {k: self._variable(column) for k, column in enumerate(term.variables)}
        for k, (op, left, right) in enumerate(term.outline):
            if op == Op.NUMBER:
                values[k] = self.value(term.data[k])
            elif op == Op.DATA:
                values[k] = self._datum(term.data[k])
            elif op in ON_TABLES:
                values[k] = self._from_table(op, values[left], values[right], term.tables)
            elif op != Op.VARIABLE:
                values[k] = self.apply(op, values[left], values[right])
        if () in loop.outputs:
            return [values[term.root]]

        slots: dict[int | None, Value] = defaultdict(lambda: self.value(0.0), {ONE: self.value(1.0)})
        for k, (op, left, right) in enumerate(term.outline):
            if left >= 0:
                found = enumerate(partials(op, self.apply, values[left], values[right], values[k]), 1 + 5 * k)
                slots |= {slot: self.value(derivative) for slot, derivative in found if derivative is not None}
        if loop.scale:
            slots[plan.weights] = self._scale(loop)
        for target, a, b in plan.steps[: None if loop.scale else plan.gradient_steps].tolist():
            slots[target] += slots[a] * slots[b]
        return [slots[term.slots.get(tuple(sorted(entry)))] for entry in loop.outputs]

    def _scale(self, loop: Loop) -> Value:
        return Value(self, 1.0, "%weight" if loop.scale == "weight" else self._load("%u", self._index(loop.term.rows)))

    def _datum(self, column: Floats | Lookup) -> Value:
        if isinstance(column, Lookup):
            return Value(self, 1.0, self._load("%p", self._index(column.positions)))
        return Value(self, 1.0, self._load(self._address(column), "%row"))

    def _from_table(self, op: int, a: Value, table: Value, tables: Floats) -> Value:
        start = self.emit(f"fptosi double {table.text} to i64")
        address = self.emit(f"getelementptr double, ptr {self._address(tables)}, i64 {start}")
        if op == Op.INTERVAL:
            return self.result(f"call double @interval(ptr {address}, double {a.text})")
        return Value(self, 1.0, self._load(address, self.emit(f"fptosi double {a.text} to i64")))

    def _variable(self, column: Column) -> Value:
        index = self._index(column.positions)
        if column.positions.max() != OUTSIDE:
            return Value(self, 1.0, self._load("%x", index))
        absent = self.emit(f"icmp eq i64 {index}, {OUTSIDE}")
        value = self._load("%x", self.emit(f"select i1 {absent}, i64 0, i64 {index}"))
        return self.result(f"select i1 {absent}, double {literal(column.outside)}, double {value}")

    def _add_to_total(self, position: int, value: str, place: int | None, last: bool) -> None:
        """By Knuth's exact addition, so that a sum of a million terms is still good to its last digit."""
        total, error = f"%total{len(self._carried)}", f"%error{len(self._carried)}"
        new = self.emit(f"fadd double {total}, {value}")
        taken = self.emit(f"fsub double {new}, {total}")
        kept = self.emit(f"fsub double {new}, {taken}")
        lost = self.emit(f"fsub double {total}, {kept}"), self.emit(f"fsub double {value}, {taken}")
        updated = new, self.emit(f"fadd double {error}, {self.emit(f'fadd double {lost[0]}, {lost[1]}')}")
        for k, (name, following) in enumerate(zip((total, error), updated, strict=True)):
            start = "0.0" if place is None else f"{name}.start"
            self._carried.append(f"{name} = phi double [{start}, %before], [{following}, %loop]")
            if place is not None:
                self._before += [_in_out(f"{name}.at", place + k), f"{start} = load double, ptr {name}.at"]
                self._after.append(f"store double {following}, ptr {name}.at")
        if last:
            self._after += [
                *(_in_out(f"{total}.out", position), f"{total}.old = load double, ptr {total}.out"),
                f"{total}.sum = fadd double {updated[0]}, {updated[1]}",
                *(f"{total}.new = fadd double {total}.old, {total}.sum", f"store double {total}.new, ptr {total}.out"),
            ]

    def _add_to(self, position: str, value: str) -> None:
        address = self.emit(f"getelementptr double, ptr %out, i64 {position}")
        old = self.emit(f"load double, ptr {address}", reuse=False)
        self.lines.append(f"store double {self.emit(f'fadd double {old}, {value}', reuse=False)}, ptr {address}")

    def _load(self, base: str, index: str, kind: str = "double") -> str:
        return self.emit(f"load {kind}, ptr {self.emit(f'getelementptr {kind}, ptr {base}, i64 {index}')}")

    def _address(self, array: Any) -> str:
        array = self._shared.distinct(np.ascontiguousarray(array))
        self._shared.arrays.append(array)
        return f"inttoptr (i64 {array.ctypes.data} to ptr)"

    def _index(self, indices: Indices) -> str:
        """The row's entry of `indices`: computed if they are evenly spaced, else loaded."""
        step = int(indices[1]) - int(indices[0]) if len(indices) > 1 else 0
        last = int(indices[0]) + step * (len(indices) - 1)
        if indices[-1] == last and (indices[1:] - indices[:-1] == step % 2**32).all():
            return self.emit(f"add i64 {self.emit(f'mul i64 %row, {step}')}, {indices[0]}")
        return self.emit(f"zext i32 {self._load(self._address(indices), '%row', 'i32')} to i64")
