"""The public `Model`: formulas that can also be solved."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from gmcg_cli._imports import import_quickly
from gmcg_cli._model.formulas import model as formulas

if TYPE_CHECKING:
    from gmcg_cli._api.model_result import Result


class Model(formulas.Model):
    __doc__ = formulas.Model.__doc__

    def solve(
        self,
        method: str = "auto",
        start: Any = None,
        *,
        callback: Callable[..., Any] | None = None,
        disp: int = False,
        options: Mapping[str, Any] | None = None,
        **more_options: Any,
    ) -> "Result":
        """Solve the model as it now stands, and return what `minimize` would, with F in your sign.

        ``result[x]`` and ``result[formula]`` give values in their own shape. The multipliers `u` and `z` follow
        L = F + u.c + z.x. `start` is an earlier result or the path of a solution file, whose multipliers are used
        too, or a value for every variable. `callback` and `disp` are `minimize`'s. The options are `max_iter`, `tol`,
        `time_limit`, and a config file's other parameters, as arguments or in `options`.

        The model is compiled by its first solve, and again only if it has grown. After Ctrl-C, the `result` of the
        `KeyboardInterrupt` is that of the last iterate.
        """
        solver = import_quickly("gmcg_cli._api.model_solve")  # problem files need no solver, nor scipy.optimize
        return solver.solve_model(self, method, start, callback, disp, {**more_options, **(options or {})})
