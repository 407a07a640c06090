"""Which limits hold a solution, found by solving its optimality conditions to rounding.

An interior-point method leaves every gap and every multiplier a little above zero, and both of them near 1e-3 at a
weakly active limit. No threshold tells the cases apart in all units. Newton's method, with the active limits as
equalities, does: the one that should vanish falls to rounding. It converges fast only if the matrix is regular at the
exact solution, which also unmasks a minimum such as that of x^4.
"""

import numpy as np

from gmcg_cli._linalg.jit import EPS, Flags, Floats
from gmcg_cli._linalg.pattern import Pattern, compress_symmetric
from gmcg_cli._linalg.substitution import pulled_back
from gmcg_cli._model.problem import Problem, first_few
from gmcg_cli._model.standard import INFINITE
from gmcg_cli._solver.sensitivity.factor import Factor
from gmcg_cli._solver.sensitivity.refusals import Irregular, NoDerivative, singular
from gmcg_cli._solver.sensitivity.steep import SteepBounds

_MOST_FACTORS = 40
_MOST_NEWTON = 6  # factors for one choice of limits
_STEPS = 3  # with each factor
_FAR = 0.1  # of the largest entry
_OWN_SHARE, _COMMON_SHARE = 1e-9, 1e-13  # a number counts as zero below these shares of its terms, and of the largest


