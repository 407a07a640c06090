"""Call generated code on arrays. ctypes needs longer to find their addresses than a small problem needs to run."""

from gmcg_cli._kernels.source import call_address
from gmcg_cli._linalg.jit import Floats, kernel


@kernel
def call_compiled(address: int, x: Floats, p: Floats, u: Floats, weight: float, out: Floats, watch: bool) -> bool:
    """With `watch`, True if an output but the last is not finite."""
    call_address(address, (x.ctypes.data, p.ctypes.data, u.ctypes.data, weight, out.ctypes.data))
    found = False
    for i in range(len(out) - 1 if watch else 0):
        found |= out[i] - out[i] != 0
    return found
