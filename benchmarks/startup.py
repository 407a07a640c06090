"""The wait for a first answer, in a fresh environment into which pip has just installed the checkout."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import pyomo.environ as pyo

from gmcg_cli._report.table import Column, Table

REPEATS = 15
_CHECKOUT = Path(__file__).parent.parent
_FORMULAS = """
from gmcg_cli import Model
model = Model()
x = model.variables(4, lower=1, upper=5, start=[1, 5, 5, 1])
model.minimize(x[0] * x[3] * x[:3].sum() + x[2])
model.constrain(x[0] * x[1] * x[2] * x[3] >= 25, (x**2).sum() == 40)
assert model.solve().success
"""
_FUNCTIONS = """
from gmcg_cli import minimize
rows = [{"type": "ineq", "fun": lambda x: x.prod() - 25}, {"type": "eq", "fun": lambda x: x @ x - 40}]
assert minimize(lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=rows).success
"""
_NUMPY, _SCIPY = "import numpy", "import scipy.optimize"
_AMPL, _MODEL, _MINIMIZE = "gmcg hs71 -AMPL", "HS71 with Model", "HS71 with minimize"
_SCRIPTS = {_NUMPY: _NUMPY, _SCIPY: _SCIPY, _MODEL: _FORMULAS, _MINIMIZE: _FUNCTIONS}
_COMMANDS = (_AMPL, "gmcg --help", "gmcg run --problem 8 --rho 5000", "gmcg table1 --n 100")
_YARDSTICKS = {_AMPL: _NUMPY, _MODEL: _SCIPY, _MINIMIZE: _SCIPY}


def startup() -> Iterator[Table]:
    with TemporaryDirectory() as name:
        folder = Path(name)
        programs = folder / "environment" / "bin"
        installing = _install(folder, programs)
        _write_hs71(folder / "hs71.nl")
        commands: dict[str, list[Any]] = {line: [programs / "gmcg", *line.split()[1:]] for line in _COMMANDS}
        commands |= {label: [programs / "python", "-c", script] for label, script in _SCRIPTS.items()}
        rounds = [{label: _seconds(each, folder) for label, each in commands.items()} for _ in range(1 + REPEATS)]
        elsewhere = _seconds(commands[_AMPL], folder, NUMBA_CPU_NAME="generic")
    first, *later = rounds
    rows = []
    for label in commands:
        seconds = median(each[label] for each in later)
        row = {"command": label, "seconds": seconds, "first": first[label] / seconds}
        if yardstick := _YARDSTICKS.get(label):
            row |= {"ratio": median(each[label] / each[yardstick] for each in later), "yardstick": yardstick}
        rows.append(row)
    columns = [Column("command", "Process"), Column("seconds", "Seconds", ".2f"), Column("ratio", "Ratio", ".2f")]
    columns += [Column("yardstick", "To"), Column("first", "First run over later ones", ".2f")]
    notes = [f"pip install took {installing:.0f} s.", f"On another processor the first {_AMPL} took {elsewhere:.0f} s."]
    yield Table(f"Whole processes, medians of {REPEATS}", columns, rows, notes)


def _install(folder: Path, programs: Path) -> float:
    """From a copy with no compiled kernels."""
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "runs")
    copy = shutil.copytree(_CHECKOUT, folder / "checkout", ignore=unwanted)
    subprocess.run([sys.executable, "-m", "venv", programs.parent], check=True)
    return _seconds([programs / "pip", "install", copy], folder)


def _seconds(command: list[Any], folder: Path, **settings: str) -> float:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
    began = perf_counter()
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=environment | settings)
    return perf_counter() - began


def _write_hs71(path: Path) -> None:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.volume = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    model.write(str(path))
