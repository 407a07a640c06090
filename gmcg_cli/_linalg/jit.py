"""Array types, and the decorator that makes a kernel of a function.

A kernel is loaded, or compiled if it must be, when its module is imported, so no solve is timed with that inside.
It is written in the part of Python that numba compiles, and is called without keywords. It returns no view of an
argument, and raises only with a constant message.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from gmcg_cli._kernels import linker
from gmcg_cli._kernels.source import Kind, Source

Floats = NDArray[np.float64]
Indices = NDArray[np.uint32]  # unsigned, which spares every subscript numba's test for a negative index
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

EPS = float(np.finfo(np.float64).eps)

_KINDS = {
    Floats: Kind("float64", is_vector=True),
    Indices: Kind("uint32", is_vector=True),
    Integers: Kind("int64", is_vector=True),
    Flags: Kind("bool", is_vector=True),
    Bytes: Kind("uint8", is_vector=True),
    float: Kind("float64", is_vector=False),
    int: Kind("int64", is_vector=False),
    bool: Kind("bool", is_vector=False),
}

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` for the types in its annotations, with IEEE arithmetic in the order written."""
    if os.environ.get("NUMBA_DISABLE_JIT") == "1":
        return function
    arguments = dict(function.__annotations__)
    returned = arguments.pop("return")
    results = get_args(returned) if get_origin(returned) is tuple else [returned] if returned else []
    kinds = {name: _KINDS[annotation] for name, annotation in arguments.items()}
    return linker.linked(Source(function, kinds, [_KINDS[annotation] for annotation in results]))


def inline(function: F) -> F:
    """Mark a helper, which is compiled into each kernel that calls it."""
    function.is_inlined = True  # type: ignore[attr-defined]
    return function
