"""One BLAS thread during a solve. The setting is the whole process's, so solves that overlap share it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_solving: list[str] = []
_found: dict[str, tuple[Any, int]] = {}  # each pinned library, and the threads that it had


@cache
def _libraries(method: str, with_scipy: bool) -> list[Any]:
    """Finding them takes milliseconds, and only loading a method or SciPy adds one."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def pin_libraries() -> None:
    """During a solve, set each library to one thread. Call it again after loading SciPy's."""
    with _lock:
        for method in _solving:
            for library in _libraries(method, "scipy.linalg" in sys.modules):
                if library.filepath not in _found:
                    _found[library.filepath] = library, library.num_threads
                    library.set_num_threads(1)


@contextmanager
def one_thread(method: str) -> Iterator[None]:
    with _lock:
        _solving.append(method)
    try:
        pin_libraries()
        yield
    finally:
        with _lock:
            _solving.remove(method)
            while _found and not _solving:
                library, threads = _found.popitem()[1]
                library.set_num_threads(threads)
