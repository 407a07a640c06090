"""gmcg as a Pyomo solver that works in this process. Importing this module registers it as "gmcg"."""

try:
    import pyomo.environ  # its plug-ins come first, or they would replace ours

    if pyomo.version.version_info < (6, 10):
        raise ImportError(f"this is Pyomo {pyomo.version.version}")
except ImportError as error:
    raise ImportError('gmcg_cli.pyomo needs Pyomo 6.10 or later: run pip install "pyomo>=6.10"') from error

from pyomo.contrib.solver.common import factory as _factory

from gmcg_cli.pyomo._classes import solver_class as _solver_class
from gmcg_cli.pyomo._derivatives import inverse_hessian, sensitivity

__all__ = ["inverse_hessian", "register", "sensitivity"]

_DOC = "The gmcg NLP solver, in this process"


def register(name: str) -> None:
    """Make both of Pyomo's `SolverFactory` objects give gmcg for `name`, in place of any solver that had it.

    Where Pyomo also offers the new interface through the old factory, as "ipopt_v2", that name follows.
    """
    if not isinstance(name, str) or not name or ":" in name:
        raise ValueError(f"a solver's name is text without a colon, such as 'ipopt', not {name!r}")
    old = _factory.LegacySolverFactory
    _factory.SolverFactory.register(name, doc=_DOC)(_solver_class("new", name))
    old.register(name, _DOC)(_solver_class("old", name))
    if f"{name}_v2" in old:
        old.register(f"{name}_v2", _DOC)(_solver_class("new as old", name))


register("gmcg")
