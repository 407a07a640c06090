"""A kernel's object file. numba turns the function into LLVM text, which is joined to its entry and compiled.

This is the only module that imports numba.
"""

import warnings
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numba
from llvmlite import binding, ir
from numba.extending import intrinsic

from gmcg_cli._kernels.entry import KERNEL, entry_text, kernel_type
from gmcg_cli._kernels.machine import target_machine
from gmcg_cli._kernels.source import (
    Kind,
    Source,
    attributes_used,
    call_address,
    globals_used,
    is_compiled,
    is_helper,
    source_of,
)

_OUR_RUNTIME = {"NRT_MemInfo_alloc_aligned", "NRT_MemInfo_call_dtor"}  # in runtime.ll


class NeedsNumba(Exception):
    """This version of numba has written code that cannot run without it."""


def object_code(source: Source) -> bytes:
    function = _callee(source)
    module = binding.parse_assembly(function.inspect_llvm(function.signatures[0]))
    _rename_kernel(module, source)
    module.link_in(binding.parse_assembly(entry_text(source)))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != source.symbol:
            value.linkage = binding.Linkage.internal
    machine = target_machine()
    _drop_unused(module, machine)
    module.verify()
    return machine.emit_object(module)


def run_by_numba(source: Source, cause: NeedsNumba) -> Any:
    """The kernel as an ordinary function of numba's, which is compiled in every process."""
    warnings.warn(f"with numba {numba.__version__}, every start compiles a kernel of gmcg: {cause}", stacklevel=1)
    function = numba.njit(_signature(source), error_model="numpy", nogil=True)(_with_callees(source.function))
    function.__self__ = source
    return function


def _rename_kernel(module: binding.ModuleRef, source: Source) -> None:
    """Check what the entry takes for granted."""
    declared = [function.name for function in module.functions if function.is_declaration]
    if missing := [name for name in declared if _belongs_to_numba(name)]:
        raise NeedsNumba(f"{source.name} calls {missing[0]}")
    defined = [function for function in module.functions if not function.is_declaration]
    exported = [function for function in defined if function.linkage == binding.Linkage.external]
    if [str(function.global_value_type) for function in exported] != [kernel_type(source)]:
        raise NeedsNumba(f"{source.name} is called in a way that gmcg does not know")
    exported[0].name = KERNEL


def _belongs_to_numba(symbol: str) -> bool:
    return ("numba" in symbol.lower() or symbol.lower().startswith("nrt")) and symbol not in _OUR_RUNTIME


def _drop_unused(module: binding.ModuleRef, machine: binding.TargetMachine) -> None:
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.create_pipeline_tuning_options()))


@cache
def _callee(source: Source) -> Any:
    """The kernel as machine code calls it."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(_signature(source), **options)(_with_callees(source.function))


@cache
def _inlined(helper: Any) -> Any:
    return numba.njit(inline="always", error_model="numpy")(_with_callees(helper))


def _with_callees(function: Any) -> Any:
    """A copy that sees numba's versions of the kernels and helpers that it calls."""
    seen = dict(function.__globals__)
    seen |= {name: _for_numba(value, function) for name, value in globals_used(function).items()}
    return FunctionType(function.__code__, seen, argdefs=function.__defaults__)


def _for_numba(value: Any, user: Any) -> Any:
    if source := source_of(value):
        return _callee(source)
    if is_helper(value):
        return _inlined(value)
    if isinstance(value, ModuleType) and any(map(is_compiled, (used := attributes_used(value, user)).values())):
        copy = ModuleType(value.__name__)
        vars(copy).update({name: _for_numba(attribute, user) for name, attribute in used.items()})
        return copy
    return _call_address if value is call_address else value


def _signature(source: Source) -> Any:
    results = [_numba_type(kind) for kind in source.results]
    returned = numba.types.Tuple(results) if len(results) > 1 else results[0] if results else numba.void
    return returned(*map(_numba_type, source.arguments.values()))


def _numba_type(kind: Kind) -> Any:
    number = numba.boolean if kind.dtype == "bool" else getattr(numba, kind.dtype)
    return number[::1] if kind.is_vector else number


@intrinsic
def _call_address(typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        words = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        routine = ir.FunctionType(ir.VoidType(), [word.type for word in words])
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), words)

    return numba.void(address, arguments), generate
