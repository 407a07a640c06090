"""The log of a run's iterations, which the commands share with `minimize`."""

from gmcg_cli._solver.log import has_complementarity, iteration_log

__all__ = ["has_complementarity", "iteration_log"]
