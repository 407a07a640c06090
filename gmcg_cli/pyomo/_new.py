"""The solver that the `SolverFactory` of ``pyomo.contrib.solver`` gives."""

import io
from datetime import UTC, datetime
from time import perf_counter
from typing import Any

from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.contrib.solver.solvers.ipopt import IpoptConfig

from gmcg_cli._ipopt.settings import Settings
from gmcg_cli.pyomo._last_solve import solved
from gmcg_cli.pyomo._loaders import Loader, NoSolution
from gmcg_cli.pyomo._problem import PyomoProblem
from gmcg_cli.pyomo._reading import problem_of
from gmcg_cli.pyomo._shared import VERSION, message_of, settings_of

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


class ProvenInfeasible(InfeasibleConstraintException, NoOptimalSolutionError, NoSolutionError):
    """The first is what Pyomo's writer raises, and the others are what its Ipopt interface makes of that."""


class Solver(SolverBase):
    CONFIG = IpoptConfig()  # so that what is written for Ipopt is accepted

    def __getstate__(self) -> dict[str, Any]:
        self.config.value()  # Pyomo's settings change their class when first read, which must not be while pickling
        return self.__dict__

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION

    def has_linear_solver(self, linear_solver: str) -> bool:
        """gmcg has none of Ipopt's."""
        return False

    def solve(self, model: Any, **keywords: Any) -> Results:
        began, results = perf_counter(), Results()
        results.timing_info.start_timestamp = datetime.now(UTC)
        config = self.config(value=keywords, preserve_implicit=True)
        results.solver_name, results.solver_version, results.solver_config = self.name, VERSION, config
        settings = settings_of(self.name, config.solver_options.value().items(), config.time_limit)
        if config.writer_config.scale_model:  # for Ipopt, the writer applies the suffix whatever the options say
            settings.given["nlp_scaling_method"] = "user-scaling"
        try:
            problem = problem_of(model)
        except InfeasibleConstraintException as error:
            if config.raise_exception_on_nonoptimal_result or config.load_solutions:
                raise ProvenInfeasible(str(error)) from None
            _enter_infeasible(results, model, str(error))
        else:
            _solve_into(results, model, problem, settings)
        results.timing_info.timer = config.timer or HierarchicalTimer()
        results.timing_info.wall_time = perf_counter() - began
        return results


def _solve_into(results: Results, model: Any, problem: PyomoProblem, settings: Settings) -> None:
    config, log = results.solver_config, io.StringIO()

    def write(text: str) -> None:
        for stream in (log, *config.tee):
            print(text, file=stream, flush=True)

    answer = solved(model, problem, settings, write)
    status = answer.outcome.status
    results.termination_condition = _CONDITIONS[status]
    results.solution_status = _STATUSES.get(status, SolutionStatus.unknown)
    results.incumbent_objective = answer.objective if status == "converged" and problem.goals else None
    results.solution_loader, results.solver_log = Loader(model, problem, answer), log.getvalue()
    results.extra_info.iteration_count = answer.outcome.work.nit
    results.extra_info.solver_message = message_of(answer)
    results.extra_info.explanation = answer.outcome.explain()
    if config.raise_exception_on_nonoptimal_result and status not in ("converged", "stopped"):
        raise NoOptimalSolutionError(f"{NoOptimalSolutionError.default_message}\n{answer.outcome.explain()}")
    if config.load_solutions:
        results.solution_loader.load_solution()
    if status == "stopped":
        raise KeyboardInterrupt


def _enter_infeasible(results: Results, model: Any, reason: str) -> None:
    """For a model that needs no run to tell."""
    results.termination_condition = TerminationCondition.provenInfeasible
    results.solution_status = SolutionStatus.noSolution
    results.solution_loader, results.solver_log = NoSolution(model, reason), ""
    results.extra_info.iteration_count = 0
    results.extra_info.solver_message = results.extra_info.explanation = reason
