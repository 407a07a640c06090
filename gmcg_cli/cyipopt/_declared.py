"""A user's class as a problem for the solver, on the patterns that the class declares."""

from typing import Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._linalg.pattern import compress, compress_symmetric
from gmcg_cli._memory import require_memory
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.discovery import BYTES_PER_ENTRY
from gmcg_cli._model.problem import Problem
from gmcg_cli.cyipopt._callbacks import Evaluations, structure

Entries = tuple[Integers, Integers]  # rows and columns
_NO_ENTRIES = np.zeros(0, np.int64), np.zeros(0, np.int64)


class Declared(Problem):
    """Entries that a structure repeats are added, as in Ipopt. Without `use_hessian`, `hessian` is not to be called."""

    def __init__(self, callbacks: dict[str, Any], x0: Floats, bounds: Box, limits: Box, use_hessian: bool) -> None:
        self.x0, self._use_hessian = x0, use_hessian
        self.lower, self.upper = map(np.array, bounds)
        self.constraint_lower, self.constraint_upper = map(np.array, limits)
        n, m = len(x0), len(self.constraint_lower)
        jacobian = _jacobian_entries(callbacks, m, n) if m else _NO_ENTRIES
        hessian = _hessian_entries(callbacks, n) if use_hessian else _NO_ENTRIES
        self.jacobian_pattern, self._in_jacobian = compress(*jacobian, m, n)
        self.hessian_pattern, self._in_hessian = compress_symmetric(*hessian, n)
        sizes = {"objective": 1, "gradient": n, "constraints": m}
        self._evaluations = Evaluations(callbacks, sizes | {"jacobian": len(jacobian[0]), "hessian": len(hessian[0])})

    def objective(self, x: Floats) -> float:
        return float(self._evaluations.value("objective", x)[0])

    def constraints(self, x: Floats) -> Floats:
        return self._evaluations.value("constraints", x).copy()

    def gradient(self, x: Floats) -> Floats:
        return self._evaluations.derivative("gradient", "objective", x).copy()

    def jacobian(self, x: Floats) -> Floats:
        entries = self._evaluations.derivative("jacobian", "constraints", x)
        return self.jacobian_pattern.gather(self._in_jacobian, entries)

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        return self.hessian_pattern.gather(self._in_hessian, self._evaluations.hessian(x, u, weight))

    def supplied_hessians(self) -> tuple[bool, Flags]:
        return self._use_hessian, np.full(self.m, self._use_hessian)


def _jacobian_entries(callbacks: dict[str, Any], m: int, n: int) -> Entries:
    if "jacobianstructure" in callbacks:
        return structure("jacobianstructure", callbacks["jacobianstructure"](), m, n)
    require_memory(BYTES_PER_ENTRY * m * n, f"without jacobianstructure, a dense Jacobian of {m:,} by {n:,}")
    return np.divmod(np.arange(m * n), n)


def _hessian_entries(callbacks: dict[str, Any], n: int) -> Entries:
    if "hessianstructure" not in callbacks:
        require_memory(BYTES_PER_ENTRY * n * (n + 1) // 2, f"without hessianstructure, a dense Hessian of order {n:,}")
        rows, columns = np.tril_indices(n)
        return rows, columns
    rows, columns = structure("hessianstructure", callbacks["hessianstructure"](), n, n)
    above, below = rows < columns, rows > columns
    mirrored = np.intersect1d(columns[above] * n + rows[above], rows[below] * n + columns[below])
    if len(mirrored):
        i, j = divmod(int(mirrored[0]), n)
        raise InputError(f"hessianstructure has both ({i}, {j}) and ({j}, {i}); give the lower triangle only")
    return rows, columns
