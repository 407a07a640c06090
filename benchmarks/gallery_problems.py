"""The problems of opty's example gallery: the first that each script solves, from the script's own first guess.

A script runs in an empty folder, so it finds no stored solution. It is stopped at its first `solve`, and its problem is
compiled and kept in the folder `built` of opty's source. That takes Cython, cloudpickle, matplotlib and a C compiler.
"""

import os
import pickle
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gmcg_cli._linalg.jit import Floats

BUILT = "built"


class Example(NamedTuple):
    name: str
    problem: Any  # opty's, with the methods of a `cyipopt.Problem`
    start: Floats


class Reached(BaseException):
    """A script has called `solve`."""


class Problem:
    """Takes the place of cyipopt's, and solves nothing."""

    def __init__(self, n: int, m: int, lb: Floats, ub: Floats, cl: Floats, cu: Floats) -> None:
        self.limits = {"n": n, "m": m, "lb": lb, "ub": ub, "cl": cl, "cu": cu}

    def add_option(self, name: str, value: Any) -> None:
        """The scripts set only `max_iter`, and Ipopt's default scaling."""

    def solve(self, x: Floats, **multipliers: Any) -> None:
        raise Reached(self, np.array(x, np.float64))


def examples(source: Path, names: list[str]) -> Iterator[Example]:
    """Those whose names contain one of `names`, or all. A script that fails, as for want of a package, is left out."""
    source = source.resolve()
    _use_opty(source)
    for script in sorted(source.glob("examples-gallery/*/plot_*.py"), key=lambda path: path.name):
        name = script.stem.removeprefix("plot_")
        if names and not any(part in name for part in names):
            continue
        stored, log = source / BUILT / f"{name}.pickle", source / BUILT / f"{name}.log"
        if not log.exists():
            run = subprocess.run([sys.executable, "-m", __spec__.name, source, script, stored], capture_output=True)
            log.write_bytes(run.stdout + run.stderr)
        if stored.exists():
            yield Example(name, *pickle.loads(stored.read_bytes()))


def _use_opty(source: Path) -> None:
    (source / BUILT).mkdir(exist_ok=True)
    sys.path[:0] = [str(source), str(source / BUILT)]
    sys.modules["cyipopt"] = ModuleType("cyipopt")
    vars(sys.modules["cyipopt"]).update(Problem=Problem)


def _build(source: Path, script: Path, stored: Path) -> None:
    import cloudpickle

    _use_opty(source)
    from opty.direct_collocation import Problem as OptyProblem

    original = OptyProblem.__init__

    def compiled(*arguments: Any, **options: Any) -> None:
        """A script that ships its solution picks the backend that is quick to set up, and slow to run."""
        original(*arguments, **options | {"backend": "cython", "tmp_dir": str(source / BUILT)})

    OptyProblem.__init__ = compiled
    os.environ["MPLBACKEND"] = "agg"
    sys.path.append(str(script.parent))
    np.random.seed(0)
    with tempfile.TemporaryDirectory() as empty:
        os.chdir(empty)
        try:
            runpy.run_path(str(script))
        except Reached as reached:
            stored.write_bytes(cloudpickle.dumps(reached.args))


if __name__ == "__main__":
    _build(*map(Path, sys.argv[1:]))
