"""Who is asking NumPy to make an array of a formula.

That array has to have an object for each entry: with the formula as one object, ``np.sum([x, y])`` would be ``x + y``.
Two callers need the single object all the same, and neither has a hook that would let a formula say so.
"""

from inspect import unwrap
from types import FrameType

import numpy as np

_REDUCTIONS = {unwrap(function).__code__ for function in (np.sum, np.mean, np.prod)}
_DEPTH = 3  # of NumPy's calls within a reduction


def is_sparse_matrix(caller: FrameType) -> bool:
    """It leaves ``A @ x`` to x only if x makes a single object."""
    return _module(caller).startswith("scipy.sparse")


def numeric_function(caller: FrameType | None) -> str | None:
    """The name of SciPy's function that is asking, if it would go on to fail in words that give no help."""
    name = None
    while caller is not None and _module(caller).startswith("scipy"):
        if _module(caller).startswith("scipy.interpolate"):
            name = "scipy.interpolate"
        elif _module(caller).startswith("scipy.special") and caller.f_code.co_name.endswith(("logsumexp", "softmax")):
            name = f"scipy.special.{caller.f_code.co_name}"
        caller = caller.f_back
    return name


def _module(caller: FrameType) -> str:
    return str(caller.f_globals.get("__name__"))


def is_reduction_of_list(caller: FrameType | None) -> bool:
    """``np.sum([x, y], axis=0)`` is right as ``x + y``. Unlike an array of objects, that can be compared with data."""
    for _ in range(_DEPTH):
        if caller is None or not _module(caller).startswith("numpy"):
            return False
        if caller.f_code in _REDUCTIONS:
            given = caller.f_locals
            is_flat = isinstance(given["a"], list | tuple) and not isinstance(given["a"][0], list | tuple | np.ndarray)
            is_plain = given["keepdims"] is not True and not isinstance(given["where"], list | np.ndarray)
            return is_flat and is_plain and given["axis"] in (0, (0,))
        caller = caller.f_back
    return False
