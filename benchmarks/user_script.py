"""What a user would write, for `whole_wait` to time: python -m benchmarks.user_script MODEL N [SOLVER [AGAIN]]

With a solver, which is an executable or "gmcg_cli.pyomo", the model is Pyomo's, and without one it is a `Model`. Each
side imports only what it needs. AGAIN is a number of further solves, each from the start with another weight.
"""

import json
import statistics
import sys
from importlib import import_module
from time import perf_counter
from typing import Any

IN_PROCESS = "gmcg_cli.pyomo"


def pyomo_control(n: int) -> Any:
    """Van der Pol's oscillator with a limited control, by the implicit Euler method; n counts Pyomo's variables."""
    import pyomo.environ as pyo
    from pyomo import dae

    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 5))
    m.x, m.y, m.u = pyo.Var(m.t, initialize=0), pyo.Var(m.t, initialize=0), pyo.Var(m.t, bounds=(-0.3, 1), initialize=0)
    m.dx, m.dy = dae.DerivativeVar(m.x), dae.DerivativeVar(m.y)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=n // 5, scheme="BACKWARD")
    times = list(m.t)[1:]
    m.first = pyo.Constraint(times, rule=lambda m, t: m.dx[t] == (1 - m.y[t] ** 2) * m.x[t] - m.y[t] + m.u[t])
    m.second = pyo.Constraint(times, rule=lambda m, t: m.dy[t] == m.x[t])
    m.x[0].fix(0)
    m.y[0].fix(1)
    m.weight = pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=5 / len(times) * sum(m.x[t] ** 2 + m.y[t] ** 2 + m.weight * m.u[t] ** 2 for t in times))
    return m


def model_control(n: int) -> Any:
    """The same, with the derivatives as variables too."""
    from gmcg_cli import Model, span

    model, steps = Model(), n // 5
    x, y = model.variables(steps, first=1, outside=0.0), model.variables(steps, first=1, outside=1.0)
    u, dx, dy = model.variables(steps, lower=-0.3, upper=1), model.variables(steps), model.variables(steps)
    i, h = span(1, steps), 5 / steps
    model.constrain(dx == (x - x[i - 1]) / h, dy == (y - y[i - 1]) / h, dx == (1 - y**2) * x - y + u, dy == x)
    model.minimize(h * (x**2 + y**2 + u**2))
    return model


def _rosenbrock(a: Any, b: Any, steepness: Any = 100) -> Any:
    return steepness * (a**2 - b) ** 2 + (a - 1) ** 2


def _trigonometric(library: Any, a: Any, b: Any, c: Any) -> Any:
    return 3 * b**3 + 2 * c - 5 + library.sin(b - c) * library.sin(b + c) + 4 * b - a * library.exp(a - b) - 3


def pyomo_rosenbrock(n: int) -> Any:
    """The paper's problem 1."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=lambda m, i: 1.0 if i % 2 else -1.2)
    m.weight = pyo.Param(initialize=100, mutable=True)
    m.cost = pyo.Objective(expr=sum(_rosenbrock(m.x[i], m.x[i + 1], m.weight) for i in range(n - 1)))
    m.c = pyo.Constraint(range(n - 2), rule=lambda m, i: _trigonometric(pyo, m.x[i], m.x[i + 1], m.x[i + 2]) == 0)
    return m


def model_rosenbrock(n: int) -> Any:
    import numpy as np

    from gmcg_cli import Model

    model = Model()
    x = model.variables(n, start=np.resize([-1.2, 1.0], n))
    model.minimize(_rosenbrock(x[:-1], x[1:]))
    model.constrain(_trigonometric(np, x[:-2], x[1:-1], x[2:]))
    return model


MODELS = {"control": (pyomo_control, model_control), "rosenbrock": (pyomo_rosenbrock, model_rosenbrock)}


def _with_pyomo(model: Any, solver: str, again: int) -> dict[str, Any]:
    import pyomo.environ as pyo

    if solver == IN_PROCESS:
        import_module(solver)
    start = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)] if again else []
    chosen, seconds, solved = pyo.SolverFactory("gmcg" if solver == IN_PROCESS else solver), [], True
    for count in range(1 + again):
        if count:
            model.weight.value *= 1.01
            for variable, value in start:
                variable.set_value(value)
        began = perf_counter()
        results = chosen.solve(model, options={"tol": 1e-6})
        seconds.append(perf_counter() - began)
        solved &= pyo.check_optimal_termination(results)
    later = {"second": seconds[1], "later": statistics.median(seconds[1:])} if again else {}
    return {"solve": seconds[0], "solved": solved, "objective": model.cost(), **later}


def main(name: str, n: str, solver: str | None = None, again: str = "0") -> None:
    model = MODELS[name][0 if solver else 1](int(n))
    if solver:
        found = _with_pyomo(model, solver, int(again))
    else:
        began = perf_counter()
        result = model.solve(tol=1e-6)
        found = {"solve": perf_counter() - began, "solved": result.success, "objective": result.fun}
    print(json.dumps(found | {"solved": "yes" if found["solved"] else "NO"}))


if __name__ == "__main__":
    main(*sys.argv[1:])
