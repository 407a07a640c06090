"""Large sparse nonlinear optimisation, with equalities, inequalities and bounds.

`Model` states a problem as formulas, `minimize` takes functions as SciPy's does, and `load_problem` gives the benchmark
problems. `lookup` puts a spline in a formula. `span` and `valid_size` help to write a problem file.

The names in ``__all__`` are the whole Python interface. They load on first use, so the command line starts quickly.
"""

from typing import TYPE_CHECKING, Any

from gmcg_cli._imports import import_quickly

if TYPE_CHECKING:
    from gmcg_cli._api.load_problem import load_problem
    from gmcg_cli._api.minimize import minimize
    from gmcg_cli._api.model import Model
    from gmcg_cli._model.formulas.model import span, valid_size
    from gmcg_cli._model.formulas.tables import lookup

__version__ = "0.1.0"
__all__ = ["Model", "load_problem", "lookup", "minimize", "span", "valid_size"]

_HOMES = {
    "minimize": "_api.minimize",
    "Model": "_api.model",
    "load_problem": "_api.load_problem",
    "lookup": "_model.formulas.tables",
    "span": "_model.formulas.model",
    "valid_size": "_model.formulas.model",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_quickly(f"{__name__}.{_HOMES[name]}"), name)
