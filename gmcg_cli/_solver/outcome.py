"""How a run ended, and what it cost."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from gmcg_cli._linalg.jit import Floats

# The order is `minimize`'s numeric status: add to the end only.
MESSAGES = {
    "converged": "The norms of the constraints and of the Lagrangian's gradient are both at most delta.",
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
    """Ends a run with the status given as its argument."""


@dataclass
class Work:
    """The paper's counts, the largest factor, and seconds by activity."""

    nit: int = 0
    nfv: int = 0
    ngr: int = 0
    ncg: int = 0
    factor_nonzeros: int | None = None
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


@dataclass(frozen=True)
class Outcome:
    status: str
    x: "Floats"
    u: "Floats"
    objective: float
    gradient: "Floats"  # of F
    constraint_norm: float
    gradient_norm: float
    work: Work
    cpu: float
    wall: float
