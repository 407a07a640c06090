"""How a run ended, and what it cost."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from gmcg_cli._linalg.jit import Floats

# The order is `minimize`'s numeric status: add to the end only.
MESSAGES = {
    "converged": "The constraints hold and the Lagrangian's gradient vanishes, to the tolerance delta.",
    "iteration_limit": "The iteration limit was reached. Raise max_iter, or start nearer a solution.",
    "time_limit": "The time limit was reached. Raise time_limit, or supply exact sparse derivatives.",
    "infeasible": (
        "The constraints are violated and no nearby point violates them less. "
        "Check that they can hold together, or try another start."
    ),
    "unbounded": "The objective falls without limit along the iterates. Look for a missing constraint or a wrong sign.",
    "invalid_start": (
        "A function or derivative is NaN or infinite at the start. Start inside the domain of every function."
    ),
    "no_progress": (
        "No step improves on this point. Check the derivatives, rescale the problem, or try another start or method."
    ),
    "precision_limit": (
        "The remaining error is as small as rounding allows, but above delta. Raise delta, or rescale the problem."
    ),
    "stopped": "The callback asked to stop.",
}


class Stop(Exception):
    """Ends a run with the status given as its argument. A second argument replaces the status's message."""


@dataclass
class Work:
    """The paper's counts, the largest factor, and seconds by activity."""

    nit: int = 0
    nfv: int = 0
    ngr: int = 0
    ncg: int = 0
    factor_nonzeros: int | None = None
    claim: tuple[bool, str] | None = None  # another solver's own verdict, and its word for it
    seconds: dict[str, float] = field(default_factory=lambda: {"evaluation": 0.0, "factorisation": 0.0, "cg": 0.0})


class Progress(NamedTuple):
    """An iterate, as a log or a callback sees it."""

    nit: int
    x: "Floats"
    objective: float
    constraint_norm: float
    gradient_norm: float
    step: float | None
    ncg: int
    complementarity: float
    u: "Floats"
    z: "Floats | None"


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    x: "Floats"
    u: "Floats"
    z: "Floats"
    objective: float
    gradient: "Floats"  # of F
    constraint_norm: float
    gradient_norm: float
    complementarity: float
    second_order: bool | None  # whether x passed `auto`'s check for negative curvature; None if it was not checked
    n: int  # the variables that are not fixed
    work: Work
    cpu: float
    wall: float
    account: str = ""  # of a failure

    def explain(self) -> str:
        """What went wrong and where to look. A run that did not fail gets one line."""
        return self.account or f"{self.status}: {self.message}"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `outcome` is the last iterate's, with the status "stopped"."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__()
        self.outcome = outcome
