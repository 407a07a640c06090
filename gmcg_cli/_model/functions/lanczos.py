"""A search for negative curvature along the active limits, in far fewer gradients than a dense Hessian takes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import splu

from gmcg_cli._linalg.jit import Flags, Floats
from gmcg_cli._linalg.vectors import dot, norm
from gmcg_cli._model.problem import Problem, despite_growth

_STEP = 1e-6  # of each variable's size
_FEWEST, _MOST = 20, 200  # gradients
_SLIGHT = 1e-4  # of the largest curvature: what the differences and the tolerance can cause at a minimum
_SETTLED = 0.1  # of the least curvature found: how far from it a true one has to lie
_DEPENDENT = 1e-12  # lets the active rows depend on one another


def curves_down(problem: Problem, x: Floats, u: Floats, z: Floats) -> bool:
    """Lanczos's method on the Lagrangian at a stationary point. A limit with next to no multiplier is not held."""
    sizes = np.maximum(np.abs(x), 1.0)
    g = despite_growth(lambda: problem.lagrangian_gradient(x, u))
    project = _projection(problem, x, u, z, sizes)
    basis = [project(np.random.default_rng(0).normal(size=len(x)))]
    diagonal: list[float] = []  # of the Hessian in that basis
    beside: list[float] = []
    if (length := norm(basis[0])) < _SLIGHT:  # no direction is left
        return False
    basis[0] /= length
    for count in range(1, _MOST + 1):
        change = despite_growth(lambda: problem.lagrangian_gradient(x + _STEP * sizes * basis[-1], u)) - g
        product = project(sizes * change / _STEP)
        if not np.isfinite(product).all():
            return False
        diagonal.append(dot(product, basis[-1]))
        vectors = np.array(basis)
        product = project(product - (vectors @ product) @ vectors)
        length = norm(product)
        curvatures, directions = eigh_tridiagonal(np.array(diagonal), np.array(beside))
        least, largest = curvatures[0], np.abs(curvatures).max()
        if least < -_SLIGHT * largest:
            return True
        is_settled = length * abs(directions[-1, 0]) <= _SETTLED * max(least, _SLIGHT * largest)
        if length <= _SLIGHT * largest or (is_settled and count >= _FEWEST):
            break
        beside.append(length)
        basis.append(product / length)
    return False


def _projection(problem: Problem, x: Floats, u: Floats, z: Floats, sizes: Floats) -> Callable[[Floats], Floats]:
    """Onto the directions, in units of `sizes`, that keep to the active limits."""
    values = despite_growth(lambda: problem.jacobian(x))
    rows = problem.jacobian_pattern.matrix(values) @ sparse.diags_array(sizes)
    lengths, c = np.sqrt(rows.power(2).sum(axis=1)), problem.constraints(x)
    slope = np.abs(problem.gradient(x) * sizes).max()

    def is_active(room: Floats, multipliers: Floats) -> Flags:
        return (room <= _STEP) | (room * slope < np.minimum(np.abs(multipliers), _SLIGHT * slope))

    is_free = ~is_active(np.minimum(x - problem.lower, problem.upper - x) / sizes, z * sizes)
    room = np.minimum(c - problem.constraint_lower, problem.constraint_upper - c) / lengths
    active = np.flatnonzero(is_active(room, u * lengths) & (lengths > 0))
    if not len(active):
        return lambda d: d * is_free
    normals = sparse.diags_array(1 / lengths[active]) @ rows[active] @ sparse.diags_array(1.0 * is_free)
    factor = splu((normals @ normals.T + _DEPENDENT * sparse.eye_array(len(active))).tocsc())
    return lambda d: d * is_free - normals.T @ factor.solve(normals @ d)
