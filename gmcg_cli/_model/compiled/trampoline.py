"""Call generated code on arrays. ctypes needs longer to find their addresses than a small problem needs to run."""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from gmcg_cli._linalg.jit import Floats, kernel


def _signature_and_code(context: Any, address: Any, x: Any, p: Any, u: Any, weight: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return numba.void(address, x, p, u, weight, out), generate


_call = intrinsic(_signature_and_code)


@kernel
def call_compiled(address: int, x: Floats, p: Floats, u: Floats, weight: float, out: Floats, watch: bool) -> bool:
    """With `watch`, True if an output but the last is not finite."""
    _call(address, x.ctypes.data, p.ctypes.data, u.ctypes.data, weight, out.ctypes.data)
    found = False
    for i in range(len(out) - 1 if watch else 0):
        found |= out[i] - out[i] != 0
    return found
