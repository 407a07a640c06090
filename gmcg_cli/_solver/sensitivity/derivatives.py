"""The derivative of formulas by parameters, and their covariance, or the reason why there is none.

One solve for a random mix of the inputs shows whether the linearised conditions tell the truth. Its step must keep
every limit that the solution touches, and not cross a kink.
"""

from collections.abc import Callable

import numpy as np

from gmcg_cli._linalg.jit import Flags, Floats, Integers
from gmcg_cli._model.compiled.freed import Freed
from gmcg_cli._model.compiled.slopes import Linearised
from gmcg_cli._model.problem import Problem
from gmcg_cli._solver.sensitivity.active_set import ActiveSet
from gmcg_cli._solver.sensitivity.kinks import refuse_kinks
from gmcg_cli._solver.sensitivity.refusals import Irregular, NoDerivative, singular
from gmcg_cli._solver.sensitivity.response import Response
from gmcg_cli._solver.sensitivity.ties import TiedSet

_OWN_SHARE, _COMMON_SHARE = 1e-7, 1e-11  # a change counts as none below these shares of its terms, and of the largest
_SAME = 1e-6  # the share by which a derivative may differ between two solutions


class Derivatives:
    """At one solution. Its factor serves every question."""

    def __init__(self, problem: Problem, x: Floats, u: Floats, z: Floats) -> None:
        try:
            self._active = ActiveSet(problem, x, u, z)
        except Irregular:
            self._active = TiedSet(problem, x, u, z)

    def by_parameters(self, freed: Freed, chosen: Integers) -> Floats:
        """A row for each output, and a column for each of the `chosen` entries of theta."""
        response, change = Response(self._active, freed), np.zeros(len(freed.theta))
        np.add.at(change, chosen, _mix(len(chosen)) * _sizes(freed.theta[chosen]))
        _refuse_parting(response, change)
        _check(response, response.right_side(change), change)
        return _at_every_solution(response, lambda each: each.by_parameters(chosen), freed.theta[chosen])

    def covariance(self, freed: Freed) -> Floats:
        """Of the outputs. There is no theta."""
        response = Response(self._active, freed)
        _check(response, _output_pull(response), np.zeros(0))
        return _at_every_solution(response, Response.covariance, None)


def _output_pull(response: Response) -> Floats:
    """Of a random mix of the outputs, in which each counts alike whatever its unit."""
    x = np.abs(response.point[: response.n])
    step = response.step(np.where(x > _COMMON_SHARE * x.max(), x, x.max() or 1.0), np.zeros(len(response.freed.theta)))
    sizes = _sizes(np.nan_to_num(response.outputs.sizes().times(step), posinf=0.0))
    return response.pull(response.outputs.transposed_times(_mix(len(sizes)) / sizes))


def _refuse_parting(response: Response, change: Floats) -> None:
    active, (low, high) = response.active, response.limit_changes(change)
    if (parting := active.equal & (np.abs(high - low) > _OWN_SHARE * np.abs(low))).any():
        raise NoDerivative(f"the limits of {active.names(parting)} are equal, and would part or cross")


def _check(response: Response, b: Floats, change: Floats) -> None:
    """`b` is the right side for this change in theta."""
    active, n, moves = response.active, len(response.active.x), response.moves(change)
    is_infinite = ~np.isfinite(moves)
    is_infinite[:n] |= ~np.isfinite(b[:n]) | (active.steep.holds & (moves[:n] != 0))
    if is_infinite.any():
        raise NoDerivative(f"a slope in the terms of {active.names(is_infinite)} is not finite at it")
    if isinstance(active, TiedSet):
        _refuse_ties(active, response, b)

    dx, lost = _solved(active, b, moves)
    weights = active.dependence()
    if (weak := lost & ~active.held).any() and (weights is not None or _feels_weak_limits(response)):
        raise NoDerivative(
            f"the limit of {active.names(weak)} is weakly active (reached, with a multiplier of zero), "
            "so the slope depends on the direction of the change"
        )
    if (lost := lost & active.held).any():
        raise NoDerivative(f"the active limits of {active.names(lost)} are dependent, and would not move together")

    step = response.step(dx, change)
    if not np.isfinite(response.outputs.times(step)).all():
        raise NoDerivative("the slope of the formula that is asked about is not finite at it")
    refuse_kinks(response, step)
    if weights is not None:  # such rows must go on saying the same, to second order
        of_rows = weights[active.own[response.n :]]
        terms = max(abs(_curvature(response, mix * of_rows, step)) for mix in _mix(2, len(of_rows)))
        if abs(_curvature(response, of_rows, step)) > 1e3 * _OWN_SHARE * terms:
            raise NoDerivative(f"the active limits of {active.names(weights != 0)} are dependent at this point alone")


