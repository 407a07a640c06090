"""A^T A, the preconditioner for constraints as ill-conditioned as second differences."""

import numpy as np

from gmcg_cli._linalg.definite import DefiniteGram
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import Pattern, identity
from gmcg_cli._memory import TooLarge


class NormalMatrix:
    """It is analysed only when first needed."""

    def __init__(self) -> None:
        self._fits: bool | None = None

    def prepare(self, jacobian: Pattern) -> bool:
        """False if its factor does not fit in memory, and CG must do without."""
        if self._fits is None:
            by_variable, self._source = jacobian.transpose()
            try:
                self._gram, self._fits = DefiniteGram(identity(jacobian.height), by_variable), True
            except TooLarge:
                self._fits = False
        return self._fits

    def factor(self, jacobian: Pattern, a: Floats, compliance: Floats, diagonal: Floats) -> None:
        """Add just enough more to the diagonal if the constraints are dependent."""
        lengths = jacobian.times(a**2, compliance)
        lengths[lengths == 0] = lengths.max() or 1.0
        for share in (0.0, *10.0 ** np.arange(-14, 1, 2)):
            self._gram.assemble(diagonal + share * lengths, a[self._source], compliance)
            if self._gram.factor(0.0):
                break

    def solve(self, r: Floats) -> Floats:
        return self._gram.solve(r.copy())
