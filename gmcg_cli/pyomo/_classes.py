"""The classes that Pyomo's factories hold. A solver knows its name by its class, so each name has its own."""

from functools import cache
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper

from gmcg_cli.pyomo import _new, _old

_BASES: dict[str, tuple[type, ...]] = {
    "old": (_old.Solver,),
    "new": (_new.Solver,),
    "new as old": (LegacySolverWrapper, _new.Solver),
}


@cache
def solver_class(interface: str, name: str) -> type:
    def reduce(solver: Any) -> tuple[Any, ...]:
        """No module holds the class, so a pickle says how to make it."""
        return _blank_solver, (interface, name), solver.__getstate__()

    return type("Gmcg", _BASES[interface], {"name": name, "__reduce__": reduce})


def _blank_solver(interface: str, name: str) -> Any:
    return object.__new__(solver_class(interface, name))
