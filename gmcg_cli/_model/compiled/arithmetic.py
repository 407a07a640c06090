"""Arithmetic that writes LLVM text. Constants are folded, and an instruction that was written before is reused."""

import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmcg_cli._model.formulas.operations import Op, compute

_INTRINSICS = {Op.SIN: "sin", Op.COS: "cos", Op.EXP: "exp", Op.LOG: "log", Op.SQRT: "sqrt", Op.ABS: "fabs"}
_INTRINSICS[Op.FLOOR] = "floor"
_PAIRS = {Op.POWER: "llvm.pow.f64", Op.MIN: "llvm.minimum.f64", Op.MAX: "llvm.maximum.f64", Op.ATAN2: "atan2"}
_LIBRARY = "expm1 log1p tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
_CALLS = {
    **{op: f"llvm.{name}.f64" for op, name in _INTRINSICS.items()},
    **{Op[name.upper()]: name for name in _LIBRARY.split()},
    **_PAIRS,
}
_TESTS = {Op.LESS: "olt", Op.AT_MOST: "ole", Op.EQUAL: "oeq"}
_MOST_BY_PRODUCTS = 64  # the largest exponent
_FACTOR_RANGE = 1e150  # a factor is carried along only within it, so that the product of two cannot overflow

SIGN = -1  # an operation for `Block.rounded` alone: -1 for a negative number, else 1
DECLARATIONS = [
    f"declare double @{name}({'double, double' if op in _PAIRS else 'double'}) nounwind willreturn memory(none)"
    for op, name in _CALLS.items()
]


def literal(value: float) -> str:
    return "0x" + struct.pack(">d", value).hex()


@dataclass(slots=True)
class Value:
    """A factor times a register, or the factor alone. Signs and constants thus cost no instruction until a sum."""

    block: "Block"
    factor: float
    register: str = ""

    @property
    def text(self) -> str:
        if not self.register:
            return literal(self.factor)
        if self.factor == 1:
            return self.register
        if self.factor == -1:
            return self.block.emit(f"fneg double {self.register}")
        return self.block.emit(f"fmul double {self.register}, {literal(self.factor)}")

    def scaled(self, factor: float) -> "Value":
        return Value(self.block, factor, self.register)

    def __neg__(self) -> "Value":
        return self.scaled(-self.factor)

    def __add__(self, other: Any) -> "Value":
        a, b = self, self.block.value(other)
        if a.register < b.register:  # one order, so that a - b and b - a share a register
            a, b = b, a
        if a.register == b.register:
            return a.scaled(a.factor + b.factor) if a.factor + b.factor else Value(self.block, 0.0)
        if not b.factor:
            return a
        common = a.factor if b.register and abs(a.factor) == abs(b.factor) else math.copysign(1.0, a.factor)
        operation = "fadd" if b.factor / common > 0 else "fsub"
        first, second = a.scaled(a.factor / common).text, b.scaled(abs(b.factor / common)).text
        return Value(self.block, common, self.block.emit(f"{operation} double {first}, {second}"))

    def __mul__(self, other: Any) -> "Value":
        a, b = self, self.block.value(other)
        if not (a.factor and b.factor):
            return Value(self.block, 0.0)
        factor = a.factor * b.factor
        if (a.register or b.register) and not 1 / _FACTOR_RANGE < abs(factor) < _FACTOR_RANGE:
            return self.block.result(f"fmul double {a.text}, {b.text}")
        if not (a.register and b.register):
            return Value(self.block, factor, a.register or b.register)
        first, second = sorted((a.register, b.register))
        return Value(self.block, factor, self.block.emit(f"fmul double {first}, {second}"))

    def __sub__(self, other: Any) -> "Value":
        return self + -other

    def __rsub__(self, other: Any) -> "Value":
        return -self + other

    def __rtruediv__(self, other: Any) -> "Value":
        return self.block.apply(Op.DIVIDE, 1.0, self) * other

    __radd__, __rmul__ = __add__, __mul__


