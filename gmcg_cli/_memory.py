"""Refuse an allocation that cannot fit, before the operating system kills the process for it."""

from contextlib import suppress
from pathlib import Path

import psutil

from gmcg_cli._errors import InputError

_ALWAYS_FITS = 2**26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(InputError):
    """The problem does not fit in this machine's memory."""


def available_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            free = min(free, int(Path(name).read_text()) - psutil.Process().memory_info().rss)
    return max(free, 0)


def require_memory(size: float, what: str) -> None:
    """Raise `TooLarge` unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise TooLarge(
            f"{what} is too large for memory: it needs at least {size / 1e9:,.1f} GB and {free / 1e9:,.1f} GB is free"
        )
