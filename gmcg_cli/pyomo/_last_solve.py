"""A model's last solve, kept on the model with the values that its Params had."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.log import Writer
from gmcg_cli._ipopt.run import Source, run
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.scaled import Scaled, Scales
from gmcg_cli.pyomo._parameters import number
from gmcg_cli.pyomo._problem import PyomoProblem

if TYPE_CHECKING:
    from gmcg_cli._solver.sensitivity.derivatives import Derivatives

_KEY = "_gmcg_last_solve"


class LastSolve:
    def __init__(self, problem: PyomoProblem, answer: Answer) -> None:
        self.problem, self.answer = problem, answer
        self._numbers = [number(each) for each in problem.inner]

    def __reduce__(self) -> tuple[Any, ...]:
        """A clone or a pickle of the model has None in its place."""
        return type(None), ()

    def values(self, parameters: list[Any]) -> Floats:
        """Of Params and fixed variables, as they were. Those that the solve did not know have their present ones."""
        return np.array([self._known[id(each)] if id(each) in self._known else number(each) for each in parameters])

    @cached_property
    def derivatives(self) -> "Derivatives":
        """A variable that only dropped terms have is held for the solve, but nothing determines it.

        A row that had no variable was left out of the solve. It may get one, or stop holding, as a Param changes.
        """
        from gmcg_cli._solver.sensitivity.derivatives import Derivatives  # a solve should not wait for its kernels

        view, outcome = self.problem.at(self.problem.p), self.answer.outcome
        view.lower, view.upper = np.where(view.dropped, -np.inf, view.lower), np.where(view.dropped, np.inf, view.upper)
        (low, high), c = view.stated_limits, view.constraints(outcome.x)
        was_left_out = (view.constraint_lower != low) | (view.constraint_upper != high)
        view.constraint_lower = np.where(was_left_out & ((low == high) | (c < low)), c, low)
        view.constraint_upper = np.where(was_left_out & ((low == high) | (c > high)), c, high)
        is_turned = self.answer.problem.maximises != view.maximises
        problem = Scaled(view, Scales(objective=-1.0)) if is_turned else view
        return Derivatives(problem, outcome.x, outcome.u, outcome.z * ~view.dropped)

    @cached_property
    def _known(self) -> dict[int, float]:
        in_p = dict(zip(map(id, self.problem.parameters), self.problem.p.tolist(), strict=False))
        return in_p | dict(zip(map(id, self.problem.inner), self._numbers, strict=True))


def solved(model: Any, problem: PyomoProblem, settings: Settings, screen: Writer | None) -> Answer:
    answer = run(Source(problem, problem.scales), settings, screen)
    vars(model)[_KEY] = LastSolve(problem, answer)
    return answer


def forget(model: Any) -> None:
    """As a new solve begins, which may not get as far as a run."""
    vars(model).pop(_KEY, None)


def last_solve(model: Any, asker: str) -> LastSolve:
    """One that converged."""
    if (last := getattr(model, "__dict__", {}).get(_KEY)) is None:
        raise InputError(
            f"{asker}() needs a solution, but this model has not been solved in this process, or its last solve raised "
            'an error; import gmcg_cli.pyomo and call SolverFactory("gmcg").solve(model) first'
        )
    if (status := last.answer.outcome.status) != "converged":
        raise InputError(f"{asker}() needs a solution, but the model's last solve failed: it ended as {status}")
    if not last.problem.n:
        raise InputError(f"{asker}() needs a variable that was solved for, but all of this model's were fixed")
    return last
