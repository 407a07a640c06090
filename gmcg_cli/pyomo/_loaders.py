"""What a result of the new interface loads into the model, and when there is nothing to load."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import solution_loader
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.core import Suffix, TraversalStrategy
from pyomo.core.staleflag import StaleFlagManager

from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._linalg.jit import Floats
from gmcg_cli.pyomo._problem import PyomoProblem
from gmcg_cli.pyomo._shared import on_variables

# Pyomo 6.10.1 renamed the class, and its `get_primals` to `get_vars`.
_Base: Any = getattr(solution_loader, "SolutionLoader", None) or solution_loader.SolutionLoaderBase


class Loader(_Base):
    def __init__(self, model: Any, problem: PyomoProblem, answer: Answer) -> None:
        self._pyomo_model, self._variables, self._rows, self._answer = model, problem.variables, problem.rows, answer

    def get_number_of_solutions(self) -> int:
        return 1

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        StaleFlagManager.mark_all_as_stale()
        super().load_vars(vars_to_load)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._variables, self._answer.outcome.x, vars_to_load)

    get_primals = get_vars

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(_chosen(self._rows, self._answer.duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._variables, self._answer.reduced_costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        """All are cleared. Of those that share a name, the outermost is filled."""
        outermost: dict[str, Any] = {}
        from_outside = TraversalStrategy.BreadthFirstSearch
        for suffix in self._pyomo_model.component_objects(Suffix, active=True, descent_order=from_outside):
            if suffix.import_enabled():
                suffix.clear()
                outermost.setdefault(suffix.local_name, suffix)
        if "dual" in outermost:
            outermost["dual"].update(self.get_duals())
        for name, values in on_variables(self._answer, outermost).items():
            outermost[name].update((self._variables[i], value) for i, value in values)


class NoSolution(_Base):
    def __init__(self, model: Any, reason: str) -> None:
        self._pyomo_model, self._reason = model, reason

    def get_number_of_solutions(self) -> int:
        return 0

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise NoSolutionError(self._reason)

    get_vars = get_primals = get_duals = get_reduced_costs = _refuse


def _chosen(items: list[Any], values: Floats, wanted: Sequence[Any] | None) -> ComponentMap:
    """Those that the solve did not see are left out."""
    found = ComponentMap(zip(items, values.tolist(), strict=True))
    return found if wanted is None else ComponentMap((item, found[item]) for item in wanted if item in found)
