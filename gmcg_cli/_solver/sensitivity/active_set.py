"""Which limits hold a solution, found by solving its optimality conditions to rounding.

An interior-point method leaves every gap and every multiplier a little above zero, and both of them near 1e-3 at a
weakly active limit. No threshold tells the cases apart in all units. Newton's method, with the active limits as
equalities, does: the one that should vanish falls to rounding. It converges fast only if the matrix is regular at the
exact solution, which also unmasks a minimum such as that of x^4.
"""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._linalg.pattern import Pattern, compress_symmetric
from gmcg_cli._model.problem import Problem, first_few
from gmcg_cli._model.standard import INFINITE
from gmcg_cli._solver.sensitivity.factor import Factor, NoDerivative, singular

_MOST_FACTORS = 40
_MOST_NEWTON = 6  # factors for one choice of limits
_STEPS = 3  # with each factor
_FAR = 0.1  # of the largest entry
_OWN_SHARE, COMMON_SHARE = 1e-9, 1e-13  # a number counts as zero below these shares of its terms, and of the largest


class ActiveSet:
    """The limited quantities are x and then c, with the slopes `A` and the multipliers `y`.

    `held` marks those that are kept at a limit, `touching` also those that are there with no multiplier, and `upper`
    tells which limit that is. `doubt` is how far each entry of x may be from a value that it should equal.
    """

    def __init__(self, problem: Problem, x: Floats, u: Floats, z: Floats) -> None:
        self.problem, n = problem, problem.n
        low, high = (
            np.append(problem.lower, problem.constraint_lower),
            np.append(problem.upper, problem.constraint_upper),
        )
        self._low, self._high = np.where(low > -INFINITE, low, -np.inf), np.where(high < INFINITE, high, np.inf)
        self.equal = np.isfinite(self._low) & (high - low <= 100 * EPS * np.abs(low))
        jacobian = problem.jacobian_pattern
        indptr = np.concatenate([np.arange(n, dtype=np.uint32), jacobian.indptr + np.uint32(n)])
        self.A = Pattern(indptr, np.append(np.arange(n, dtype=np.uint32), jacobian.indices), n)
        self._given = x, np.append(z, u)
        self.upper = self._given[1] > 0
        self.held = self.equal | ((self._given[1] != 0) & np.isfinite(self._limits()))
        self._move_to(*self._given)
        self._release_slack()
        before = self.a, self._h
        self._sharpen()
        if _far(self.x, x, 1.0) and any(map(_far, (self.a, self._h), before)):  # that may be another solution
            raise singular()

    def solve(self, b: Floats) -> Floats:
        """The change in x and y. `b` has an entry for each variable, and then the move of each held limit."""
        return self.factor.refined(self._matrix, b)

    def names(self, marks: Flags) -> str:
        problem = self.problem
        return first_few(
            marks, lambda i: problem.variable_name(i) if i < problem.n else problem.constraint_name(i - problem.n)
        )

    def dependence(self) -> Floats | None:
        """A combination of the touching rows that vanishes, if there is one."""
        factor = (
            self.factor
            if (self.touching == self.held).all()
            else Factor(*self._assemble(self.touching), self.problem.n)
        )
        return factor.dependence() if factor.dependent else None

    def _release_slack(self) -> None:
        """Tapia's indicator: one step towards zero products keeps an active limit's multiplier, and ends the others."""
        compliance = np.where(self.held & ~self.equal, np.maximum((self._limits() - self._at) / self.y, 0.0), 0.0)
        self.held &= np.isfinite(compliance)
        if (unsure := self.held & (compliance > 0)).any():
            step = Factor(*self._assemble(self.held, compliance), self.problem.n).solve(self._residual())
            self.held &= ~(unsure & (step[self.problem.n :] / self.y < -0.5))
            self._move_to(self.x, self.y)

    def _sharpen(self) -> None:
        n, tries = self.problem.n, 0
        for _ in range(_MOST_FACTORS):
            self.factor, tries = Factor(*self._assemble(self.held), n), tries + 1
            if not self.factor.positive:
                raise NoDerivative("it is no strict optimum, as the Hessian along the active limits is not definite")
            for _ in range(_STEPS):
                step = self.factor.solve(self._residual())
                x, y = self.x + step[:n], self.y + step[n:]
                self._move_to(x, y)
                if (changed := self._review(x)).any():
                    self._move_to(x, y)
                    tries = 0
                    break
            if tries and self.factor.serves(matrix := self._assemble(self.held)[1]):
                self._matrix = matrix
                return
            if tries == _MOST_NEWTON:
                raise singular()
        raise NoDerivative(f"it is unclear whether the limits of {self.names(changed)} are active")

    def _review(self, x: Floats) -> Flags:
        """Release the limits that no longer push, and hold those that x, as it was before clipping, is beyond."""
        n, scale, slopes = self.problem.n, self.factor.scale, np.abs(self.a)
        self.doubt = _OWN_SHARE * (np.abs(x) + np.abs(x - self._given[0]))
        self.doubt += COMMON_SHARE * np.abs(x / scale[:n]).max() * scale[:n]
        pulls = self.A.transposed_times(slopes, np.abs(self.y), np.abs(self._gradient))
        pulls += self.problem.hessian_pattern.symmetric_times(np.abs(self._h), np.abs(x))
        faint = _OWN_SHARE * np.abs(self.y - self._given[1]) + COMMON_SHARE * (pulls * scale[:n]).max() * scale[n:]
        released = self.held & ~self.equal & (np.where(self.upper, self.y, -self.y) <= faint)

        at = np.append(x, self._at[n:])
        self.upper = np.where(self.held, self.upper, self._high - at < at - self._low)
        room = np.where(self.upper, self._high - at, at - self._low)
        narrow = self.A.times(slopes, self.doubt) + COMMON_SHARE * np.abs(at)
        changed = released | (~self.held & (room < -narrow))
        self.held ^= changed
        self.touching = self.held | (room <= narrow)
        return changed

    def _limits(self) -> Floats:
        return np.where(self.upper, self._high, self._low)

    def _move_to(self, x: Floats, y: Floats) -> None:
        problem, n = self.problem, self.problem.n
        self.x, self.y = np.clip(x, self._low[:n], self._high[:n]), np.where(self.held, y, 0.0)
        self._at, self.a = (
            np.append(self.x, problem.constraints(self.x)),
            np.append(np.ones(n), problem.jacobian(self.x)),
        )
        self._gradient, self._h = problem.gradient(self.x), problem.hessian(self.x, self.y[n:])
        if not all(np.isfinite(each).all() for each in (self._at, self.a, self._gradient, self._h)):
            raise NoDerivative("the model's first or second derivatives are not finite at it")

    def _residual(self) -> Floats:
        gaps = np.where(self.held, self._limits() - self._at, 0.0)
        return np.append(-self.A.transposed_times(self.a, self.y, self._gradient), gaps)

    def _assemble(self, rows: Flags, compliance: Floats | float = 0.0) -> tuple[Pattern, Floats]:
        """Every other row of A keeps its place, with -1 on the diagonal alone."""
        hessian, n = self.problem.hessian_pattern, self.problem.n
        kept, diagonal = rows[self.A.rows()], n + np.arange(len(rows))
        first = np.concatenate([hessian.rows(), self.A.indices[kept], diagonal])
        second = np.concatenate([hessian.indices, n + self.A.rows()[kept], diagonal])
        pattern, positions = compress_symmetric(first, second, n + len(rows))
        entries = np.concatenate([self._h, self.a[kept], -np.where(rows, compliance, 1.0)])
        return pattern, pattern.gather(positions, entries)


def _far(new: Floats, old: Floats, least: float = 0.0) -> bool:
    return bool(np.abs(new - old).max() > _FAR * np.abs(old).max(initial=least))
