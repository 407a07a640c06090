"""The solver that ``pyomo.environ.SolverFactory`` gives."""

import shutil
import sysconfig
from collections.abc import Iterable, Mapping
from functools import partial
from time import perf_counter
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.repn.plugins.nl_writer import NLWriter

from gmcg_cli._errors import unknown
from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.statuses import SOLVE_RESULTS
from gmcg_cli.pyomo._last_solve import solved
from gmcg_cli.pyomo._problem import PyomoProblem
from gmcg_cli.pyomo._reading import problem_of
from gmcg_cli.pyomo._shared import VERSION, message_of, on_variables, settings_of

_CONDITIONS = {
    "converged": (TerminationCondition.optimal, SolutionStatus.optimal),
    "infeasible": (TerminationCondition.infeasible, SolutionStatus.infeasible),
    "unbounded": (TerminationCondition.unbounded, SolutionStatus.unbounded),
    "iteration_limit": (TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    "time_limit": (TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    "precision_limit": (TerminationCondition.minStepLength, SolutionStatus.stoppedByLimit),
    "stopped": (TerminationCondition.userInterrupt, SolutionStatus.stoppedByLimit),
    "no_progress": (TerminationCondition.internalSolverError, SolutionStatus.error),
    "invalid_start": (TerminationCondition.internalSolverError, SolutionStatus.error),
}
_USED = "options", "options_string", "tee", "logfile", "timelimit", "load_solutions", "suffixes"
_UNUSED = "keepfiles", "solnfile", "report_timing", "warmstart", "select", "io_options", *NLWriter.CONFIG


class Solver(OptSolver):
    def __init__(self, **keywords: Any) -> None:
        super().__init__(**{"type": self.name} | keywords)
        self._capabilities.update({"linear": True, "quadratic_objective": True, "quadratic_constraint": True})
        self._version = (*VERSION, 0)
        self._user_executable = keywords.get("executable")

    def executable(self) -> str | None:
        """No solve runs it. Unless one was set, it is the gmcg command, which also takes Ipopt's arguments."""
        beside_python = shutil.which("gmcg", path=sysconfig.get_path("scripts"))
        return self._user_executable or beside_python or shutil.which("gmcg")

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """The file need not exist, since no solve runs it."""
        self._user_executable = name

    def warm_start_capable(self) -> bool:
        return True

    def has_linear_solver(self, linear_solver: str) -> bool:
        """gmcg has none of Ipopt's."""
        return False

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        tee: bool = False,
        logfile: str | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: Iterable[str] | None = None,
        **about_files: Any,
    ) -> SolverResults:
        began = perf_counter()
        for keyword in about_files.keys() - set(_UNUSED):
            raise unknown("argument of solve", keyword, (*_USED, *_UNUSED))
        passed = [("output_file", logfile), *self.options.items(), *(options or {}).items()]
        passed += self._options_string_to_dict(options_string).items()
        settings, problem = settings_of(self.type, passed, timelimit), problem_of(model)
        answer = solved(model, problem, settings, partial(print, flush=True) if tee else None)
        results = self._results(problem, answer, {*(suffixes or ()), *problem.imports()})
        results.solver.time = perf_counter() - began
        if isinstance(model, IBlock):
            results.solution(0).symbol_map, results.solution(0).default_variable_value = results._smap, None
            if load_solutions:
                model.load_solution(results.solution(0))
        else:
            if not hasattr(model, "solutions"):  # only a whole model begins with them
                model.solutions = ModelSolutions(model)
            if load_solutions:
                model.solutions.load_from(results)
                results.solution.clear()
        if answer.outcome.status == "stopped":
            raise KeyboardInterrupt
        return results

    def _results(self, problem: PyomoProblem, answer: Answer, wanted: set[str]) -> SolverResults:
        """A failure's status is a warning, because Pyomo refuses to load the point after an error."""
        results, outcome, solution = SolverResults(), answer.outcome, Solution()
        about, solver = results.problem, results.solver
        about.number_of_variables, about.number_of_constraints = problem.n, problem.m
        about.number_of_objectives, about.sense = len(problem.goals), maximize if problem.maximises else minimize
        solver.name, solver.id, solver.iterations = "gmcg", SOLVE_RESULTS[outcome.status], outcome.work.nit
        solver.status = SolverStatus.ok if outcome.status == "converged" else SolverStatus.warning
        solver.termination_condition, solution.status = _CONDITIONS[outcome.status]
        solver.message = solution.message = message_of(answer)
        solver.termination_message = outcome.explain().replace("\n", "\n    ")  # Pyomo writes it into YAML as it is
        solver.error_rc = 0
        if problem.goals and outcome.status == "converged":  # a feasible point bounds the optimum from one side
            setattr(about, "lower_bound" if problem.maximises else "upper_bound", answer.objective)

        entries = [{"Value": value} for value in outcome.x.tolist()]
        for name, values in on_variables(answer, wanted).items():
            for i, value in values:
                entries[i][name] = value
        results._smap, results._smap_id = SymbolMap(), None
        _enter(results._smap, solution.variable, "v", problem.variables, entries)
        objectives = [{"Value": answer.objective} for _ in problem.goals]
        _enter(results._smap, solution.objective, "o", problem.goals, objectives)
        if "dual" in wanted:
            _enter(results._smap, solution.constraint, "c", problem.rows, [{"Dual": u} for u in answer.duals.tolist()])
        results.solution.insert(solution)
        return results


def _enter(symbols: SymbolMap, table: dict[str, Any], letter: str, items: list[Any], entries: list[Any]) -> None:
    labels = [f"{letter}{i}" for i in range(len(items))]
    symbols.addSymbols(zip(items, labels, strict=True))
    table.update(zip(labels, entries, strict=True))
