"""The solver that the `SolverFactory` of ``pyomo.contrib.solver`` gives."""

import io
from collections.abc import Sequence
from datetime import UTC, datetime
from time import perf_counter
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig
from pyomo.core.staleflag import StaleFlagManager

from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.run import Source, run
from gmcg_cli._linalg.jit import Floats
from gmcg_cli.pyomo._problem import PyomoProblem
from gmcg_cli.pyomo._reading import problem_of
from gmcg_cli.pyomo._shared import VERSION, message_of, on_variables, settings_of

_CONDITIONS = {
    "converged": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.locallyInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
    "precision_limit": TerminationCondition.minStepLength,
    "stopped": TerminationCondition.interrupted,
    "no_progress": TerminationCondition.error,
    "invalid_start": TerminationCondition.error,
}
_STATUSES = {"converged": SolutionStatus.optimal, "infeasible": SolutionStatus.infeasible}


class Solver(SolverBase):
    CONFIG = IpoptConfig()  # so that what is written for Ipopt is accepted

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """gmcg has none of Ipopt's."""
        return False

    def solve(self, model: Any, **keywords: Any) -> Results:
        began, results, log = perf_counter(), Results(), io.StringIO()
        results.timing_info.start_timestamp = datetime.now(UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        settings = settings_of(self.name, config.solver_options.value().items(), config.time_limit)
        if config.writer_config.scale_model:  # for Ipopt, the writer applies the suffix whatever the options say
            settings.given["nlp_scaling_method"] = "user-scaling"

        def write(text: str) -> None:
            for stream in (log, *config.tee):
                print(text, file=stream, flush=True)

        problem = problem_of(model)
        answer = run(Source(problem, problem.scales), settings, write)
        status = answer.outcome.status
        results.solver_name, results.solver_version, results.solver_config = self.name, VERSION, config
        results.termination_condition = _CONDITIONS[status]
        results.solution_status = _STATUSES.get(status, SolutionStatus.unknown)
        results.incumbent_objective = answer.objective if status == "converged" and problem.goals else None
        results.solution_loader, results.solver_log = _Loader(model, problem, answer), log.getvalue()
        results.extra_info.iteration_count = answer.outcome.work.nit
        results.extra_info.solver_message = message_of(answer)
        results.extra_info.explanation = answer.outcome.explain()
        if config.raise_exception_on_nonoptimal_result and status not in ("converged", "stopped"):
            raise NoOptimalSolutionError(f"{NoOptimalSolutionError.default_message}\n{answer.outcome.explain()}")
        if config.load_solutions:
            results.solution_loader.load_solution()
        if status == "stopped":
            raise KeyboardInterrupt
        results.timing_info.timer, results.timing_info.wall_time = (
            config.timer or HierarchicalTimer(),
            perf_counter() - began,
        )
        return results


class _Loader(SolutionLoader):
    def __init__(self, model: Any, problem: PyomoProblem, answer: Answer) -> None:
        self._pyomo_model, self._variables, self._rows, self._answer = model, problem.variables, problem.rows, answer

    def get_number_of_solutions(self) -> int:
        return 1

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        StaleFlagManager.mark_all_as_stale()
        super().load_vars(vars_to_load)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._variables, self._answer.outcome.x, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(_chosen(self._rows, self._answer.duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._variables, self._answer.reduced_costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        if "dual" in suffixes:
            suffixes["dual"].update(self.get_duals())
        for name, values in on_variables(self._answer, suffixes).items():
            suffixes[name].update((self._variables[i], value) for i, value in values)


def _chosen(items: list[Any], values: Floats, wanted: Sequence[Any] | None) -> ComponentMap:
    """Those that the solve did not see are left out."""
    found = ComponentMap(zip(items, values.tolist(), strict=True))
    return found if wanted is None else ComponentMap((item, found[item]) for item in wanted if item in found)
