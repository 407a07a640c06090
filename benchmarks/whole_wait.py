"""The whole wait from a model to its answer, with gmcg and with Ipopt: in a new process, and for a later solve."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from benchmarks.user_script import IN_PROCESS, MODELS
from gmcg_cli._errors import MissingExtra, locate_extra
from gmcg_cli._report.table import Column, Table

_HERE = Path(__file__).parent
_ASL_HEADERS = "/usr/include/ampl-netlib-solvers"  # where Debian puts them
_AGAIN = 5
_COLUMNS = (
    *(Column("model", "Model"), Column("n", "n", ",d"), Column("way", "Way")),
    *(Column("solved", "Solved"), Column("objective", "F", ".6g")),
)
_NO_IPOPT = (
    "Ipopt was NOT measured. Put an ipopt executable on PATH, or install the ipopt extra and "
    "Debian's gcc and libamplsolver-dev, from which one is built."
)


def _ipopt(folder: Path) -> tuple[str | None, str]:
    """An executable that Pyomo can call, and a note on where it came from."""
    if found := shutil.which("ipopt"):
        return found, f"{_version(found)} is the one on PATH."
    built = str(folder / "ipopt_ampl")
    try:
        casadi = locate_extra("casadi", "ipopt")
        headers = [f"-I{_ASL_HEADERS}", f"-I{casadi}/include/coin-or"]
        libraries = [f"-L{casadi}", f"-Wl,-rpath,{casadi}", "-lipopt", "-lamplsolver", "-lm", "-ldl"]
        command = ["cc", "-O2", _HERE / "ipopt_ampl.c", "-o", built, *headers, *libraries]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
    except (MissingExtra, OSError, subprocess.CalledProcessError):
        return None, _NO_IPOPT
    return built, f"{_version(built)} is CasADi's, with MUMPS, joined to AMPL's solver library by ipopt_ampl.c."


def _version(executable: str) -> str:
    return " ".join(subprocess.check_output([executable, "-v"], text=True).split()[:2])


def _wait(model: str, n: int, arguments: list[str]) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.user_script", model, str(n), *arguments]
    one_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began = perf_counter()
    finished = subprocess.run(command, cwd=_HERE.parent, env=os.environ | one_thread, capture_output=True, text=True)
    whole = perf_counter() - began
    if finished.returncode:
        print(finished.stdout, finished.stderr, file=sys.stderr)
        return {"whole": whole, "solved": "NO"}
    return json.loads(finished.stdout.splitlines()[-1]) | {"whole": whole}


def whole_wait(
    sizes: tuple[int, ...] = (1000, 10_000, 100_000), smaller: tuple[int, ...] = (10, 100), repeats: int = 3
) -> Iterator[Table]:
    with TemporaryDirectory() as folder:
        ipopt, note = _ipopt(Path(folder))
        rivals = {"Pyomo, gmcg_cli.pyomo": [IN_PROCESS]} | ({"Pyomo, Ipopt": [ipopt]} if ipopt else {})
        ways = {"Pyomo, gmcg": [str(Path(sys.executable).with_name("gmcg"))], "Model.solve": [], **rivals}
        columns = [*_COLUMNS, Column("solve", "solve() (s)", ".2f"), Column("whole", "Whole wait (s)", ".2f")]
        about = f"The whole wait adds starting Python, imports and building the model. Each is the best of {repeats}."
        yield Table("From model to answer", columns, _rows(sizes, ways, repeats), notes=[about, note])

        ways = {way: [*solver, str(_AGAIN)] for way, solver in rivals.items()}
        columns = [*_COLUMNS, *(Column(key, f"{key.title()} (s)", ".4f") for key in ("second", "later"))]
        about = (
            "The whole call of solve(), from the same start, after a mutable Param has changed. "
            f"Later is the median of the {_AGAIN} solves after the first."
        )
        yield Table("Solving a Pyomo model again", columns, _rows((*smaller, *sizes), ways, 1), notes=[about, note])


def _rows(sizes: tuple[int, ...], ways: dict[str, list[str]], repeats: int) -> list[dict[str, Any]]:
    return [
        min((_wait(model, n, arguments) for _ in range(repeats)), key=lambda run: run["whole"])
        | {"model": model, "n": n, "way": way}
        for model in MODELS
        for n in sizes
        for way, arguments in ways.items()
    ]
