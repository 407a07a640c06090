"""Who is asking NumPy to make an array of a formula.

That array has to have an object for each entry: with the formula as one object, ``np.sum([x, y])`` would be ``x + y``.
A few callers need something else, and NumPy and SciPy have no hook that would let a formula say so.
"""

from inspect import unwrap
from numbers import Real
from types import FrameType
from typing import Any

import numpy as np

_REDUCTIONS = {unwrap(function).__code__: function for function in (np.sum, np.mean, np.prod, np.average)}
_LOOKED_AT = 100  # items of a list, since each of them asks. If a later one is of another kind, NumPy refuses the list.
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


def reduction_of_list(caller: FrameType | None, formula: type) -> tuple[Any, int | None]:
    """NumPy's function and its axis, 0 or None, if it can take each array in a list as one. Otherwise None, twice.

    Along the first axis ``x + y`` is right, and unlike an array of objects it can be compared with data. Over all axes,
    each array can be reduced first, which is far quicker than taking it apart.
    """
    for _ in range(_DEPTH):
        if caller is None or not _module(caller).startswith("numpy"):
            break
        if function := _REDUCTIONS.get(caller.f_code):
            given = caller.f_locals
            is_plain = given["keepdims"] is not True and not isinstance(given.get("where"), list | np.ndarray)
            items = given["a"][:_LOOKED_AT] if is_plain and isinstance(given["a"], list | tuple) else ()
            if items and given["axis"] in (0, (0,)) and all(isinstance(item, formula | Real) for item in items):
                return function, 0
            shapes = {item.shape if isinstance(item, formula) else None for item in items}  # type: ignore[attr-defined]
            if given["axis"] is None and given.get("weights") is None and len(shapes) == 1 and None not in shapes:
                return function, None
            break
        caller = caller.f_back
    return None, None
