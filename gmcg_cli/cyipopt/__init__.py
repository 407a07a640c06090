"""gmcg behind cyipopt's interface. A script changes only its import, and `register` serves libraries that cannot."""

import sys as _sys

from gmcg_cli.cyipopt._callbacks import CyIpoptEvaluationError
from gmcg_cli.cyipopt._minimize import minimize_ipopt
from gmcg_cli.cyipopt._problem import Problem

__all__ = ["CyIpoptEvaluationError", "Problem", "minimize_ipopt", "register"]


def register() -> None:
    """From now on, ``import cyipopt`` gives this module. Call it before importing a library that looks for cyipopt."""
    _sys.modules["cyipopt"] = _sys.modules[__name__]