class ActiveSet:
    """`problem` is the model, lifted if it is dense. The limited quantities are its x and then its c, with the slopes
    `A` and the multipliers `y`. `own` has the places of the model's among them.

    `held` marks those that are kept at a limit, `touching` also those that are there with no multiplier, and `upper`
    tells which limit that is.
    """

    def __init__(self, model: Problem, x: Floats, u: Floats, z: Floats) -> None:
        self.model = model
        self.problem = problem = model.lifted() or model
        if problem.sums:
            x, z = np.append(x, problem.sums_at(x)), np.append(z, np.zeros(problem.sums))
            implied = pulled_back(problem.jacobian_pattern, problem.jacobian(x), u, problem.gradient(x))[model.n :]
            u = np.append(u, implied)
        n, jacobian = problem.n, problem.jacobian_pattern
        self.own = np.append(np.arange(model.n), n + np.arange(model.m))
        low, high = (
            np.append(problem.lower, problem.constraint_lower),
            np.append(problem.upper, problem.constraint_upper),
        )
        self.low, self.high = np.where(low > -INFINITE, low, -np.inf), np.where(high < INFINITE, high, np.inf)
        self.equal = np.isfinite(self.low) & (high - low <= 100 * EPS * np.abs(low))
        indptr = np.concatenate([np.arange(n, dtype=np.uint32), jacobian.indptr + np.uint32(n)])
        self.A = Pattern(indptr, np.append(np.arange(n, dtype=np.uint32), jacobian.indices), n)
        self._given = x, np.append(z, u)
        self.upper = self._given[1] > 0
        self.held = self.equal | ((self._given[1] != 0) & np.isfinite(self._limits()))
        self.steep = SteepBounds.of(problem, x, u, z, np.where(self.held[:n], self._limits()[:n], x))
        self.held[:n] &= ~self.steep.repels
        self.ridge = np.zeros(n)  # is added to the diagonal of the Hessian that is factored
        self._move_to(*self._given)
        before = self.a, self._h[~self._along(self.steep.repels)]
        self._settle()
        after = self.a, self._h[~self._along(self.steep.repels)]
        if _far(self.x, x, 1.0) and any(map(_far, after, before)):  # that may be another solution
            raise singular(self.variable_names(np.abs(self.x - x) > np.abs(self.x - x).max() / 10))

    def solve(self, b: Floats) -> Floats:
        """The change in x and y. `b` has an entry for each variable, and then the move of each held limit."""
        if (change := self.factor.refined(self._matrix, b)) is None:
            n, suspects = self.problem.n, self.factor.suspects
            names = self.names(suspects[n:]) or self.variable_names(suspects[:n])
            raise NoDerivative(f"the active limits on {names} are too nearly dependent")
        return change

    def names(self, marks: Flags) -> str:
        """Of limited quantities."""
        model = self.model
        return first_few(
            marks[self.own], lambda i: model.variable_name(i) if i < model.n else model.constraint_name(i - model.n)
        )

    def variable_names(self, marks: Flags) -> str:
        return first_few(marks[: self.model.n], self.model.variable_name)

    def dependence(self) -> Floats | None:
        """A combination of the touching rows that vanishes, if there is one."""
        factor = self.factor if (self.touching == self.held).all() else self._factor(self.touching)
        return factor.dependence() if factor.dependent else None

    def pulls(self) -> Floats:
        """The size of the terms in each entry of the Lagrangian's gradient."""
        first_order = self.A.transposed_times(np.abs(self.a), np.abs(self.y), np.abs(self._gradient))
        return first_order + self.bends(np.abs(self.x))

    def bends(self, sizes: Floats) -> Floats:
        """What a step of these sizes can add to them."""
        return self.problem.hessian_pattern.symmetric_times(np.abs(self._h), sizes)

    def _settle(self) -> None:
        self._release_slack()
        self._sharpen()

    def _release_slack(self) -> None:
        """Tapia's indicator: one step towards zero products keeps an active limit's multiplier, and ends the others."""
        compliance = np.where(self.held & ~self.equal, np.maximum((self._limits() - self.at) / self.y, 0.0), 0.0)
        self.held &= np.isfinite(compliance)
        if (unsure := self.held & (compliance > 0)).any():
            step = self._factor(self.held, compliance).solve(self._residual())
            self.held &= ~(unsure & (step[self.problem.n :] / self.y < -0.5))
            self._move_to(self.x, self.y)

    def _sharpen(self) -> None:
        """Newton's method, until the last factor still serves and the limits that are held have stopped changing."""
        n, tries = self.problem.n, 0
        for _ in range(_MOST_FACTORS):
            self.factor = self._factor(self.held)
            if not self.factor.positive:
                raise self._not_definite()
            if (changed := self._take_steps()).any():
                tries = 0
            elif self.factor.serves(self._assemble(self.held, self.ridge)[1]):
                self._matrix = self._assemble(self.held)[1]
                return
            elif (tries := tries + 1) == _MOST_NEWTON:
                raise singular(self.variable_names(self.factor.suspects[:n]))
        raise NoDerivative(f"it is unclear whether the limits of {self.names(changed)} are active")

    def _take_steps(self) -> Flags:
        """With one factor. Returns the limits that have been held or released, which ends them."""
        n = self.problem.n
        for _ in range(1 if self.steep.repels.any() else _STEPS):
            step = self.factor.solve(self._residual())
            x, y = self.steep.moved(self.x, step[:n]), self.y + step[n:]
            self._move_to(x, y)
            if (changed := self._review(x)).any():
                self._move_to(x, y)
                break
        return changed

    def _review(self, x: Floats) -> Flags:
        """Release the limits that no longer push, and hold those that x, as it was before clipping, is beyond."""
        n, scale = self.problem.n, self.factor.scale
        faint = (
            _OWN_SHARE * np.abs(self.y - self._given[1]) + _COMMON_SHARE * (self.pulls() * scale[:n]).max() * scale[n:]
        )
        released = self.held & ~self.equal & (np.where(self.upper, self.y, -self.y) <= faint)

        # How far each entry of x may be from a value that it should equal.
        doubt = _OWN_SHARE * (np.abs(x) + np.abs(x - self._given[0]))
        doubt += _COMMON_SHARE * np.abs(x / scale[:n]).max() * scale[:n]
        at = np.append(x, self.at[n:])
        self.upper = np.where(self.held, self.upper, self.high - at < at - self.low)
        room = np.where(self.upper, self.high - at, at - self.low)
        narrow = self.A.times(np.abs(self.a), doubt) + _COMMON_SHARE * np.abs(at)
        changed = released | (~self.held & (room < -narrow))
        self.held ^= changed
        self.touching = self.held | (room <= narrow)
        self.touching[:n] &= self.held[:n] | ~self.steep.repels
        return changed

    def _not_definite(self) -> Irregular:
        n = self.problem.n
        names = self.variable_names((self._h[self.problem.hessian_pattern.diagonal] < 0) & ~self.held[:n])
        cause = "it is no strict optimum, as the Hessian along the active limits is not definite"
        return Irregular(f"{cause}; it curves down along {names}" if names else cause)

    def _limits(self) -> Floats:
        return np.where(self.upper, self.high, self.low)

    def _move_to(self, x: Floats, y: Floats) -> None:
        problem, n = self.problem, self.problem.n
        self.x, self.y = np.clip(x, self.low[:n], self.high[:n]), np.where(self.held, y, 0.0)
        self.at, self.a = (
            np.append(self.x, problem.constraints(self.x)),
            np.append(np.ones(n), problem.jacobian(self.x)),
        )
        self._gradient, self._h = problem.gradient(self.x), problem.hessian(self.x, self.y[n:])
        if (resting := self.steep.holds & self.held[:n]).any():  # they stay, so no derivative by them counts
            self._gradient[resting] = -self._given[1][:n][resting]
            self.a[n:][resting[self.A.indices[n:]]] = self._h[self._along(resting)] = 0.0
        if not all(np.isfinite(each).all() for each in (self.at, self.a, self._gradient, self._h)):
            raise self._not_finite()

    def _along(self, variables: Flags) -> Flags:
        """The Hessian's entries in their rows and columns."""
        pattern = self.problem.hessian_pattern
        return variables[pattern.rows()] | variables[pattern.indices]

    def _not_finite(self) -> NoDerivative:
        sizes = self.A.transposed_times(np.abs(self.a), np.ones(len(self.y)), self._gradient)
        names = self.variable_names(~np.isfinite(sizes + self.bends(np.ones(len(sizes)))))
        return NoDerivative(f"the model's first or second derivatives{names and ' by '}{names} are not finite at it")

    def _residual(self) -> Floats:
        gaps = np.where(self.held, self._limits() - self.at, 0.0)
        return np.append(-self.A.transposed_times(self.a, self.y, self._gradient), gaps)

    def _factor(self, rows: Flags, compliance: Floats | float = 0.0) -> Factor:
        return Factor(*self._assemble(rows, self.ridge, compliance), self.problem.n)

    def _assemble(
        self, rows: Flags, ridge: Floats | float = 0.0, compliance: Floats | float = 0.0
    ) -> tuple[Pattern, Floats]:
        """Every other row of A keeps its place, with -1 on the diagonal alone."""
        hessian, n = self.problem.hessian_pattern, self.problem.n
        kept, diagonal = rows[self.A.rows()], n + np.arange(len(rows))
        first = np.concatenate([hessian.rows(), self.A.indices[kept], diagonal])
        second = np.concatenate([hessian.indices, n + self.A.rows()[kept], diagonal])
        pattern, positions = compress_symmetric(first, second, n + len(rows))
        values = pattern.gather(positions, np.concatenate([self._h, self.a[kept], -np.where(rows, compliance, 1.0)]))
        values[pattern.diagonal[:n]] += ridge
        return pattern, values


def _far(new: Floats, old: Floats, least: float = 0.0) -> bool:
    return bool(np.abs(new - old).max(initial=0.0) > _FAR * np.abs(old).max(initial=least))
