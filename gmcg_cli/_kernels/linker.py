"""A kernel as a built-in function of Python's, from its stored machine code if there is any."""

import ctypes
import threading
from functools import cache
from typing import Any

from llvmlite import binding
from numpy._core._multiarray_umath import _ARRAY_API  # the table that every compiled extension imports

from gmcg_cli._kernels import progress, store
from gmcg_cli._kernels.machine import target_machine
from gmcg_cli._kernels.source import Source

_NUMPY_ENTRIES = {"PyArray_Type": 2, "PyArray_New": 93, "PyArray_SetBaseObject": 282}  # places in its table

_lock = threading.Lock()
_addresses: dict[str, int] = {}  # of what has been linked, by symbol
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def linked(source: Source) -> Any:
    if (code := store.read(source)) is None:
        progress.note_compilation()
        from gmcg_cli._kernels import compiler

        try:
            code = compiler.object_code(source)
        except compiler.NeedsNumba as cause:
            return compiler.run_by_numba(source, cause)
        store.write(source, code)
    with _lock:
        return _new_function(_link(code, source.symbol), source, None)


def address_in(capsule: object) -> int:
    return _capsule_pointer(capsule, _capsule_name(capsule))


def _link(code: bytes, symbol: str) -> int:
    engine = _engine()
    if symbol not in _addresses:
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _addresses[symbol] = engine.get_global_value_address(symbol)
    return _addresses[symbol]


@cache
def _engine() -> binding.ExecutionEngine:
    table = ctypes.cast(address_in(_ARRAY_API), ctypes.POINTER(ctypes.c_size_t))
    for name, place in _NUMPY_ENTRIES.items():
        binding.add_symbol(f"gmcg.{name}", table[place])
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))  # never freed: an array may need its code after this module
    return engine