class Block:
    """Straight-line code. Blocks that share their `names` give one name to one result."""

    def __init__(self, names: dict[str, str]) -> None:
        self.lines: list[str] = []
        self._names = names
        self._written: set[str] = set()

    def emit(self, instruction: str, reuse: bool = True) -> str:
        name = self._names.setdefault(instruction, f"%t{len(self._names)}") if reuse else f"%once{len(self.lines)}"
        if name not in self._written:
            self._written.add(name)
            self.lines.append(f"{name} = {instruction}")
        return name

    def result(self, instruction: str) -> Value:
        return Value(self, 1.0, self.emit(instruction))

    def value(self, operand: Any) -> Value:
        return operand if isinstance(operand, Value) else Value(self, float(operand))

    def rounded(self, op: int, first: Any, second: Any = None) -> Value:
        """As `apply`, but rounded here and now: nothing is folded, and only a sign is carried along."""
        if op == SIGN:
            negative = self.emit(f"fcmp olt double {first.text}, 0.0")
            return self.result(f"select i1 {negative}, double -1.0, double 1.0")
        value = self.value(first) if op == Op.NUMBER else self.apply(op, first, second)
        return value if value.register and abs(value.factor) == 1 else Value(self, 1.0, value.text)

    def apply(self, op: int, first: Any, second: Any = None) -> Value:
        a, b = self.value(first), self.value(0.0 if second is None else second)
        if not (a.register or b.register):
            with np.errstate(all="ignore"):
                return Value(self, float(compute(op, a.factor, b.factor)))
        match op:
            case Op.ADD:
                return a + b
            case Op.SUBTRACT:
                return a - b
            case Op.MULTIPLY | Op.TIMES:
                return a * b
            case Op.NEGATE:
                return -a
            case Op.SQUARE:
                return a * a
            case Op.DIVIDE if not b.register and abs(math.frexp(b.factor)[0]) == 0.5:
                return a * (1 / b.factor)
            case Op.DIVIDE:
                return self.result(f"fdiv double {a.text}, {b.text}")
            case Op.POWER if not b.register:
                return self._power(a, b.factor)
            case Op.SIN if a.factor < 0:
                return -self.apply(op, -a)
            case Op.COS if a.factor < 0:
                return self.apply(op, -a)
            case Op.ATAN2:  # adding 0 mends the -0 that b - a gives when it is computed as -(a - b)
                return self._call(op, self.result(f"fadd double {a.text}, 0.0"), b)
            case Op.WHEN:
                holds = self.emit(f"fcmp une double {a.text}, 0.0")
                return self.result(f"select i1 {holds}, double {b.text}, double 0.0")
            case Op.LESS | Op.AT_MOST | Op.EQUAL:
                holds = self.emit(f"fcmp {_TESTS[Op(op)]} double {a.text}, {b.text}")
                return self.result(f"select i1 {holds}, double 1.0, double 0.0")
        return self._call(op, a, b)

    def _call(self, op: int, a: Value, b: Value) -> Value:
        arguments = f"double {a.text}, double {b.text}" if op in _PAIRS else f"double {a.text}"
        return self.result(f"call double @{_CALLS[Op(op)]}({arguments})")

    def _power(self, base: Value, exponent: float) -> Value:
        """Whole powers by multiplication. b^p, b^(p-1) and b^(p-2) share one call of pow."""
        if exponent < 0:
            return 1 / self._power(base, -exponent)
        if exponent in (0, 1):
            return base if exponent else self.value(1.0)
        if exponent == 0.5:
            return self.apply(Op.SQRT, base)
        if not 1 < exponent <= _MOST_BY_PRODUCTS:
            return self._call(Op.POWER, base, self.value(exponent))
        part = exponent - math.floor(exponent) or exponent // 2
        return self._power(base, part) * self._power(base, exponent - part)
