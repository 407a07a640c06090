"""gmcg as a Pyomo solver that works in this process. Importing this module registers it as "gmcg"."""

try:
    import pyomo.environ  # noqa: F401  # its plug-ins come first, or they would replace ours
    from pyomo.contrib.solver.common.solution_loader import SolutionLoader as _  # noqa: F401
except ImportError as error:
    raise ImportError('gmcg_cli.pyomo needs Pyomo 6.11 or later: run pip install "pyomo>=6.11"') from error

from pyomo.contrib.solver.common import base as _base
from pyomo.contrib.solver.common import factory as _factory

from gmcg_cli.pyomo import _new, _old

__all__ = ["register"]

_DOC = "The gmcg NLP solver, in this process"


def register(name: str) -> None:
    """Make both of Pyomo's `SolverFactory` objects give gmcg for `name`, in place of any solver that had it.

    Where Pyomo also offers the new interface through the old factory, as "ipopt_v2", that name follows.
    """
    if not isinstance(name, str) or not name or ":" in name:
        raise ValueError(f"a solver's name is text without a colon, such as 'ipopt', not {name!r}")
    old, new = _factory.LegacySolverFactory, type("Gmcg", (_new.Solver,), {"name": name})
    _factory.SolverFactory.register(name, doc=_DOC)(new)
    old.register(name, _DOC)(type("Gmcg", (_old.Solver,), {"name": name}))
    if f"{name}_v2" in old:
        old.register(f"{name}_v2", _DOC)(type("Gmcg", (_base.LegacySolverWrapper, new), {}))


register("gmcg")
