"""The log of a run's iterations."""

from collections.abc import Callable

from gmcg_cli._model.problem import Problem
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.context import Observer
from gmcg_cli._solver.iterate import has_inequalities
from gmcg_cli._solver.outcome import Progress


def has_complementarity(problem: Problem) -> bool:
    """Fixed variables and free rows do not count."""
    return has_inequalities(Standard(problem.lifted() or problem))


def iteration_log(problem: Problem, write: Callable[[str], None], sign: float = 1.0) -> Observer:
    """Writes the headings with the first line. Complementarity has a column if there are bounds or inequalities."""
    shown = 3 if has_complementarity(problem) else 2
    logged = -1

    def line(nit: object, objective: str, norms: list[str], step: str, ncg: object) -> None:
        write(f"{nit:>5} {objective:>16} {' '.join(f'{norm:>10}' for norm in norms[:shown])} {step:>9} {ncg:>7}")

    def observe(now: Progress) -> None:
        nonlocal logged
        if now.nit == logged:  # a peer reports its start again, and so does a restart
            return
        if logged < 0:
            line("iter", "F", ["|c|", "|g|", "compl"], "step", "NCG")
        logged = now.nit
        norms = [f"{norm:.2e}" for norm in (now.constraint_norm, now.gradient_norm, now.complementarity)]
        step = "-" if now.step is None else f"{now.step:.3g}"
        line(now.nit, f"{sign * now.objective + 0.0:.9g}", norms, step, now.ncg)

    return observe
