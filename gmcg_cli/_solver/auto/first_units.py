"""The units at the start. A variable that starts at 0 has no size of its own, so the model's coefficients give one."""

import math
from dataclasses import replace

import numpy as np

from gmcg_cli._linalg.equilibrate import column_sizes
from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._linalg.vectors import clipped, largest, largest_product, smallest
from gmcg_cli._model.standard import Standard
from gmcg_cli._solver.auto.curvature import Curvature
from gmcg_cli._solver.context import Run
from gmcg_cli._solver.iterate import Iterate, gradient_terms
from gmcg_cli._solver.units import magnitudes, nearest_limits

NEGLIGIBLE = 1e-3  # of a variable's reach: a start below this is as good as 0
TINY = 1e-6  # in the user's units: a start below this gives the other variables no reach
RESTING = 1e-5  # of F's largest term: a start whose product with its bound's multiplier is less rests on 0
HOLDING = 1e-5  # of the other terms in a variable's gradient: a bound's multiplier below this is a barrier's residue
SHRINK = 1e-2  # of the variables that rest on 0, to see which derivatives vanish with them
# A bound beyond these may only be a large number that the user thought of. A fit, whose F is curved, suffers most.
GENEROUS, GENEROUS_IF_CURVED = 1e3, 10.0
SWEEPS = 10
PROBES = 2
SETTLED = 10  # no further probe is made once no size changes by this factor
WIDEST = 1e6  # how far from 1 a fitted size is believed


def read_units(run: Run, start: Iterate, given: Floats, curvature: Curvature, is_warm: bool) -> None:
    """`given` is the start before it was moved off its bounds.

    Where a derivative happens to vanish, a variable's reach is endless. So the user's unit, 1, limits what is believed.
    """
    problem, units, h = run.problem, run.units, curvature(start)[0]
    sizes = magnitudes(problem, given)
    if not is_warm and smallest(sizes) >= NEGLIGIBLE:
        units.read(start, h, sizes)
        return
    is_resting = np.zeros(problem.n, np.bool_)
    if is_warm and start.z is not None:
        is_held = np.abs(start.z) > HOLDING * gradient_terms(problem, start)
        is_resting = is_held & (np.abs(start.z) * sizes < RESTING * largest_product(start.gradient, sizes))
    at = _without_residues(run, start, is_resting) if is_resting.any() else start
    reach = units.first_reach(at, h, sizes * ~(is_resting | (sizes < TINY)))
    believed = np.minimum(reach, 1.0)
    unknown = sizes <= NEGLIGIBLE * np.where(is_resting, reach, believed)
    if is_warm:  # near a solution the reach is a fair guide, and it costs less than a fit
        sizes = np.where(unknown, np.where(reach < WIDEST, reach, 0.0), np.maximum(sizes, believed))
        unknown = sizes == 0
    else:  # a tiny lower bound only keeps a formula from dividing by 0, so a start on it tells no size
        unknown |= (given == problem.lower) & (sizes < NEGLIGIBLE)
    if unknown.any():
        start, h, guesses = _guess(run, start, given * ~unknown, curvature, 0 if is_warm else PROBES)
        sizes = np.where(unknown, np.maximum(guesses, NEGLIGIBLE * believed), sizes)
    units.read(start, h, sizes, may_grow=unknown & _is_free(problem))


def _without_residues(run: Run, start: Iterate, is_resting: Flags) -> Iterate:
    """With 0 for the rows' derivatives by other variables, where they vanish with those that rest on 0.

    A concentration times a flow of 1e-9 is no term of its row. It would give the flow a reach of 1e-9.
    """
    problem = run.problem
    x = clipped(np.where(is_resting, SHRINK * start.x, start.x), problem.lower, problem.upper)
    if not problem.m or np.array_equal(x, start.x):
        return start
    shrunk = run.derive(run.point(x), start.u)
    vanishes = (np.abs(shrunk.a) < np.abs(start.a) / 2) & ~is_resting[problem.jacobian_pattern.indices]
    return replace(start, a=start.a * ~vanishes)


