"""gmcg run"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gmcg_cli._cli.flags import ConfigFile, Format, format_name, one_size, setting
from gmcg_cli._errors import InputError

if TYPE_CHECKING:
    from gmcg_cli._harness.plan import Job
    from gmcg_cli._harness.runner import RecordedRun
    from gmcg_cli._model.problem import Problem

_PROBLEM = "One that gmcg problems lists, my_problem.py, model.nl, cutest:NAME or cutest:NAME:ARG."
_METHOD = "auto, bp, gmcg, cg, ipopt, uno, slsqp, trust-constr or my_solver.py. Default: gmcg for 1 to 18, else auto."
_HESSIAN = "exact, differences or limited-memory. Default: differences for bp, gmcg and cg, else exact."
_SOLUTION = "Save x and the multipliers, with names, as .npz, .csv or .json. Ctrl-C saves the last iterate."


def run(
    problem: Annotated[str | None, typer.Option(metavar="P", help=_PROBLEM)] = None,
    n: Annotated[
        str | None, typer.Option("--n", metavar="N", help="At most this many variables. Default: 100.")
    ] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help=_METHOD)] = None,
    config: ConfigFile = None,
    start: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a saved solution, multipliers included.")
    ] = None,
    solution: Annotated[Path | None, typer.Option(metavar="FILE", help=_SOLUTION)] = None,
    form: Format = "table",
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every iteration.")] = False,
    check_derivatives: Annotated[
        bool, typer.Option("--check-derivatives", help="First compare the derivatives with differences.")
    ] = False,
    rho: Annotated[
        str | None, setting("R", "The weight of A A^T in B, for bp, gmcg and cg. Default: the paper's.")
    ] = None,
    sigma: Annotated[str | None, setting("S", "The weight of |c|_1 in the merit function. Default: 0.15.")] = None,
    beta: Annotated[str | None, setting("B", "The factor that shortens a step. Default: 0.5.")] = None,
    epsilon: Annotated[str | None, setting("E", "Armijo's constant. Default: 1e-4.")] = None,
    omega_max: Annotated[str | None, setting("W", "The loosest CG tolerance. Default: 0.9.")] = None,
    delta: Annotated[str | None, setting("D", "The stopping test's tolerance. Default: 1e-6.")] = None,
    max_iter: Annotated[str | None, setting("K", "The iteration limit. Default: 1000.")] = None,
    time_limit: Annotated[str | None, setting("T", "The time limit in seconds. Default: none.")] = None,
    hessian: Annotated[str | None, setting("H", _HESSIAN)] = None,
) -> None:
    """Solve one problem with one method."""
    from gmcg_cli._cli.signals import interrupt_on_sigterm
    from gmcg_cli._cli.terminal import say, working

    form = format_name(form)
    flags = {"rho": rho, "sigma": sigma, "beta": beta, "epsilon": epsilon, "omega_max": omega_max, "delta": delta}
    job = _job(problem, n, method, config, flags | {"max_iter": max_iter, "time_limit": time_limit, "hessian": hessian})
    if solution and solution.is_dir():
        raise InputError(f"cannot write {solution}: it is a folder")
    from gmcg_cli._api.solution_files import read_start
    from gmcg_cli._cli.log import iteration_log
    from gmcg_cli._harness.runner import InterruptedRun, Runner

    runner = Runner()
    with working(f"Building problem {job.problem}"):
        built = runner.problem(job)
    saved = read_start(start, built) if start else None
    if check_derivatives:
        from gmcg_cli._model.functions import derivative_check

        with working("Checking the derivatives"):
            derivative_check.check_derivatives(built)
        say("The derivatives agree with differences.")
    if verbose and job.solver:
        say(f"note: {job.method} runs in a process of its own, so --verbose is not used")
    interrupt_on_sigterm()
    try:
        if verbose:
            result = runner.run(job, iteration_log(built, say), saved)
        else:
            with working("Solving") as step:
                result = runner.run(job, lambda progress: step(f"iteration {progress.nit}"), saved)
    except InterruptedRun as interruption:
        _deliver(interruption.run, built, form, solution)
        raise typer.Exit(130) from None
    _deliver(result, built, form, solution)
    if result.record["status"] != "converged":
        raise typer.Exit(1)


def _job(problem: str | None, n: str | None, method: str | None, path: Path | None, flags: dict[str, Any]) -> "Job":
    from gmcg_cli._cli.terminal import say
    from gmcg_cli._harness.config import Config, default_method, read_config
    from gmcg_cli._harness.plan import DEFAULT_SIZE, plan_without_sweeps
    from gmcg_cli._model.catalogue import canonical
    from gmcg_cli._solver.methods import method_name
    from gmcg_cli._solver.options import checked

    def pick(listed: tuple[Any, ...], default: Any) -> Any:
        return default if default in listed or not listed else listed[0]

    config = read_config(path) if path else Config()
    if problem is not None:
        config = replace(config, problems=(canonical(problem),), folder=Path())
    if method is not None:
        config = replace(config, solver_folder=Path())
    if len(config.problems) != 1:
        raise InputError("choose one problem with --problem; gmcg problems lists those that are shipped")
    given = {name: (checked(name, value),) for name, value in flags.items() if value is not None}
    config = replace(
        config,
        methods=(pick(config.methods, default_method(config.problems[0])) if method is None else method_name(method),),
        sizes=(pick(config.sizes, DEFAULT_SIZE) if n is None else one_size(n),),
        settings={**config.settings, **given},
        rho={} if "rho" in given else config.rho,
        starts=0,
        repeats=1,
    )
    (job,) = plan_without_sweeps(config)
    for name, (value,) in given.items():
        if getattr(job.options, name) != value:
            say(f"note: the method {job.method} does not use --{name.replace('_', '-')}")
    if n is not None and job.size is None:
        say(f"note: {job.problem} has a size of its own, so --n is not used")
    return job


def _deliver(result: "RecordedRun", problem: "Problem", form: str, solution: Path | None) -> None:
    """A failure to print does not cost the file, nor the other way round."""
    import numpy as np

    from gmcg_cli._api.solution_files import write_solution
    from gmcg_cli._cli.terminal import say

    try:
        _print(result.record, problem, form)
    finally:
        if solution and np.isnan(result.x).all():
            say(f"note: the solver returned no point, so {solution} is not written")
        elif solution:
            write_solution(solution, problem, result.x, result.u, result.z)
    if result.record["status"] != "converged":
        say(result.account or f"{result.record['status']}: {result.record['message']}")


def _print(record: dict[str, Any], problem: "Problem", form: str) -> None:
    from gmcg_cli._cli.log import has_complementarity
    from gmcg_cli._cli.terminal import show
    from gmcg_cli._formats import to_json
    from gmcg_cli._report.record_tables import every_field, run_table, summary

    if form == "json":
        print(to_json(record))
    elif form == "table":
        show([summary(record, has_complementarity(problem))], headings=False)
    else:
        show([every_field([record]) if form == "csv" else run_table("Result", [record])], form)
