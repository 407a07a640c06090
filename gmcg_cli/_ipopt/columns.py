"""An iterate as Ipopt describes one, to its log and to its intermediate callback."""

import math
from typing import NamedTuple

import numpy as np

from gmcg_cli._solver.outcome import Progress

HEADINGS = "iter      objective   inf_pr   inf_du lg(mu)    ||d|| lg(rg) alpha_du alpha_pr  ls"


class Row(NamedTuple):
    """The callback's arguments, in their order. Those that describe Ipopt's insides get our nearest quantity."""

    alg_mod: int  # always 0, Ipopt's regular phase
    iter_count: int
    obj_value: float
    inf_pr: float
    inf_du: float
    mu: float  # the complementarity
    d_norm: float  # the largest change in x
    regularization_size: float  # always 0
    alpha_du: float  # both are the step's length
    alpha_pr: float
    ls_trials: int  # 1 for every step

    def line(self) -> str:
        errors = f"{self.inf_pr:8.2e} {self.inf_du:8.2e}"
        log_mu = f"{math.log10(self.mu):.1f}" if self.mu > 0 else "-"
        step = f"{self.d_norm:8.2e} {'-':>6} {self.alpha_du:8.2e} {self.alpha_pr:8.2e} {self.ls_trials:3}"
        return f"{self.iter_count:4} {self.obj_value:14.7e} {errors} {log_mu:>6} {step}"


class Rows:
    """One row for each iteration of a run. `sign` turns F into the user's objective."""

    def __init__(self, sign: float) -> None:
        self._sign = sign
        self._last: Progress | None = None

    def next(self, now: Progress) -> Row | None:
        """None for an iteration that has had its row: a restart reports its start again."""
        last = self._last
        if last and now.nit <= last.nit:
            return None
        self._last = now._replace(x=now.x.copy())
        length = float(now.step or 0.0)
        return Row(
            alg_mod=0,
            iter_count=now.nit,
            obj_value=self._sign * now.objective + 0.0,
            inf_pr=now.constraint_norm,
            inf_du=now.gradient_norm,
            mu=now.complementarity,
            d_norm=float(np.abs(now.x - last.x).max(initial=0.0)) if last else 0.0,
            regularization_size=0.0,
            alpha_du=length,
            alpha_pr=length,
            ls_trials=1 if last else 0,
        )
