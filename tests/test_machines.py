"""Other people's machines: kernel caches that are read-only, damaged or shared, and limits on memory."""

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from gmcg_cli import _memory
from gmcg_cli._kernels import compiler, store
from tests.helpers import read_runs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
KERNEL = "from gmcg_cli._linalg.jit import kernel\n@kernel\ndef scaled(x: float) -> float:\n    return {factor} * x\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a module with one kernel, as a new process would. Returns whether that had to be compiled."""
    for name in ("package", "home", "temp"):
        (tmp_path / name).mkdir(mode=0o755)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    compiled, object_code = [], compiler.object_code
    monkeypatch.setattr(compiler, "object_code", lambda source: compiled.append(source) or object_code(source))

    def load(factor=2):
        compiled.clear()
        store._warn_once.cache_clear()
        (tmp_path / "package" / "one.py").write_text(KERNEL.format(factor=factor))
        scaled = runpy.run_path(str(tmp_path / "package" / "one.py"), run_name=__name__)["scaled"]
        assert scaled(1.5) == 1.5 * factor
        return bool(compiled)

    return load


def block(*folders):
    """Root ignores permissions, so a plain file stands where the folder would be."""
    for folder in folders:
        folder.touch()


def test_a_kernel_is_compiled_again_only_when_its_source_changes(start):
    assert [start(), start(), start(3), start(3)] == [True, False, True, False]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + b"\xff" * 64 + b[964:]]
)
def test_a_damaged_cache_is_rebuilt(start, tmp_path, damage):
    start()
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [start(), start()] == [True, False]


@pytest.mark.parametrize(("blocked", "place"), [([], "home/.cache"), (["home/.cache"], "temp")])
def test_a_read_only_install_keeps_its_kernels_in_a_private_folder(start, tmp_path, blocked, place):
    block(*(tmp_path / name for name in ["package/__pycache__", *blocked]))
    assert [start(), start()] == [True, False]
    (folder,) = (tmp_path / place).iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    assert list(tmp_path.rglob("*.kernel")) == list(folder.rglob("*.kernel"))


@pytest.mark.parametrize("exposure", ["open", "open parent", "link", "another owner"])
def test_a_folder_that_others_could_fill_is_neither_read_nor_written(start, tmp_path, monkeypatch, exposure):
    block(tmp_path / "package/__pycache__", tmp_path / "home/.cache")
    start()
    (folder,) = (tmp_path / "temp").iterdir()
    if exposure == "link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    elif exposure == "another owner":
        other = os.getuid() + 1
        monkeypatch.setattr(os, "getuid", lambda: other)
        folder.rename(folder.with_name(f"gmcg-kernels-{other}"))
    else:
        (folder if exposure == "open" else folder.parent).chmod(0o777)
    with pytest.warns(UserWarning, match="set NUMBA_CACHE_DIR"):
        assert start()


def test_several_first_runs_at_once_leave_one_sound_file(tmp_path):
    (tmp_path / "one.py").write_text(KERNEL.format(factor=2))
    command = [sys.executable, "-c", "import one, sys; print(one.scaled(2.0), 'numba' in sys.modules)"]
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, "text": True}
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, **options) for _ in range(3)]
    assert [process.communicate()[0].split()[0] for process in processes] == ["4.0"] * 3
    assert subprocess.check_output(command, **options) == "4.0 False\n"
    assert len(list(tmp_path.glob("cache/*/*"))) == 1


@pytest.mark.parametrize("other", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_OPT": "0"}, {"PYTHONOPTIMIZE": "2"}])
def test_another_processor_or_setting_compiles_its_own_code_and_says_so(tmp_path, other):
    (tmp_path / "one.py").write_text(KERNEL.format(factor=2))

    def run(**settings):
        command = [sys.executable, "-c", "import one; print(one.scaled(2.0))"]
        done = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True)
        assert done.stdout == "4.0\n"
        return "compiling" in done.stderr

    assert [run(), run(**other), run(), run(**other)] == [True, True, False, False]


V1 = {"limit": "memory.limit_in_bytes", "use": "memory.usage_in_bytes", "stat": "inactive_file 1\ntotal_inactive_file"}
V2 = {"limit": "memory.max", "use": "memory.current", "stat": "anon 1\ninactive_file"}
NO_LIMIT = 9223372036854771712


@pytest.mark.parametrize(
    ("files", "groups", "root", "limits", "free"),
    [
        (V2, "0::/slurm/job/step", "/", {"slurm/job/step": "max", "slurm/job": 900, "slurm/other": 310}, 600),
        (V2, "0::/slurm/job", "/", {"slurm/job": 900, "slurm": 700}, 400),
        (V2, "0::/", "/", {".": 800}, 500),
        (V2, "0::/user:1.slice", "/", {"user:1.slice": 200}, 0),
        (V2, "0::/job", "/", {"job": "max"}, 5000),
        (V1, "5:cpu:/other\n4:memory:/job/step\n0::/", "/", {"job/step": NO_LIMIT, "job": 900, "other": 310}, 600),
        (V1, "4:hugetlb,memory:/docker/a/inner", "/docker/a", {".": 900, "inner": 800}, 500),
        (V1, "4:memory:/", "/docker/a", {".": 900}, 600),
        (V1, "not a list of groups", "/", {".": 900}, 5000),
    ],
)
def test_memory_follows_the_tightest_cgroup(tmp_path, monkeypatch, files, groups, root, limits, free):
    top = tmp_path / "control groups"
    for name, limit in limits.items():
        (top / name).mkdir(parents=True, exist_ok=True)
        (top / name / files["limit"]).write_text(f"{limit}\n")
        (top / name / files["use"]).write_text("400\n")
        (top / name / "memory.stat").write_text(f"{files['stat']} 100\n")
    system = "cgroup cgroup rw,memory" if files is V1 else "cgroup2 cgroup2 rw"
    place = str(top).replace(" ", r"\040")
    (tmp_path / "mountinfo").write_text(f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:9 {root} {place} rw shared:4 - {system}")
    (tmp_path / "cgroup").write_text(groups)
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=8000, available=5000))
    assert _memory.available_bytes() == free


def test_a_run_keeps_to_its_share_of_a_dask_workers_memory(gmcg):
    command = [sys.executable, "-c", CLUSTER]
    Path("swell.py").write_text("import time\ndef build():\n kept = b'x' * 10**9\n time.sleep(100)")
    Path("c.toml").write_text("problems = ['swell.py']\nmethods = ['auto']")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as cluster:
        assert gmcg("bench", "c.toml", "--out", "out", "--scheduler", cluster.stdout.readline().strip()).status == 0
    (record,) = read_runs(Path("out"))
    assert (record["status"], "0.45 GB" in record["message"]) == ("out_of_memory", True)


CLUSTER = """\
import sys
from distributed import LocalCluster

place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
with LocalCluster(n_workers=1, threads_per_worker=2, memory_limit="1GB", processes=False, **place) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
"""
