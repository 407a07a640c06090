"""A kernel as it is written: its function, its types, and everything else that its machine code depends on."""

import ctypes
import hashlib
import pickle
from collections.abc import Iterator
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, NoReturn

import numpy as np

_LIBRARIES = ("math", "numpy")  # their constants are never edited, and their contents vary with the version


class Kind(NamedTuple):
    """A number or a contiguous vector. `dtype` is NumPy's name for it, or for its entries."""

    dtype: str
    is_vector: bool


class Source:
    """`results` is empty for a kernel that returns None, and has several kinds for one that returns a tuple."""

    def __init__(self, function: Any, arguments: dict[str, Kind], results: list[Kind]) -> None:
        self.function, self.arguments, self.results = function, arguments, results
        self.path = Path(function.__code__.co_filename)
        self.name = f"{self.path.parent.name}.{self.path.stem}.{function.__name__}"
        # It changes with the function, and with any constant, helper or kernel that it uses, wherever that is defined.
        facts = function.__name__, arguments, results, _facts(function)
        self.digest = hashlib.sha256(ascii(facts).encode()).hexdigest()
        self.symbol = f"gmcg_{self.digest}"

    def refuse(self, position: int) -> NoReturn:
        """The kernel's entry calls this for a wrong argument, or with -1 for a wrong number of them."""
        if position < 0:
            raise TypeError(f"the kernel {self.name} takes {len(self.arguments)} arguments")
        name, kind = list(self.arguments.items())[position]
        wanted = f"a contiguous, writable vector of {kind.dtype}" if kind.is_vector else f"one {kind.dtype}"
        raise TypeError(f"the kernel {self.name} takes {wanted} as {name}")

    def fail(self, address: int) -> NoReturn:
        """The entry calls this when the kernel has raised. numba's record begins with a pickle and its length."""
        start, length = ctypes.c_size_t.from_address(address), ctypes.c_int32.from_address(address + 8)
        error, arguments, _ = pickle.loads(ctypes.string_at(start.value, length.value))
        raise error(*arguments or ())


def call_address(address: int, arguments: tuple[float, ...]) -> None:
    """Call the C function at `address`, which takes addresses and floats. In a kernel this is one instruction."""
    kinds = [ctypes.c_double if isinstance(argument, float) else ctypes.c_size_t for argument in arguments]
    ctypes.CFUNCTYPE(None, *kinds)(int(address))(*arguments)


def source_of(value: Any) -> Source | None:
    """None unless `value` is a kernel. One that has been linked is a method of its source."""
    owner = getattr(value, "__self__", value) if callable(value) else value
    return owner if isinstance(owner, Source) else None


def is_helper(value: Any) -> bool:
    return isinstance(value, FunctionType) and hasattr(value, "is_inlined")


def is_compiled(value: Any) -> bool:
    return source_of(value) is not None or is_helper(value)


def globals_used(function: Any) -> dict[str, Any]:
    return _named_by(function, function.__globals__)


def attributes_used(module: ModuleType, function: Any) -> dict[str, Any]:
    """The module's attributes whose names occur in `function`."""
    return _named_by(function, vars(module))


def _named_by(function: Any, known: dict[str, Any]) -> dict[str, Any]:
    return {name: known[name] for name in _names(function.__code__) if name in known}


def _names(code: CodeType) -> Iterator[str]:
    """Of globals and attributes, also in comprehensions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _facts(function: Any) -> list[Any]:
    used = globals_used(function).values()
    return [_describe(value, function) for value in (function.__code__, function.__defaults__, *used)]


def _describe(value: Any, user: Any, within: tuple[ModuleType, ...] = ()) -> Any:
    """Something whose `ascii` is the same in every process, and at any path.

    `user` is the function that uses the value, and `within` the modules through which it is reached.
    """
    if source := source_of(value):
        return source.digest
    if is_helper(value):
        return _facts(value)
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _describe(value.co_consts, user)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES or value in within:
            return value.__name__
        return {name: _describe(each, user, (*within, value)) for name, each in attributes_used(value, user).items()}
    if isinstance(value, EnumType):
        return list(value.__members__.items())
    if isinstance(value, np.ndarray):
        return value.dtype.name, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return [_describe(each, user) for each in value]
    return value.__name__ if callable(value) else value
