"""The end of a run, in the model's own units and sign."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gmcg_cli import __version__
from gmcg_cli._linalg.jit import Floats, Integers
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.outcome import Outcome

WIDTH = 79  # of a line of text


@dataclass(frozen=True)
class Answer:
    """A multiplier is the rate at which the optimum, in the model's sign, grows with its limit."""

    problem: Problem
    outcome: Outcome
    only_acceptable: bool = False  # it converged by `acceptable_tol`, and not by `tol`
    interrupted: bool = False  # its status is "stopped" because of Ctrl-C, and not of a callback

    @property
    def objective(self) -> float:
        return self.problem.sign * self.outcome.objective + 0.0

    @property
    def summary(self) -> str:
        ending = f"{self.outcome.status} after {self.outcome.work.nit} iterations"
        return f"gmcg {__version__}, {ending}, objective {self.objective:.10g}"

    @property
    def message(self) -> str:
        return "\n".join([self.summary, *textwrap.wrap(self.outcome.message, WIDTH, break_long_words=False)])

    @property
    def duals(self) -> Floats:
        return -self.problem.sign * self.outcome.u + 0.0

    @property
    def reduced_costs(self) -> Floats:
        return -self.problem.sign * self.outcome.z + 0.0

    def bound_multipliers(self) -> Iterator[tuple[str, Integers, Floats]]:
        """For each side: Ipopt's suffix, the variables that have such a bound, and their multipliers."""
        problem, z = self.problem, self.outcome.z
        for name, limits, part in (
            ("ipopt_zL_out", problem.lower, np.minimum),
            ("ipopt_zU_out", problem.upper, np.maximum),
        ):
            if len(bounded := np.flatnonzero(np.isfinite(limits))):
                yield name, bounded, -problem.sign * part(z[bounded], 0.0) + 0.0
