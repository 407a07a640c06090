"""Kinks and jumps along a step, from the second differences of the optimality conditions and of the outputs.

As the step shrinks tenfold, that of a smooth function falls a hundredfold, that of a kink tenfold, and that of a jump
not at all. So `abs`, a norm, a table and a condition need no rules of their own, and a kink that cancels does no harm.
"""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.sensitivity.refusals import NoDerivative
from gmcg_cli._solver.sensitivity.response import Response

_LENGTHS = 1e-7, 1e-8, 1e-9  # of the size of theta, or of x
_STEADY = 0.02  # by which a ratio may differ from its ideal
_LEAST_JUMP = 1e-6  # of a function's terms
_NEGLIGIBLE = 1e-9  # of the largest entry: this much tells no size


def refuse_kinks(response: Response, step: Floats) -> None:
    active, n = response.active, response.n
    at = _functions(response, response.point)
    terms = np.abs(at) + _terms(response, response.point)
    terms[:n] += active.pulls()[:n]
    found = np.zeros(len(at), np.bool_)
    for size in _sizes(response.point, step, n):
        found |= _is_broken(response, at, size * step, terms)
    in_gradient, in_limits, in_outputs = np.split(found, [n, n + len(active.own)])
    broken = np.zeros(len(active.y), np.bool_)
    broken[active.own] = in_limits
    cause = "it lies on a kink, such as that of abs, maximum or a norm,"
    if (broken := broken & active.touching).any():
        raise NoDerivative(f"{cause} in the limit of {active.names(broken)}")
    if (pulled := in_gradient & ~active.held[:n]).any():
        raise NoDerivative(f"{cause} in the terms of {active.variable_names(pulled)}")
    if in_outputs.any():
        raise NoDerivative(f"{cause} in the formula that is asked about")


def _is_broken(response: Response, at: Floats, step: Floats, terms: Floats) -> Flags:
    differences = []
    for length in _LENGTHS:
        ahead, behind = (_functions(response, response.point + way * step) for way in (length, -length))
        differences.append((ahead - at) + (behind - at))
    ratios = np.array(differences[:-1]) / np.array(differences[1:])
    size, smooth_change = np.abs(differences[-1]), _LENGTHS[0] * _terms(response, step)
    is_kink = (np.abs(ratios / 10 - 1) < _STEADY).all(axis=0) & (size > 100 * EPS * smooth_change)
    is_jump = (np.abs(ratios - 1) < _STEADY).all(axis=0) & (size > _LEAST_JUMP * terms + smooth_change)
    return is_kink | is_jump


def _terms(response: Response, step: Floats) -> Floats:
    """The most that a step adds to each of the functions, at first order."""
    active, sizes = response.active, np.abs(step)
    of_x = np.append(sizes[: response.n], np.zeros(active.problem.sums))
    in_limits = active.A.times(np.abs(active.a), of_x)[active.own]
    return np.concatenate([active.bends(of_x)[: response.n], in_limits, response.outputs.sizes().times(sizes)])


def _sizes(point: Floats, step: Floats, n: int) -> set[float]:
    """The lengths of the step that change theta by about its size, and x. A theta of about 0 may change by 1."""
    by_theta, by_x = _length(point[n:], step[n:]), _length(point[:n], step[:n])
    longest = _length(np.maximum(np.abs(point[n:]), 1.0), step[n:])
    lengths = {by_theta, min(by_x, longest)} - {np.inf}
    return lengths or {1 / (np.abs(step).max() or 1.0)}


def _length(values: Floats, step: Floats) -> float:
    sizes = np.abs(values)
    telling = (sizes > _NEGLIGIBLE * sizes.max(initial=0.0)) & (step != 0)
    return float((sizes[telling] / np.abs(step[telling])).min(initial=np.inf))


def _functions(response: Response, point: Floats) -> Floats:
    """The Lagrangian's gradient, each limited quantity less its limit, and the outputs."""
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
