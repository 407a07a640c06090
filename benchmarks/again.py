"""A cart and pole under predictive control: one model, solved again at every step, beside CasADi's solvers."""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from gmcg_cli import Model
from gmcg_cli._report.table import Column, Table

HORIZONS = 40, 400
STEPS, REPEATS = 60, 5
_AHEAD, _PERIOD = 2.0, 0.05  # seconds that a plan covers, and between two solves
_START = 0.5, 0.0, 0.35, 0.0  # the cart's place and speed, and the pole's angle and its rate
_BOUNDS, _MOST_FORCE = np.array([1.5, np.inf, np.inf, np.inf]), 8.0
_WEIGHTS, _FORCE_WEIGHT = np.array([1, 0.1, 10, 0.1]), 0.01
_WARM = {"warm_start_init_point": "yes", "warm_start_bound_push": 1e-9, "warm_start_mult_bound_push": 1e-9}
_QUIET = {"print_header": False, "print_iteration": False, "print_status": False}
_QUIET_QP = {"print_header": False, "print_iter": False, "print_info": False}
_PEERS = {"ipopt": "Ipopt", "fatrop": "Fatrop", "sqpmethod": "CasADi's SQP"}

Controller = Callable[[Any], float]  # from the state to the force
Loop = tuple[Controller, Callable[[], bool]]  # and whether its last solve succeeded


def _rates(state: Any, force: Any, library: Any = np) -> list[Any]:
    _, speed, angle, turning = state
    sin, cos = library.sin(angle), library.cos(angle)
    mass = 1 + 0.1 * sin * sin
    along = (force + 0.1 * sin * (0.5 * turning * turning - 9.81 * cos)) / mass
    around = (-force * cos - 0.05 * turning * turning * cos * sin + 1.1 * 9.81 * sin) / (0.5 * mass)
    return [speed, along, turning, around]


def _ours(horizon: int) -> Loop:
    model = Model()
    state = model.parameter(_START, name="state")
    x = model.variables((horizon + 1, 4), lower=-_BOUNDS, upper=_BOUNDS, name="x")
    force = model.variables(horizon, lower=-_MOST_FORCE, upper=_MOST_FORCE, name="force")
    model.constrain(x[0] == state)
    for k, rate in enumerate(_rates(x[:-1].T, force)):
        model.constrain(x[1:, k] == x[:-1, k] + _AHEAD / horizon * rate)
    model.minimize(_WEIGHTS * x**2)
    model.minimize(_FORCE_WEIGHT * force**2)
    result: Any = None

    def control(measured: Any) -> float:
        nonlocal result
        state.value = measured
        result = model.solve(start=result)
        return result[force][0]

    return control, lambda: result.success


def _peer(name: str, horizon: int) -> Loop:
    """Variables and constraints go stage by stage, as Fatrop needs them."""
    import casadi as ca

    x, force, state = ca.SX.sym("x", 4, horizon + 1), ca.SX.sym("force", horizon), ca.SX.sym("state", 4)
    rates = [ca.vertcat(*_rates(ca.vertsplit(x[:, k]), force[k], ca)) for k in range(horizon)]
    gaps = [x[:, k + 1] - x[:, k] - _AHEAD / horizon * rate for k, rate in enumerate(rates)]
    problem = {
        "x": ca.vertcat(ca.vec(ca.vertcat(x[:, :horizon], force.T)), x[:, horizon]),
        "p": state,
        "f": ca.sum2(ca.DM(_WEIGHTS).T @ x**2) + _FORCE_WEIGHT * ca.sumsqr(force),
        "g": ca.vertcat(gaps[0], x[:, 0] - state, *gaps[1:]),
    }
    stages = {"structure_detection": "auto", "equality": [True] * (4 * horizon + 4)}
    options: dict[str, Any] = {
        "ipopt": {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6, "mu_init": 1e-6, **_WARM}},
        "fatrop": {"fatrop": {"print_level": 0, "tol": 1e-6, "mu_init": 1e-5}, **stages},
        "sqpmethod": {"qpsol": "qrqp", "qpsol_options": _QUIET_QP, **_QUIET},
    }
    solver = ca.nlpsol("cart", name, problem, {"print_time": False, **options[name]})
    bounds = ca.DM(np.tile([*_BOUNDS, _MOST_FORCE], horizon + 1)[:-1])
    given = {"lbx": -bounds, "ubx": bounds, "lbg": 0, "ubg": 0}

    def control(measured: Any) -> float:
        found = solver(p=measured, **given)
        given.update(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"])
        return float(found["x"][4])

    return control, lambda: solver.stats()["success"]


def _run(control: Controller, succeeded: Callable[[], bool]) -> tuple[float, int, Any]:
    """The median seconds of a step, the solves that failed, and the last state."""
    state, times, failures = np.array(_START), [], 0
    for _ in range(STEPS):
        began = perf_counter()
        force = control(state)
        times.append(perf_counter() - began)
        failures += not succeeded()
        state = state + _PERIOD * np.array(_rates(state, force))
    return float(np.median(times)), failures, state


def again() -> Iterator[Table]:
    makers = {"auto": _ours} | {label: partial(_peer, name) for name, label in _PEERS.items()}
    rows = []
    for horizon in HORIZONS:
        runs = [{label: _run(*make(horizon)) for label, make in makers.items()} for _ in range(REPEATS)]
        best = {label: min((run[label] for run in runs), key=lambda found: found[0]) for label in makers}
        ours, _, end = best["auto"]
        for label, (seconds, failures, state) in best.items():
            found = {"time": 1e3 * seconds, "ratio": seconds / ours, "failed": failures}
            rows.append({"horizon": horizon, "solver": label, "apart": np.abs(state - end).max(), **found})
    columns = [Column("horizon", "Horizon", "d"), Column("solver", "Solver"), Column("time", "A step, ms", ".2f")]
    columns += [Column("ratio", "Over auto's", ".2f"), Column("failed", "Failed", "d")]
    columns += [Column("apart", "Last state, from auto's", ".0e")]
    note = f"The median of {STEPS} steps, each started from the last solution. The best of {REPEATS} runs, in turns."
    yield Table("A cart and pole under predictive control", columns, rows, [note])
