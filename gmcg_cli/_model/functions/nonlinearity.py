"""What a Jacobian says of its Hessian: a row can curve only in the variables whose entries are not constant."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.user_functions import Part

LONG_ROW = 100  # entries that change. A longer row is more likely a sum of small terms than dense in them all.


class Nonlinearity:
    """Of parts with given first derivatives. An entry changes if it differs between the start, `nearby` and x."""

    def __init__(self, parts: list[Part], start: Floats, nearby: Floats) -> None:
        self._parts, self._start, self._nearby = parts, start, nearby

    def is_linear(self, x: Floats) -> bool:
        return not self._changing(x).nnz

    def pairs(self, x: Floats) -> tuple[Any, bool]:
        """The pairs of variables whose entries change in one row, and whether no row was left out as too long."""
        changing = self._changing(x)
        is_short = np.diff(changing.indptr) <= LONG_ROW
        short = changing[np.flatnonzero(is_short)]
        return short.T @ short, bool(is_short.all())

    def _changing(self, x: Floats) -> Any:
        at_start, near_start = self._first_two
        return (near_start != at_start) + (self._jacobian(x) != at_start)

    @cached_property
    def _first_two(self) -> tuple[Any, Any]:
        return self._jacobian(self._start), self._jacobian(self._nearby)

    def _jacobian(self, x: Floats) -> Any:
        return sparse.vstack([part.jacobian(x) for part in self._parts], format="csr")
