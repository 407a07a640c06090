"""The derivative of a formula by a parameter, and its covariance.

Both are `outputs` K^-1 `inputs`, with K the matrix of the optimality conditions. That takes a solve for each column of
`inputs`, or for each row of `outputs` if those are fewer. One more solve, for a random mix of the inputs, shows whether
the product is a derivative: it must keep every limit that the solution touches, and not cross a kink.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._memory import require_memory
from gmcg_cli._model.compiled.freed import Freed, Slopes, as_part, kinks_of
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._model.formulas.nodes import Node
from gmcg_cli._solver.sensitivity.active_set import COMMON_SHARE, ActiveSet
from gmcg_cli._solver.sensitivity.factor import NoDerivative

_OWN_SHARE, _COMMON_SHARE = 1e-7, 1e-11  # a change counts as none below these shares of its terms, and of the largest


class Derivatives:
    def __init__(self, problem: CompiledModel, x: Floats, u: Floats, z: Floats) -> None:
        self._problem, self._active = problem, ActiveSet(problem, x, u, z)

    def by_parameter(self, formula: Node, span: range, chosen: Any) -> Floats:
        """A row for each entry of the formula, and a column for each of the `chosen` places in `span`."""
        problem, active, n = self._problem, self._active, self._problem.n
        x, p, freed = active.x, problem.p, Freed.of(problem, span)
        limits = freed.limits(x, p)[1][:, n:][:, chosen]
        low, high = limits[: n + problem.m], limits[n + problem.m :]
        if (parting := active.equal & (abs(high - low).sum(1) > _OWN_SHARE * abs(low).sum(1))).any():
            raise NoDerivative(f"the limits of {active.names(parting)} are equal, and would part or cross")
        rows = sparse.vstack([sparse.csr_array((n, len(chosen))), freed.jacobian(x, p, problem.m)[:, chosen]], "csr")
        moves = _only(active.touching & active.upper, high - rows) + _only(active.touching & ~active.upper, low - rows)
        pulls = -freed.hessian(x, p, active.y[n:], 1.0)[:n, chosen]
        inputs, slopes = sparse.vstack([pulls, _only(active.held, moves)], "csr"), self._slopes(formula, span)
        outputs, direct = slopes[:, :n], slopes[:, n:][:, chosen]
        _require_finite(inputs, moves, outputs, direct)
        mix, dp = _mix(len(chosen)), np.zeros(len(span))
        np.add.at(dp, chosen, mix)
        self._check(formula, span, inputs @ mix, moves @ mix, dp)

        require_memory(16 * math.prod(direct.shape), "this derivative")
        found = direct.toarray()
        if len(chosen) <= len(found):
            for j, b in enumerate(_dense_rows(inputs.T.tocsr(), inputs.shape[0])):
                found[:, j] += outputs @ active.solve(b)[:n]
        else:
            backward = inputs.T.tocsr()
            for i, b in enumerate(_dense_rows(outputs, inputs.shape[0])):
                found[i] += backward @ active.solve(b)
        return found

    def covariance(self, formula: Node) -> Floats:
        active, n = self._active, self._problem.n
        _require_finite(slopes := self._slopes(formula, range(0)))
        still = np.zeros(len(active.y))
        self._check(formula, range(0), np.append(_mix(slopes.shape[0]) @ slopes, still), still, np.zeros(0))
        require_memory(24 * slopes.shape[0] ** 2, "this inverse Hessian")
        found = np.empty((slopes.shape[0],) * 2)
        for i, b in enumerate(_dense_rows(slopes, n + len(still))):
            found[i] = slopes @ active.solve(b)[:n]
        return (found + found.T) / 2

    def _slopes(self, formula: Node, span: range) -> Any:
        slopes = Slopes([as_part(formula)], math.prod(formula.shape), self._problem.n, span)
        return slopes(self._active.x, self._problem.p)[1]

    def _check(self, formula: Node, span: range, b: Floats, moves: Floats, dp: Floats) -> None:
        """`b` is the right side for the change `dp`, which asks each touching quantity to change by `moves`."""
        problem, active, n = self._problem, self._active, self._problem.n
        dx = active.solve(b)[:n]
        floor = _COMMON_SHARE * active.factor.size(dx, b) * active.factor.scale[:n]
        error = _OWN_SHARE * np.abs(dx) + floor
        allowed = active.A.times(np.abs(active.a), error) + _OWN_SHARE * np.abs(moves)
        lost = active.touching & (np.abs(active.A.times(active.a, dx) - moves) > allowed)
        if (weak := lost & ~active.held).any():
            raise NoDerivative(
                f"the limit of {active.names(weak)} is weakly active (reached, with a multiplier of zero), "
                "so the slope depends on the direction of the change"
            )
        if lost.any():
            raise NoDerivative(f"the active limits of {active.names(lost)} are dependent, and would not move together")

        step, freed = np.append(np.where(np.abs(dx) > floor, dx, 0.0), dp), Freed.of(problem, span)
        for kinks in freed.kinks, Slopes(*kinks_of([as_part(formula)]), n, span):
            values, slopes = kinks(active.x, problem.p)
            near = np.abs(values) <= abs(slopes) @ np.append(active.doubt, COMMON_SHARE * np.abs(problem.p[span]))
            if (near & (np.abs(slopes @ step) > _OWN_SHARE * (abs(slopes) @ np.abs(step)))).any():
                raise NoDerivative("it lies on a kink of abs, minimum or maximum")
        if (weights := active.dependence()) is not None:  # such rows must go on saying the same, to second order
            terms = max(abs(self._curvature(freed, mix * weights[n:], step)) for mix in _mix(2, problem.m))
            if abs(self._curvature(freed, weights[n:], step)) > 1e3 * _OWN_SHARE * terms:
                raise NoDerivative(
                    f"the active limits of {active.names(weights != 0)} are dependent at this point alone"
                )

    def _curvature(self, freed: Freed, weights: Floats, step: Floats) -> float:
        """Of a combination of the constraints, along a step in x and the parameter."""
        problem, x = self._problem, self._active.x
        dx, dp = step[: problem.n], step[problem.n :]
        own = dx @ problem.hessian_pattern.symmetric_times(problem.hessian(x, weights, 0.0), dx)
        return float(own + np.append(2 * dx, dp) @ (freed.hessian(x, problem.p, weights, 0.0) @ dp))


def _only(rows: Any, matrix: Any) -> Any:
    """The other rows become empty, even if they are not finite."""
    entries = matrix.tocoo()
    kept = rows[entries.row]
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def _dense_rows(matrix: Any, length: int) -> Iterator[Floats]:
    for start, end in pairwise(matrix.indptr):
        yield np.bincount(matrix.indices[start:end], matrix.data[start:end], length).astype(np.float64, copy=False)


def _mix(*shape: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, shape)


def _require_finite(*matrices: Any) -> None:
    if not all(np.isfinite(matrix.data).all() for matrix in matrices):
        raise NoDerivative("the slope of a formula is not finite at it")
