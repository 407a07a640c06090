"""The function by which Python enters a kernel, as LLVM text: it checks the arguments, calls, and returns the results.

numba's function returns a status. It takes a place for its result, a place for its exception, and then the arguments,
with seven words for each vector.
"""

from pathlib import Path

import numpy as np

from gmcg_cli._kernels.source import Kind, Source

KERNEL = "gmcg.kernel"  # the name under which the entry calls numba's function
_NUMBERS = {"float64": "double", "int64": "i64", "bool": "i8"}
_VECTOR = ("ptr", "ptr", "i64", "i64", "ptr", "i64", "i64")
_FASTCALL = 0x80  # CPython then passes the arguments as a C array
_RETURNED_NONE = -2  # a status of numba's, which is no failure

# The start of NumPy 2's structures for an array and a dtype. Python's header, which ends in the type, varies in size.
_HEADER = f"[{object.__basicsize__ - 8} x i8], ptr"
_STRUCTURES = f"""
%array = type {{ {_HEADER}, ptr, i32, ptr, ptr, ptr, ptr, i32 }}
%dtype = type {{ {_HEADER}, ptr, i8, i8, i8, i8, i32, i64, i64 }}
"""


def kernel_type(source: Source) -> str:
    """The type that numba's function is expected to have."""
    return f"i32 ({', '.join(_parameters(source))})"


def entry_text(source: Source) -> str:
    """A module in which the source's symbol is CPython's description of the entry, a PyMethodDef."""
    count = len(source.arguments)
    reading, values = [], []
    for position, kind in enumerate(source.arguments.values()):
        lines, words = _read_argument(position, kind)
        reading += lines
        values += words
    arguments = zip(_parameters(source), ["%results", "%exception", *values], strict=True)
    results = ", ".join("%made" if kind.is_vector else _NUMBERS[kind.dtype] for kind in source.results)
    letters = "".join(map(_letter, source.results))
    texts = {"name": source.function.__name__, "letters": letters, "refuse": "refuse", "fail": "fail"}
    texts["one.integer"] = "n"  # in the letters of Py_BuildValue
    lines = [
        _STRUCTURES,
        Path(__file__).with_name("runtime.ll").read_text(),
        *(f'@{name} = constant [{len(text.encode()) + 1} x i8] c"{text}\\00"' for name, text in texts.items()),
        f"@{source.symbol} = constant {{ ptr, ptr, i32, ptr }} {{ ptr @name, ptr @entry, i32 {_FASTCALL}, ptr null }}",
        f"%results = type {{ {results or 'ptr'} }}",
        f"declare i32 @{KERNEL}({', '.join(_parameters(source))})",
        "define ptr @entry(ptr %self, ptr %arguments, i64 %count) {",
        "start:",
        "%results = alloca %results",
        "%exception = alloca ptr",
        f"%is.complete = icmp eq i64 %count, {count}",
        "br i1 %is.complete, label %read0, label %refuse",
        *reading,
        f"read{count}:",
        "%thread = call ptr @PyEval_SaveThread()",
        f"%status = call i32 @{KERNEL}({', '.join(map(' '.join, arguments))})",
        "call void @PyEval_RestoreThread(ptr %thread)",
        f"switch i32 %status, label %fail [i32 0, label %succeed i32 {_RETURNED_NONE}, label %succeed]",
        "succeed:",
        *_return_results(source.results),
        "fail:",
        "%raised = load i64, ptr %exception",
        *_raise("fail", "%raised"),
        "refuse:",
        f"%position = phi i64 {', '.join(['[-1, %start]', *(f'[{k}, %read{k}]' for k in range(count))])}",
        *_raise("refuse", "%position"),
        "}",
    ]
    return "\n".join(lines)


def _parameters(source: Source) -> list[str]:
    words = ["ptr", "ptr"]
    for kind in source.arguments.values():
        words += _VECTOR if kind.is_vector else [_NUMBERS[kind.dtype]]
    return words


def _read_argument(k: int, kind: Kind) -> tuple[list[str], list[str]]:
    """The code that checks and reads argument k, and the words that numba's function takes for it."""
    lines = [
        f"read{k}:",
        f"%object{k}.at = getelementptr ptr, ptr %arguments, i64 {k}",
        f"%object{k} = load ptr, ptr %object{k}.at",
    ]
    if not kind.is_vector:
        lines += [
            f"%value{k} = call {_NUMBERS[kind.dtype]} @gmcg.{kind.dtype}(ptr %object{k})",
            f"%error{k} = call ptr @PyErr_Occurred()",
            f"%fits{k} = icmp eq ptr %error{k}, null",
            f"br i1 %fits{k}, label %read{k + 1}, label %refuse",
        ]
        return lines, [f"%value{k}"]
    dtype = np.dtype(kind.dtype)
    lines += [
        f"%fits{k} = call i1 @gmcg.is_vector(ptr %object{k}, i8 {ord(dtype.kind)}, i64 {dtype.itemsize})",
        f"br i1 %fits{k}, label %take{k}, label %refuse",
        f"take{k}:",
        f"%data{k} = call ptr @gmcg.data(ptr %object{k})",
        f"%length{k} = call i64 @gmcg.length(ptr %object{k})",
        f"br label %read{k + 1}",
    ]
    # The first two words would say who owns the memory. The caller keeps the array alive, so they are null.
    return lines, ["null", "null", f"%length{k}", str(dtype.itemsize), f"%data{k}", f"%length{k}", str(dtype.itemsize)]


def _letter(kind: Kind) -> str:
    """For Py_BuildValue. N is an object that has been made already."""
    return "N" if kind.is_vector else {"float64": "d", "int64": "L", "bool": "N"}[kind.dtype]


def _return_results(kinds: list[Kind]) -> list[str]:
    lines, values = [], ["ptr @letters"]
    for k, kind in enumerate(kinds):
        lines.append(f"%result{k}.at = getelementptr %results, ptr %results, i32 0, i32 {k}")
        if kind.is_vector:
            word, make = "ptr", f"call ptr @gmcg.handed_over(ptr %result{k}.at, i32 {np.dtype(kind.dtype).num})"
        elif kind.dtype == "bool":
            word, make = "ptr", f"call ptr @gmcg.truth(ptr %result{k}.at)"
        else:
            word, make = _NUMBERS[kind.dtype], f"load {_NUMBERS[kind.dtype]}, ptr %result{k}.at"
        lines.append(f"%result{k} = {make}")
        values.append(f"{word} %result{k}")
    return [*lines, f"%returned = call ptr (ptr, ...) @Py_BuildValue({', '.join(values)})", "ret ptr %returned"]


def _raise(method: str, number: str) -> list[str]:
    """Call a method of the kernel's `Source`, which raises."""
    arguments = f"ptr %self, ptr @{method}, ptr @one.integer, i64 {number}"
    return [
        "call void @PyErr_Clear()",
        f"call ptr (ptr, ptr, ptr, ...) @PyObject_CallMethod({arguments})",
        "ret ptr null",
    ]