def _solved(active: ActiveSet, b: Floats, moves: Floats | float) -> tuple[Floats, Flags]:
    """The change in x, without its rounding, and the touching limits that do not make their `moves` with it."""
    n = len(active.x)
    dx = active.solve(b)[:n]
    floor = _COMMON_SHARE * active.factor.size(dx, b) * active.factor.scale[:n]
    allowed = active.A.times(np.abs(active.a), _OWN_SHARE * np.abs(dx) + floor) + _OWN_SHARE * np.abs(moves)
    lost = active.touching & (np.abs(active.A.times(active.a, dx) - moves) > allowed)
    return np.where(np.abs(dx) > floor, dx, 0.0), lost


def _feels_weak_limits(response: Response) -> bool:
    """By symmetry, a force from such a limit moves the outputs only if a pull on the outputs moves the limit."""
    b = _output_pull(response)
    return not np.isfinite(b).all() or bool((_solved(response.active, b, 0.0)[1] & ~response.active.held).any())


def _curvature(response: Response, weights: Floats, step: Floats) -> float:
    """Of a combination of the constraints, along a step in x and theta."""
    n, point = response.n, response.point
    total = step[:n] @ Linearised(response.active.model, point[:n], weights, 0.0).hessian_times(step[:n])
    if response.freed.problem:
        in_theta = np.append(np.zeros(n), step[n:])
        total += (2 * step - in_theta) @ Linearised(response.freed.problem, point, weights, 0.0).hessian_times(in_theta)
    return float(total)


def _refuse_ties(active: TiedSet, response: Response, b: Floats) -> None:
    """The outputs must not move along a tie. If b breaks one, it must end at limits that do not move them either."""
    n, names = response.n, active.variable_names(active.tie != 0)
    still, sizes = np.zeros(len(response.freed.theta)), response.outputs.sizes()
    drift = response.outputs.times(response.step(active.tie, still))
    if (np.abs(drift) > _OWN_SHARE * sizes.times(response.step(np.abs(active.tie), still))).any():
        raise singular(names)
    breaks = np.abs(active.breaking(b)[:n] * active.sizes[:n]).max()
    if breaks > _OWN_SHARE * np.abs(b[:n] * active.sizes[:n]).max() > 0:
        pushed = active.solve(_output_pull(response))[: len(active.x)]
        if active.is_endless(b) or active.shares_a_limit(pushed).any():
            raise NoDerivative(f"the change breaks a tie between solutions that differ in {names}")


def _at_every_solution(response: Response, ask: Callable[[Response], Floats], by: Floats | None) -> Floats:
    """Where there is a tie, the outputs and the answer must be the same some way along it.

    `by` has the values that a derivative is taken by. It is None for a covariance.
    """
    active, freed, found = response.active, response.freed, ask(response)
    if not (isinstance(active, TiedSet) and active.tie.any()):
        return found
    names = active.variable_names(active.tie != 0)
    if (other := active.another()) is None:
        raise singular(names)
    elsewhere = Response(other, freed)
    here, there = (freed.outputs.values(each.point, freed.p) for each in (response, elsewhere))
    terms = np.abs(here) + response.outputs.sizes().times(response.step(active.sizes, np.abs(freed.theta)))
    if (np.abs(there - here) > _COMMON_SHARE * terms).any():
        raise singular(names)
    per_column = terms / ((active.pulls() * active.sizes).max() or 1.0) if by is None else 1 / _sizes(by)
    if (np.abs(ask(elsewhere) - found) > _SAME * np.abs(found) + _COMMON_SHARE * np.outer(terms, per_column)).any():
        raise NoDerivative(f"it is not the same for all the solutions, which differ in {names}")
    return found


def _sizes(values: Floats) -> Floats:
    return np.where(values, np.abs(values), 1.0)


def _mix(*shape: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, shape)
