"""Kinks and jumps along a step.

Only a step that meets one of the formulas' switches can have any. A switch may do no harm, as in abs(x)**2, at a knot
of a cubic spline or in an idle row. But that has to be shown: on both sides, the optimality conditions and the outputs
must follow their linearisation.
"""

from typing import Any

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._model.compiled.slopes import Linearised
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.sensitivity.refusals import NoDerivative
from gmcg_cli._solver.sensitivity.response import Response

_PROBE, _MET = 1e-6, 1e-3  # of the size of theta or of x; a switch is met within the second share of that
_LENGTHS = np.logspace(-4, -10, 7)  # likewise
_FITS = 1e-4  # of the linear terms: what a function may depart from them by
_FALLS = 20  # or else the departure has to fall by this factor from each length to the next
_NEGLIGIBLE = 1e-9  # of the largest entry: this much tells no size


def refuse_kinks(response: Response, step: Floats) -> None:
    """The step changes each entry of theta by about its own size."""
    for length in _lengths(response, step):
        if _meets_switch(response, _PROBE * length * step):
            _refuse(response, ~_follow_linearisation(response, length * step))


def _lengths(response: Response, step: Floats) -> list[float]:
    """Of the step: for theta, and to change x by about its size. Where all of x is about 0, that size is 1."""
    n, theta = response.n, response.freed.theta
    sizes, moves = np.abs(response.point[:n]), np.abs(step[:n])
    sizes = np.where(sizes > _NEGLIGIBLE * max(sizes.max(), 1.0), sizes, max(sizes.max(), _NEGLIGIBLE))
    by_x = (sizes[moves > 0] / moves[moves > 0]).min(initial=np.inf)
    if not len(theta):
        return [by_x] if moves.any() else []
    if not step[n:].any():
        return []
    changed = step[n:] != 0
    to_one = (np.maximum(np.abs(theta), 1.0)[changed] / np.abs(step[n:])[changed]).min()  # theta may be a rounded 0
    return sorted({1.0, max(min(by_x, to_one), 1.0)})


def _meets_switch(response: Response, step: Floats) -> bool:
    for switches, p in response.freed.switches:
        at, ahead, behind = (switches(response.point + way * step, p) for way in (0, 1, -1))
        change = np.fmax(np.abs(ahead - at), np.abs(behind - at))
        if ((np.abs(at) <= _MET * change) & (change > 0)).any():
            return True
    return False


def _follow_linearisation(response: Response, step: Floats) -> Flags:
    """For each of the functions. One that is undefined on one side is judged by the other."""
    active, n = response.active, response.n
    at, (slopes, terms) = _functions(response, response.point), _linearisation(response, step)
    noise = np.abs(at) + terms + _terms(response, response.point)
    noise[:n] += active.pulls()[:n]
    noise *= 10 * EPS
    verdicts: list[tuple[Any, Any]] = []
    for lengths in _LENGTHS, -_LENGTHS:
        errors = np.abs([_functions(response, response.point + t * step) - at - t * slopes for t in lengths])
        fits = (errors + noise <= _FITS * np.outer(_LENGTHS, terms)).any(axis=0)
        falls = (errors[1:] <= np.maximum(errors[:-1] / _FALLS, noise)).all(axis=0)
        verdicts.append((fits | falls, np.isnan(errors).all(axis=0)))
    (ahead, none_ahead), (behind, none_behind) = verdicts
    return (ahead & (behind | none_behind)) | (behind & none_ahead)


def _refuse(response: Response, is_broken: Flags) -> None:
    active, n = response.active, response.n
    in_gradient, in_limits, in_outputs = np.split(is_broken, [n, n + len(active.own)])
    limits = np.zeros(len(active.y), np.bool_)
    limits[active.own] = in_limits
    cause = "it lies on a kink or a jump, such as that of abs, maximum, a norm or a condition,"
    if (limits & active.touching).any():
        raise NoDerivative(f"{cause} in the limit of {active.names(limits & active.touching)}")
    if (pulled := in_gradient & ~active.held[:n]).any():
        raise NoDerivative(f"{cause} in the terms of {active.variable_names(pulled)}")
    if in_outputs.any():
        raise NoDerivative(f"{cause} in the formula that is asked about")


def _linearisation(response: Response, step: Floats) -> tuple[Floats, Floats]:
    """The functions' slopes along the step, as the answer has them, and the size of their terms."""
    active, n, change = response.active, response.n, step[response.n :]
    model = Linearised(active.model, response.point[:n], response.u, 1.0)
    by_x = np.concatenate([model.hessian_times(step[:n]), np.zeros(n), model.jacobian.times(step[:n])])
    by_theta = -np.append(response.right_side(change)[:n], response.moves(change)[active.own])
    terms = _terms(response, step)
    terms[: len(by_theta)] += np.abs(by_theta)
    return np.append(by_x + by_theta, response.outputs.times(step)), terms


def _terms(response: Response, step: Floats) -> Floats:
    """The most that a step adds to each of the functions, at first order."""
    active, sizes = response.active, np.abs(step)
    of_x = np.append(sizes[: response.n], np.zeros(active.problem.sums))
    in_limits = active.A.times(np.abs(active.a), of_x)[active.own]
    return np.concatenate([active.bends(of_x)[: response.n], in_limits, response.outputs.sizes().times(sizes)])


def _functions(response: Response, point: Floats) -> Floats:
    """The Lagrangian's gradient, minus each bound, each row less its limit, and the outputs."""
    active, freed, n = response.active, response.freed, response.n
    conditions = _conditions(active.model, point[:n], response.u, n)
    if freed.problem and len(freed.theta):
        with_old_theta = np.append(point[:n], freed.theta)
        conditions -= _conditions(freed.problem, with_old_theta, response.u, n)
        conditions += _conditions(freed.problem, point, response.u, n)
    low, high = freed.limits.values(point, freed.p).reshape(2, -1)
    conditions[n:] -= np.where(active.upper[active.own], high, low)
    return np.append(conditions, freed.outputs.values(point, freed.p))


def _conditions(problem: Problem, point: Floats, u: Floats, n: int) -> Floats:
    return np.concatenate([problem.lagrangian_gradient(point, u)[:n], np.zeros(n), problem.constraints(point)])
