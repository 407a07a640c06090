"""The calls that `minimize` makes beside SciPy's SLSQP, on the Hock-Schittkowski problems or others of CUTEst.

``python -m benchmarks.calls [others | NAME ...]``. It needs the extra `cutest`, and times nothing.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from gmcg_cli import minimize
from gmcg_cli._errors import locate_extra
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.cutest import load_cutest
from gmcg_cli._model.problem import Problem
from gmcg_cli._report.frame import geometric_mean
from gmcg_cli._report.table import Column, Table, to_markdown

FEASIBLE = 1e-6
# S2MPJ is slow to evaluate these, but for 87, which is not continuous.
LEFT_OUT = (67, 85, 87, 88, 89, 90, 91, 92, 105, 119)
# Drawn at random from those with up to 20 variables that are quick to evaluate, less five that take long to solve.
OTHERS = """
ALJAZZAF ALLINITA BEALE BOXBODLS BROWNBS BT8 BT9 CLUSTERLS CONGIGMZ DEMYMALO DENSCHNA DENSCHNF DIAGPQT EGGCRATE
EIGENA2 EIGENACO EIGMAXA EIGMINA ELATVIDU EXPLIN EXPQUAD EXTRASIM FCCU FREUROTH GIGOMEZ1 GIGOMEZ2 HAIRY HARKERP2
HATFLDFLS HATFLDH HIMMELBB HIMMELBF HIMMELBH HIMMELP1 HIMMELP6 HUMPS LEVYMONT6 LOOTSMA LSNNODOC LUKVLE12 LUKVLE3
LUKVLE9 LUKVLI13 MADSEN MWRIGHT PALMER5B PALMER8C PENALTY1 POLAK1 POLAK2 POLAK4 POWELLSQLS QING QUARTC ROSENBR SIMBQP
SINEVAL SISSER STREGNE SYNTHES2 TORSION1 TRIDIA VARDIM WACHBIEG ZECEVIC2
"""
AS_LOW = 1e-5  # of the lower objective, or of 1
SOLVERS: dict[str, Callable[..., Any]] = {
    "minimize": minimize,
    # Its tolerance is on F, whose error is the square of the gradient's.
    "SLSQP, tol=1e-10": partial(optimize.minimize, method="SLSQP", tol=1e-10, options={"maxiter": 300}),
    "SLSQP, tol=1e-6": partial(optimize.minimize, method="SLSQP", options={"maxiter": 300}),
}


class Ending(NamedTuple):
    objective: float  # infinite unless the solver reports a success at a feasible point
    calls: int  # of the objective and of its gradient


def hock_schittkowski() -> list[str]:
    folder = locate_extra("optiprofiler", "cutest") / "problem_libs/s2mpj/src/python_problems"
    return [f"HS{k}" for k in range(1, 120) if k not in LEFT_OUT and (folder / f"HS{k}.py").exists()]


def scipy_call(problem: Problem, derivatives: bool) -> dict[str, Any]:
    """The equalities are one constraint and the inequalities another, as SLSQP wants them."""

    def jacobian(x: Floats) -> Floats:
        return problem.jacobian_pattern.matrix(problem.jacobian(x)).toarray()

    lower, upper, constraints = problem.constraint_lower, problem.constraint_upper, []
    is_equal = lower == upper
    for rows in (is_equal, ~is_equal):
        if rows.any():
            more = {"jac": lambda x, rows=rows: jacobian(x)[rows]} if derivatives else {}
            values = lambda x, rows=rows: problem.constraints(x)[rows]  # noqa: E731
            constraints.append(optimize.NonlinearConstraint(values, lower[rows], upper[rows], **more))
    call = {"fun": problem.objective, "x0": problem.x0, "constraints": constraints}
    call["bounds"] = optimize.Bounds(problem.lower, problem.upper)
    return call | ({"jac": problem.gradient} if derivatives else {})


def ending(solver: Callable[..., Any], problem: Problem, derivatives: bool) -> Ending:
    call, count = scipy_call(problem, derivatives), 0

    def counted(function: Callable[[Floats], Any], x: Floats) -> Any:
        nonlocal count
        count += 1
        return function(x)

    call |= {name: partial(counted, call[name]) for name in ("fun", "jac") if name in call}
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        result = solver(**call)
        c = problem.constraints(result.x)
    violation = np.maximum(problem.constraint_lower - c, c - problem.constraint_upper).max(initial=0.0)
    return Ending(result.fun if result.success and violation <= FEASIBLE else np.inf, count)


def calls(names: list[str]) -> Iterator[Table]:
    problems, rows = [load_cutest(name) for name in names or hock_schittkowski()], []
    for derivatives in (False, True):
        endings = np.array([[ending(solver, each, derivatives) for each in problems] for solver in SOLVERS.values()])
        objectives, counts = endings[..., 0], endings[..., 1]
        succeeded, lowest = np.isfinite(objectives), objectives.min(axis=0)
        with np.errstate(invalid="ignore"):
            solved = succeeded & (objectives <= lowest + AS_LOW * np.maximum(np.abs(lowest), 1.0))
        for k, name in enumerate(SOLVERS):
            both = solved[0] & solved[k]
            row = {"given": "first" if derivatives else "none", "solver": name, "succeeded": int(succeeded[k].sum())}
            ratio = geometric_mean(list(counts[0, both] / counts[k, both])) if k else None
            rows.append(row | {"solved": int(solved[k].sum()), "ratio": ratio})
    columns = [Column("given", "Derivatives"), Column("solver", "Solver"), Column("succeeded", "Successes", "d")]
    columns += [Column("solved", "At the lowest F found", "d"), Column("ratio", "Our calls over its", ".2f")]
    note = "The ratio is a geometric mean, over the problems on which both reach the lowest F."
    yield Table(f"Calls on {len(problems)} small problems", columns, rows, [note])


if __name__ == "__main__":
    for table in calls(OTHERS.split() if sys.argv[1:] == ["others"] else sys.argv[1:]):
        print(to_markdown(table))
