"""What a run does not wait for."""

import subprocess
import sys

import pyomo.environ as pe
import pytest

HEAVY = {"numba", "pandas", "rich", "scipy", "symengine", "typer"}
COMMAND = "from gmcg_cli._cli.app import main\nsys.argv[1:] = {}\nmain()"
FORMULAS = """
from gmcg_cli import Model
model = Model()
model.minimize(((model.variables(3) - 1) ** 4).sum())
assert model.solve().success
"""
FUNCTIONS = "from gmcg_cli import minimize\nassert minimize(lambda x: (x[0] - 1) ** 2, [3.0]).success"
EVERY_KERNEL = """
import importlib, pathlib, gmcg_cli
package = pathlib.Path(gmcg_cli.__file__).parent
for path in package.rglob("*.py"):
    if "@kernel" in path.read_text("utf-8"):
        importlib.import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
"""


def imported_by(script, folder):
    """In a second run, since the first may compile."""
    script = f"import atexit, sys\natexit.register(lambda: print(*sys.modules))\n{script}"
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return HEAVY & set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    ("script", "needed"),
    [(FORMULAS, {"scipy", "symengine"}), (FUNCTIONS, {"scipy"}), (COMMAND.format(["-v"]), set())],
    ids=["formulas", "functions", "version"],
)
def test_a_script_imports_only_what_it_needs(script, needed, tmp_path):
    assert imported_by(script, tmp_path) == needed


def test_a_small_model_from_ampl_needs_numpy_and_llvmlite_alone(tmp_path):
    model = pe.ConcreteModel()
    model.x = pe.Var([0, 1], bounds=(0, 5), initialize=1)
    model.cost = pe.Objective(expr=pe.exp(model.x[0]) + model.x[1] ** 2)
    model.area = pe.Constraint(expr=model.x[0] * model.x[1] >= 2)
    model.write(str(tmp_path / "small.nl"))
    assert imported_by(COMMAND.format(["small", "-AMPL"]), tmp_path) == set()
    assert "converged" in (tmp_path / "small.sol").read_text()


def test_no_kernel_needs_numba_once_it_is_compiled(tmp_path):
    assert "numba" not in imported_by(EVERY_KERNEL, tmp_path)


def test_the_blas_that_a_solve_loads_on_its_way_keeps_to_one_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    script = """
from threadpoolctl import threadpool_info
from gmcg_cli._linalg import blas, threads
with threads.one_thread("auto"):
    assert "scipy" not in sys.modules
    blas.routines()
    assert {library["num_threads"] for library in threadpool_info()} == {1}
assert len({library["num_threads"] for library in threadpool_info()}) == 1
"""
    assert imported_by(script, tmp_path) == {"scipy"}


def test_a_late_import_is_in_neither_the_time_nor_its_limit(tmp_path):
    """Each import is made to last an hour, on the clock that the run reads."""
    script = """
import time
real = time.perf_counter
time.perf_counter = lambda: real() + 3600 * ("scipy.linalg" in sys.modules) + 3600 * ("symengine" in sys.modules)
from gmcg_cli._harness.config import Config
from gmcg_cli._harness.plan import plan
from gmcg_cli._harness.runner import Runner
(job,) = plan(Config(("grid",), ("auto",), (3200,)))
record = Runner().run(job).record
assert record["status"] == "converged" and 0 < record["wall"] < 3600 and 0 < record["setup"] < 3600, record
"""
    assert "scipy" in imported_by(script, tmp_path)


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(is_enabled, tmp_path):
    before = f"import gc\ngc.{'enable' if is_enabled else 'disable'}()"
    assert "scipy" in imported_by(f"{before}\n{FORMULAS}\nassert gc.isenabled() is {is_enabled}", tmp_path)
