"""This processor, as LLVM sees it."""

import os
import sys
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES

from llvmlite import binding


@cache
def prepare_llvm() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if sys.platform == "win32":
        binding.load_library_permanently("ucrtbase.dll")  # the maths library


@cache
def processor() -> tuple[str, str]:
    """Its name and its features. numba's two variables name another, as they do for numba itself."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            features = "" if name.lower() == "generic" else binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot read them on every platform
            features = ""
    return name, features


@cache
def identity() -> tuple[str, ...]:
    """Machine code serves every process that agrees in these. The suffix names the version and the build of Python."""
    return binding.get_process_triple(), *processor(), EXTENSION_SUFFIXES[0]


def target_machine() -> binding.TargetMachine:
    prepare_llvm()
    name, features = processor()
    return binding.Target.from_default_triple().create_target_machine(name, features, opt=3, jit=True)
