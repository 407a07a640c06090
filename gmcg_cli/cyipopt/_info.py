"""The dictionaries that cyipopt returns, in Ipopt's signs: L = f + mult_g.g - mult_x_L.x + mult_x_U.x."""

from typing import Any

import numpy as np

from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.settings import Settings
from gmcg_cli._ipopt.statuses import MAXIMUM_WALL_TIME_EXCEEDED, RETURN_CODES, SOLVED_TO_ACCEPTABLE_LEVEL
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.problem import Problem, despite_growth
from gmcg_cli._solver.iterate import violations


def info_of(answer: Answer, settings: Settings) -> dict[str, Any]:
    """A run that Ctrl-C ended has none: the interrupt goes on to the caller."""
    if answer.interrupted:
        raise KeyboardInterrupt
    outcome, problem = answer.outcome, answer.problem
    return {
        **iterate_of(problem, outcome.x, outcome.u, outcome.z, problem.sign),
        "obj_val": answer.objective,
        "status": _status(answer, settings),
        "status_msg": outcome.message.encode(),
    }


def _status(answer: Answer, settings: Settings) -> int:
    if answer.only_acceptable:
        return SOLVED_TO_ACCEPTABLE_LEVEL
    if answer.outcome.status == "time_limit" and settings.spellings.get("time_limit") == "max_wall_time":
        return MAXIMUM_WALL_TIME_EXCEEDED
    return RETURN_CODES[answer.outcome.status]


def iterate_of(problem: Problem, x: Floats, u: Floats, z: Floats, sign: float) -> dict[str, Floats]:
    """`sign` is -1 if u and z belong to the negative of the user's objective."""
    return {
        "x": x.copy(),
        "g": problem.constraints(x),
        "mult_g": sign * u + 0.0,
        "mult_x_L": sign * np.maximum(-z, 0.0) + 0.0,
        "mult_x_U": sign * np.maximum(z, 0.0) + 0.0,
    }


def violations_of(problem: Problem, iterate: dict[str, Floats], sign: float) -> dict[str, Floats]:
    """How far each condition of optimality is from holding, at an iterate from `iterate_of`."""
    x, g, u = iterate["x"], iterate["g"], iterate["mult_g"]
    at_lower, at_upper = iterate["mult_x_L"], iterate["mult_x_U"]
    room = np.where(sign * u > 0, problem.constraint_upper - g, g - problem.constraint_lower)
    return {
        "x_L_violation": np.maximum(problem.lower - x, 0.0),
        "x_U_violation": np.maximum(x - problem.upper, 0.0),
        "compl_x_L": _products(at_lower, x - problem.lower),
        "compl_x_U": _products(at_upper, problem.upper - x),
        "grad_lag_x": despite_growth(lambda: problem.lagrangian_gradient(x, u)) - at_lower + at_upper,
        "g_violation": violations(problem, g),
        "compl_g": _products(np.abs(u), room),
    }


def _products(multipliers: Floats, room: Floats) -> Floats:
    """0 where there is no limit."""
    return multipliers * np.where(np.isfinite(room), room, 0.0)
