"""The way into a kernel and out of it, and what makes one compile again."""

import gc
import runpy
import subprocess
import sys
import tracemalloc
from types import ModuleType

import numpy as np
import pytest

from gmcg_cli._kernels import compiler
from gmcg_cli._linalg.ranking import median, sort
from gmcg_cli._linalg.vectors import along, dot, norm

HEADER = """
import numpy as np
from gmcg_cli._linalg.jit import Bytes, Flags, Floats, Indices, Integers, inline, kernel
"""


@pytest.fixture
def define(tmp_path):
    """The kernel `f` of a module with this text."""

    def load(text):
        (tmp_path / "own.py").write_text(HEADER + text)
        return runpy.run_path(str(tmp_path / "own.py"))["f"]

    return load


def read_only(x):
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "wrong",
    [
        np.ones(4, np.float32),
        np.ones(4, np.int64),
        np.ones(4, np.complex64),
        np.ones(4, object),
        np.ones(4, np.dtype(float).newbyteorder()),
        np.ones(8)[::2],
        np.ones(4)[::-1],
        np.ones((4, 1)),
        np.ones(()),
        np.zeros(33, np.uint8)[1:].view(np.float64),
        read_only(np.ones(4)),
        [1.0] * 4,
        1.0,
        None,
    ],
)
def test_a_wrong_array_is_refused_by_name(wrong):
    with pytest.raises(TypeError, match=r"vectors\.dot takes a contiguous, writable vector of float64 as y"):
        dot(np.ones(4), wrong)


def test_a_wrong_number_or_count_of_arguments_is_refused():
    x = np.ones(2)
    with pytest.raises(TypeError, match="one float64 as alpha"):
        along(x, "2", x)
    for arguments in (), (x,), (x, x, x):
        with pytest.raises(TypeError, match="takes 2 arguments"):
            dot(*arguments)


def test_every_kind_goes_in_and_comes_out(define):
    f = define("""
@kernel
def f(a: Indices, b: Integers, c: Flags, d: Bytes, k: int, t: float, on: bool) -> tuple[
    bool, Indices, int, Integers, Flags, float, Bytes
]:
    return not on, a.copy()[1:], k + 1, b.copy(), c.copy(), 2 * t, d.copy()
""")
    a, b, c, d = np.array([1, 2**32 - 1], "u4"), np.array([-(2**62)], "q"), np.array([True]), np.zeros(0, "u1")
    found = f(a, b, c, d, np.uint32(2**32 - 1), np.float32(0.25), np.True_)
    for value, expected in zip(found, (False, a[1:], 2**32, b, c, 0.5, d), strict=True):
        assert type(value) is type(expected)
        np.testing.assert_array_equal(value, expected, strict=True)


def test_an_array_lives_as_long_as_any_view_of_it_and_no_longer(define):
    f = define("""
@kernel
def f(n: int) -> tuple[Floats, Floats]:
    scratch, whole = np.ones(n), np.zeros(n)
    whole[-1] = scratch[0]
    return whole, whole[n - 1 :]
""")
    tracemalloc.start()
    try:
        last = f(10**6)[1]
        gc.collect()
        assert 8e6 < tracemalloc.get_traced_memory()[0] < 9e6
        assert last.tolist() == [1.0]
        del last
        assert tracemalloc.get_traced_memory()[0] < 1e6
    finally:
        tracemalloc.stop()


def test_a_failure_inside_is_an_exception(define):
    f = define("@kernel\ndef f(n: int, x: Floats) -> Floats:\n    return np.empty(n) if n else x")
    for n, error in (2**57, MemoryError), (-1, ValueError), (0, ValueError):
        with pytest.raises(error):
            f(n, np.ones(1))


@pytest.mark.parametrize(
    ("text", "use"),
    [
        ("VALUE = {}", "VALUE"),
        ("VALUE = ({}, 1.0)", "VALUE[0]"),
        ("VALUE = np.array([0.0] * 2000 + [{}] + [0.0] * 2000)", "VALUE[2000]"),
        ("from enum import IntEnum\nclass VALUE(IntEnum):\n    A = int({})", "VALUE.A.value"),
        ("@inline\ndef VALUE():\n    return {}", "VALUE()"),
        ("INNER = {}\n@kernel\ndef VALUE() -> float:\n    return INNER", "VALUE()"),
    ],
)
@pytest.mark.parametrize("line", ["from elsewhere import VALUE", "import elsewhere"])
def test_an_edit_to_what_a_kernel_imports_takes_effect(define, tmp_path, monkeypatch, text, use, line):
    use = use if "from" in line else f"elsewhere.{use}"
    for value in 2.0, 30.0:
        monkeypatch.setitem(sys.modules, "elsewhere", module := ModuleType("elsewhere"))
        exec(compile(HEADER + text.format(value), tmp_path / "elsewhere.py", "exec"), vars(module))
        assert define(f"{line}\n@kernel\ndef f(x: float) -> float:\n    return x * {use}")(1.0) == value


def test_so_does_one_to_a_constant_in_a_submodule(define, monkeypatch):
    monkeypatch.setitem(sys.modules, "outer", outer := ModuleType("outer"))
    outer.inner = ModuleType("outer.inner")
    outer.inner.outer = outer
    for outer.inner.VALUE in 2.0, 30.0:
        assert define("import outer\n@kernel\ndef f() -> float:\n    return outer.inner.VALUE")() == outer.inner.VALUE


def test_an_array_outlives_the_linker():
    script = """
import gc, importlib, numpy
from gmcg_cli._kernels import linker
from gmcg_cli._linalg.vectors import along
kept = along(numpy.ones(2), 1.0, numpy.ones(2))
importlib.reload(linker)
gc.collect()
print(along(kept, 1.0, kept))
del kept
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[4. 4.]\n"


def test_code_that_needs_numba_is_left_to_it(define):
    with pytest.warns(UserWarning, match=r"every start compiles.*own\.f calls"):
        f = define("@kernel\ndef f(n: int) -> int:\n    return len([k for k in range(n) if k % 2])")
    assert f(7) == 3


def test_so_is_code_with_another_calling_convention(define, monkeypatch):
    monkeypatch.setattr(compiler, "kernel_type", lambda source: "void ()")
    with pytest.warns(UserWarning, match="called in a way"):
        f = define("from gmcg_cli._linalg.vectors import norm\n@kernel\ndef f(x: Floats) -> float:\n    return norm(x)")
    assert f(np.array([3.0, 4.0])) == norm(np.array([3.0, 4.0])) == 5


@pytest.mark.parametrize("size", [1, 2, 3, 10, 41, 1000])
def test_the_sort_and_the_median_are_numpys(size):
    draw = np.random.default_rng(size)
    for most in [1, 3, 10**6] * 20:
        entries = draw.integers(most, size=size).astype(np.uint32)
        assert median(entries.astype(float)) == np.median(entries)
        expected = np.sort(entries)
        sort(entries)
        assert (entries == expected).all()
