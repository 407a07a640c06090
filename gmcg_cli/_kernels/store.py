"""Machine code on disk.

A kernel is one file, replaced whole, and sealed with a digest of its source and its content. Whatever is missing, stale
or damaged is compiled again.
"""

import hashlib
import os
import stat
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from pathlib import Path

from gmcg_cli._errors import InputError
from gmcg_cli._kernels.machine import identity
from gmcg_cli._kernels.source import Source
from gmcg_cli._text import write_atomically

_SHIPPED = Path(__file__).with_name("built")  # only a wheel has it
_SEAL_BYTES = hashlib.sha256().digest_size


def read(source: Source) -> bytes | None:
    for folder in chain([_SHIPPED], _folders(source.path.parent, create=False)):
        with suppress(OSError):
            content = (folder / _file_name(source)).read_bytes()
            seal, code = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if seal == _seal(source, code):
                return code
    return None


def write(source: Source, code: bytes) -> None:
    for folder in _folders(source.path.parent, create=True):
        with suppress(InputError, OSError):
            return write_in(folder, source, code)
    _warn_once()


def write_in(folder: Path, source: Source, code: bytes) -> None:
    write_atomically(folder / _file_name(source), _seal(source, code) + code)


def _file_name(source: Source) -> str:
    """Machines that share a folder keep a file each."""
    return f"{source.name}-{_tag(identity())}.kernel"


def _seal(source: Source, code: bytes) -> bytes:
    return hashlib.sha256(_maker_digest() + source.digest.encode() + code).digest()


@cache
def _maker_digest() -> bytes:
    """Of the files that decide what code a source becomes."""
    files = ("compiler.py", "entry.py", "machine.py", "runtime.ll")
    return hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in files)).digest()


@cache
def _tag(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


def _folders(package: Path, create: bool) -> Iterator[Path]:
    """The usual folder, which is read even if it cannot be written, and then the user's own."""
    name = f"{package.name}-{_tag(str(package))}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    yield Path(chosen, name) if chosen else package / "__pycache__"
    from tempfile import gettempdir

    for locate in (_user_cache, gettempdir):
        with suppress(OSError, RuntimeError):  # no home, or no folder for temporary files
            folder = Path(locate(), f"gmcg-kernels-{os.getuid()}" if os.name == "posix" else "gmcg-kernels")
            if create:
                folder.parent.mkdir(mode=0o700, exist_ok=True)
                folder.mkdir(mode=0o700, exist_ok=True)
            if _is_private(folder):
                yield folder / name


def _user_cache() -> str | Path:
    return os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"


def _is_private(folder: Path) -> bool:
    """A cache is code: nobody else may be able to write in the folder, or to put another in its place."""
    own, parent = folder.lstat(), folder.parent.stat()
    if os.name != "posix":  # both places are inside the user's profile
        return True
    shared = stat.S_IWGRP | stat.S_IWOTH
    stays = parent.st_uid in (0, os.getuid()) and bool(parent.st_mode & stat.S_ISVTX or not parent.st_mode & shared)
    return stays and stat.S_ISDIR(own.st_mode) and own.st_uid == os.getuid() and not own.st_mode & shared


@cache
def _warn_once() -> None:
    warnings.warn(
        "gmcg has nowhere to keep its kernels, so every start compiles them; set NUMBA_CACHE_DIR to a folder of yours",
        stacklevel=1,
    )
