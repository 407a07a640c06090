"""The result that knows its model."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from gmcg_cli._api.results import result_fields
from gmcg_cli._errors import InputError
from gmcg_cli._model.compiled.freed import freed_model
from gmcg_cli._model.compiled.problem import CompiledModel, evaluate
from gmcg_cli._model.formulas.arrays import Constraints, multipliers_of
from gmcg_cli._model.formulas.expression import node_of
from gmcg_cli._model.formulas.model import Model, formulation_of
from gmcg_cli._model.formulas.nodes import PARAMETER, Node
from gmcg_cli._solver.outcome import Outcome

if TYPE_CHECKING:
    from gmcg_cli._solver.sensitivity.derivatives import Derivatives


def _when_complete(name: str) -> Callable[..., Any]:
    method = getattr(OptimizeResult, name)
    return lambda self, *arguments: method(self._complete(), *arguments)


class Result(OptimizeResult):
    """Index it with variables or a formula of the model, for their values. It keeps the parameter values of its solve.

    The fields that need the model to be evaluated again are added when something first looks for them.
    """

    def __init__(
        self, model: Model, problem: CompiledModel, fields: Mapping[str, Any], outcome: Outcome | None = None
    ) -> None:
        """A callback's result has no outcome."""
        super().__init__(fields)
        state = {"_model": model, "_problem": problem, "_blocks": problem.layout, "_outcome": outcome}
        self.__dict__.update(state, _incomplete=outcome is not None)  # an assignment would make a field

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return dict.__getitem__(self, key)
        if isinstance(key, Constraints):
            raise InputError("a result is indexed with formulas; for constraints' multipliers, use result.dual()")
        return evaluate(self._model, key, dict.__getitem__(self, "x"), self._problem.p)

    def dual(self, of: Any) -> Any:
        """`u` for what `constrain` returned, or `z` for variables, in their shape.

        A list gives a row for each item, or a list if their shapes differ.
        """
        if isinstance(of, list | tuple):
            duals = [self.dual(each) for each in of]
            is_ragged = any(isinstance(each, list) for each in duals) or len(set(map(np.shape, duals))) > 1
            return duals if is_ragged else np.array(duals)
        return multipliers_of(formulation_of(self._model), of, self["u"], self["z"])

    def sensitivity(self, formula: Any, parameter: Any) -> Any:
        """The derivative of the formula's value at the solution by a parameter, or by some of its entries.

        The shape is ``formula.shape + parameter.shape``. Where there is no derivative, `ValueError` says why.
        """
        node, by = self._known(formula), self._known(parameter)
        if by.op != PARAMETER or not np.size(by.data):
            raise InputError("sensitivity() takes a formula, and then a parameter or some of its entries")
        places = np.ravel(by.data).astype(np.int64)
        span = formulation_of(self._model).parameters.span(places[0])
        with np.errstate(all="ignore"):
            derivatives = self._derivatives("sensitivity")
            found = derivatives.by_parameters(freed_model(self._problem, span, node), places - span.start)
        return _shaped(found, node.shape + by.shape)

    def inverse_hessian(self, formula: Any) -> Any:
        """The inverse of the Lagrangian's Hessian along the active limits, for variables or any formula of them.

        If F is minus a log-likelihood, or a log-likelihood that was maximised, this is their covariance. The shape is
        ``formula.shape + formula.shape``. Where there is no such inverse, `ValueError` says why.
        """
        node = self._known(formula)
        with np.errstate(all="ignore"):
            found = self._derivatives("inverse_hessian").covariance(freed_model(self._problem, range(0), node))
        return _shaped(found, node.shape * 2)

    def explain(self) -> str:
        """What went wrong and where to look, by the model's own names. A run that did not fail gets one line."""
        return self._ended("explain").explain()

    def _known(self, formula: Any) -> Node:
        """Evaluating it raises if it has anything that the solve had not."""
        evaluate(self._model, formula, self._problem.x0, self._problem.p)
        return node_of(formula)

    def _derivatives(self, asked: str) -> "Derivatives":
        """One factor serves every question."""
        from gmcg_cli._solver.sensitivity.derivatives import Derivatives  # a solve should not wait for its kernels

        if (outcome := self._ended(asked)).status != "converged":
            raise InputError(f"{asked}() needs a solution, but this run ended as {outcome.status}; see explain()")
        if "_factored" not in self.__dict__:
            self.__dict__["_factored"] = Derivatives(self._problem, outcome.x, outcome.u, outcome.z)
        return self._factored

    def _ended(self, asked: str) -> Outcome:
        if self._outcome is None:
            raise InputError(f"{asked}() needs the result of a solve that has ended, not that of a callback")
        return self._outcome

    def _complete(self) -> "Result":
        if self._incomplete:
            for key, value in _point_fields(self._problem, self._outcome, self["nhev"]).items():
                dict.setdefault(self, key, value)
            self.__dict__["_incomplete"] = False
        return self

    def __missing__(self, key: str) -> Any:
        if not self._incomplete or key.startswith("_"):
            raise KeyError(key)
        return self._complete()[key]

    __iter__, __reversed__, __len__ = map(_when_complete, ("__iter__", "__reversed__", "__len__"))
    __contains__, __delitem__, __delattr__ = map(_when_complete, ("__contains__", "__delitem__", "__delattr__"))
    keys, values, items, get = map(_when_complete, ("keys", "values", "items", "get"))
    pop, popitem, setdefault, clear = map(_when_complete, ("pop", "popitem", "setdefault", "clear"))

    def __copy__(self) -> "Result":
        return self._with(dict(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Result":
        return self._with(deepcopy(dict(self), memo))

    def _with(self, fields: Mapping[str, Any]) -> "Result":
        twin = Result(self._model, self._problem, fields)
        twin.__dict__.update(self.__dict__)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has other variables, so it gets no model: the fields, the names and the account."""
        account = {"explain": partial(str, self.explain())} if self._outcome else {}
        return OptimizeResult, (dict(self),), {"_blocks": self._blocks, **account}


def result_of(model: Model, problem: CompiledModel, outcome: Outcome, method: str, seconds: float) -> Result:
    """The user gets arrays of their own to change, in their sign and with no -0.0."""
    fields, work = result_fields(outcome), outcome.work
    for key in ("fun", "jac", "u", "z"):
        fields[key] = 0.0 - fields[key] if problem.maximises else fields[key] + 0.0
    fields.update(x=outcome.x.copy(), grad=fields["jac"], method=method, execution_time=seconds)
    fields.update(nhev=problem.hessians, niter=work.nit, cg_niter=work.ncg)
    return Result(model, problem, fields, outcome)


def _shaped(values: Any, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape) + 0.0 if shape else values.item() + 0.0


def _point_fields(problem: CompiledModel, outcome: Outcome, hessians: int) -> dict[str, Any]:
    """As `minimize` gives them, if all the constraints are passed to it as one."""
    x, u, z, work, sign = outcome.x, outcome.u, outcome.z, outcome.work, problem.sign
    low, high = problem.constraint_lower, problem.constraint_upper
    with np.errstate(all="ignore"):
        c, residual = problem.constraints(x), problem.lagrangian_gradient(x, u) + z
        excess = np.concatenate([low - c, c - high, problem.lower - x, x - problem.upper])
    bounded = np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()

    def listed(of_constraints: Any, of_bounds: Any) -> list[Any]:
        return [item for item, present in ((of_constraints, problem.m), (of_bounds, bounded)) if present]

    sides = [np.maximum(side * u[(low < high) & np.isfinite(limit)], 0.0) for side, limit in ((-1, low), (1, high))]
    return {
        "lagrangian_grad": sign * residual,
        "optimality": float(np.abs(residual).max()),
        "constr_violation": float(excess.max(initial=0.0)),
        "constr": listed(c, x.copy()),
        "v": listed(sign * u, sign * z),
        "multipliers": np.concatenate([-u[low == high], *sides]),
        "constr_nfev": listed(work.nfv, 0),
        "constr_njev": listed(work.ngr, 0),
        "constr_nhev": listed(hessians, 0),
    }
