"""This processor, as LLVM sees it."""

import os
import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES

from llvmlite import binding

# Those of numba's variables that change the code it writes.
_NUMBA_SETTINGS = (
    "NUMBA_BOUNDSCHECK",
    "NUMBA_DEBUGINFO",
    "NUMBA_DEBUG_NRT",
    "NUMBA_ENABLE_AVX",
    "NUMBA_ENABLE_PROFILING",
    "NUMBA_LOOP_VECTORIZE",
    "NUMBA_OPT",
    "NUMBA_SLP_VECTORIZE",
)
# What each standard level of x86-64 adds. Code for a level serves many processors, and any version of LLVM.
_X86_LEVELS = {
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}


@cache
def prepare_llvm() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if sys.platform == "win32":
        binding.load_library_permanently("ucrtbase.dll")  # the maths library


@cache
def processor() -> tuple[str, str]:
    """A name and further features to compile for. numba's two variables choose others, as they do for numba itself."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if name or features is not None:
        return name or binding.get_host_cpu_name(), features or ""
    try:
        present = {feature for feature, is_present in binding.get_host_cpu_features().items() if is_present}
    except RuntimeError:  # LLVM cannot read them on every platform
        present = set()
    if not binding.get_process_triple().startswith("x86_64"):
        return binding.get_host_cpu_name(), ",".join(f"+{feature}" for feature in sorted(present))
    name = "x86-64"
    for level, added in _X86_LEVELS.items():
        if not present.issuperset(added.split()):
            break
        name = level
    return name, ""


@cache
def identity() -> tuple[object, ...]:
    """Machine code serves every process that agrees in these. The suffix names the version and the build of Python."""
    settings = tuple((name, os.environ[name]) for name in _NUMBA_SETTINGS if name in os.environ)
    lacks_docstrings = sys.flags.optimize > 1  # which changes the bytecode, and so the digests
    return binding.get_process_triple(), *processor(), EXTENSION_SUFFIXES[0], lacks_docstrings, settings


def target_machine() -> binding.TargetMachine:
    prepare_llvm()
    name, features = processor()
    return binding.Target.from_default_triple().create_target_machine(name, features, opt=3, jit=True)