def _guess(run: Run, at: Iterate, given: Floats, curvature: Curvature, probes: int) -> tuple[Iterate, Floats, Floats]:
    """The sizes, after the point and the G that they were read from.

    At 0 the derivatives of products vanish. So they are taken again at a probe, a point that has the fitted sizes.
    """
    problem, h = run.problem, curvature(at)[0]
    is_curved = _is_curved(run, at, curvature)
    fitted = _fitted(problem, at, h, given)
    for _ in range(probes if problem.m else 0):
        probe = _probe(run, at, given == 0, _believed(problem, fitted, is_curved))
        if not probe.finite or np.array_equal(probe.a, at.a):
            break
        at, h = probe, curvature(probe)[0]
        before, fitted = fitted, np.sqrt(fitted * _fitted(problem, at, h, given))  # the mean, or products oscillate
        if largest(np.log(fitted / before)) < math.log(SETTLED):
            break
    return at, h, _believed(problem, fitted, is_curved)


def _is_curved(run: Run, at: Iterate, curvature: Curvature) -> Flags:
    """Whether F or a row curves along the variable. The multipliers differ, so that no two rows cancel."""
    if not curvature.is_known:
        return at.gradient != 0
    problem = run.problem
    signs = np.where(np.isfinite(problem.constraint_upper), 1.0, -1.0)
    mixed = run.with_multipliers(at, signs * (2 + np.sin(np.arange(problem.m))))
    return curvature(mixed)[0][problem.hessian_pattern.diagonal] != 0


def _fitted(problem: Standard, at: Iterate, h: Floats, given: Floats) -> Floats:
    """The sizes that make the terms of each row alike. F's gradient and G's diagonal are two more rows."""
    rows, away = problem.jacobian_pattern, at.x - given
    diagonal = np.abs(h[problem.hessian_pattern.diagonal])
    # What comes only of the distance from the given start is none of the model's constants.
    c = at.c - rows.times(at.a, away)
    limits, is_constant = nearest_limits(problem), np.abs(c) > rows.times(np.abs(at.a), np.abs(away)) / 2
    constants = np.where(limits > 0, limits, c * is_constant)
    gradient = at.gradient * (np.abs(at.gradient) > 2 * diagonal * np.abs(away))

    every = np.arange(problem.n, dtype=np.uint32)
    indptr = np.append(rows.indptr, np.array([rows.size + problem.n, rows.size + 2 * problem.n], np.uint32))
    matrix = indptr, np.concatenate((rows.indices, every, every)), np.concatenate((at.a, gradient, np.sqrt(diagonal)))
    binding = (c <= problem.constraint_lower) | (c >= problem.constraint_upper)
    guesses = _guesses(problem, given, np.abs(gradient) / diagonal, GENEROUS_IF_CURVED if diagonal.any() else GENEROUS)
    sizes = column_sizes(*matrix, np.append(constants, [0.0, 0.0]), np.append(binding, [False, False]), guesses, SWEEPS)
    return np.clip(sizes, 1 / WIDEST, WIDEST)


def _guesses(problem: Standard, given: Floats, newton: Floats, most: float) -> Floats:
    """The first of these that is known: the start, the room between the bounds, a bound, and F's own Newton step."""
    lower, upper, guesses = problem.lower, problem.upper, newton
    is_tiny = (lower > 0) & (lower < NEGLIGIBLE)
    for bound in (np.abs(upper), np.abs(lower) * ~is_tiny, upper - lower):
        guesses = np.where((bound > 0) & (bound <= most), bound, guesses)
    return np.where(given != 0, magnitudes(problem, given), guesses)


def _believed(problem: Standard, fitted: Floats, is_curved: Flags) -> Floats:
    """The user's unit, 1, guards against the fit's two mistakes.

    The state of a differential equation is larger than one step's change, which is what the fit gives it. Too large a
    unit does a free variable little harm. But it moves a bounded one's start, perhaps onto a plateau if it is curved.
    """
    sizes = np.where(_is_free(problem), np.maximum(fitted, 1.0), np.where(is_curved, np.minimum(fitted, 1.0), fitted))
    return np.minimum(sizes, problem.upper - problem.lower)


def _is_free(problem: Standard) -> Flags:
    return np.isinf(problem.lower) & np.isinf(problem.upper)


def _probe(run: Run, start: Iterate, unknown: Flags, sizes: Floats) -> Iterate:
    """The shares differ, so that no difference of two variables vanishes."""
    problem = run.problem
    shares = 0.2 + 0.1 * np.sin(np.arange(problem.n) ** 2)
    inward = np.where(problem.upper >= -problem.lower, sizes, -sizes)
    x = clipped(np.where(unknown, shares * inward, start.x), problem.lower, problem.upper)
    return run.derive(run.point(x), start.u)
