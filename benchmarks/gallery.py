"""`minimize` beside Ipopt's limited memory on opty's gallery of control problems, which have first derivatives only.

``python -m benchmarks.gallery SOURCE [NAME ...]``, where SOURCE is opty's unpacked source package, and a NAME is part
of an example's. Both solvers have to pass the common test.
"""

import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from benchmarks.gallery_problems import Example, examples
from gmcg_cli import minimize
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._linalg.pattern import compress, identity
from gmcg_cli._model.problem import Problem
from gmcg_cli._report.frame import geometric_mean
from gmcg_cli._report.table import Column, Table, to_markdown
from gmcg_cli._solver.options import Options
from gmcg_cli._solver.solve import solve

TOLERANCE, ITERATIONS, SECONDS = 1e-6, 3000, 15


class Ending(NamedTuple):
    status: str
    objective: float
    iterations: int
    jacobians: int
    seconds: float


class FirstOrder(Problem):
    """An example, with the Jacobian's pattern that it declares."""

    def __init__(self, example: Example) -> None:
        self._own, limits, self.x0 = example.problem, example.problem.limits, example.start
        self.lower, self.upper = (
            np.where(abs(x) < 1e19, x, np.copysign(np.inf, x)) for x in (limits["lb"], limits["ub"])
        )
        self.constraint_lower, self.constraint_upper = limits["cl"], limits["cu"]
        rows, columns = self._own.jacobianstructure()
        self.jacobian_pattern, self._places = compress(rows, columns, limits["m"], limits["n"])
        self.hessian_pattern, self.jacobians = identity(limits["n"]), 0

    def objective(self, x: Floats) -> float:
        return float(self._own.objective(x.copy()))

    def constraints(self, x: Floats) -> Floats:
        return np.array(self._own.constraints(x.copy()))

    def gradient(self, x: Floats) -> Floats:
        return np.array(self._own.gradient(x.copy()), np.float64)

    def jacobian(self, x: Floats) -> Floats:
        self.jacobians += 1
        return self.jacobian_pattern.gather(self._places, self._own.jacobian(x.copy()))

    def hessian(self, x: Floats, u: Floats, weight: float = 1.0) -> Floats:
        raise AssertionError("the gallery has no second derivatives")


def ours(example: Example, iterations: int = ITERATIONS) -> Ending:
    problem = FirstOrder(example)
    limits = problem.constraint_lower, problem.constraint_upper
    rows = NonlinearConstraint(
        problem.constraints, *limits, lambda x: problem.jacobian_pattern.matrix(problem.jacobian(x))
    )
    call = {"jac": problem.gradient, "bounds": Bounds(problem.lower, problem.upper), "constraints": rows}
    call |= {"tol": TOLERANCE, "maxiter": iterations, "time_limit": SECONDS}
    began = perf_counter()
    result = minimize(problem.objective, problem.x0, **call)
    return Ending(result.reason, result.fun, result.nit, problem.jacobians, perf_counter() - began)


def ipopts(example: Example) -> Ending:
    """Its time leaves out the setting up in CasADi."""
    problem = FirstOrder(example)
    options = Options(delta=TOLERANCE, max_iter=ITERATIONS, time_limit=SECONDS, hessian="limited-memory")
    outcome = solve(problem, "ipopt", options, explain=False)
    return Ending(outcome.status, outcome.objective, outcome.work.nit, problem.jacobians, outcome.wall)


def gallery(source: Path, names: list[str]) -> Iterator[Table]:
    rows: list[dict[str, Any]] = []
    ratios, solved = [], {"ours": 0, "ipopt": 0}
    for example in examples(source, names):
        if not rows:
            ours(example, iterations=3)  # loads the kernels
        endings = {"ours": ours(example), "ipopt": ipopts(example)}
        row = {"problem": example.name, "n": len(example.start)}
        for solver, ending in endings.items():
            row |= {f"{solver} {field}": value for field, value in ending._asdict().items()}
            solved[solver] += ending.status == "converged"
        if all(ending.status == "converged" for ending in endings.values()):
            ratios.append(endings["ipopt"].seconds / endings["ours"].seconds)
        rows.append(row)
    columns = [Column("problem", "Problem"), Column("n", "n", "d")]
    for solver, title in (("ours", "minimize"), ("ipopt", "Ipopt")):
        columns += [Column(f"{solver} status", title), Column(f"{solver} objective", "F", ".6g")]
        columns += [Column(f"{solver} iterations", "NIT", "d"), Column(f"{solver} jacobians", "Jacobians", "d")]
        columns += [Column(f"{solver} seconds", "Seconds", ".2f")]
    notes = [f"Of {len(rows)}, minimize solves {solved['ours']} and Ipopt {solved['ipopt']}, within {SECONDS} s each."]
    if ratios:
        notes += [f"On the {len(ratios)} that both solve, Ipopt takes {geometric_mean(ratios):.2f} times as long."]
    yield Table("opty's gallery, with first derivatives only", columns, rows, notes)


if __name__ == "__main__":
    for table in gallery(Path(sys.argv[1]), sys.argv[2:]):
        print(to_markdown(table))
