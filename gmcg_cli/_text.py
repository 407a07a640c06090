"""Reading users' text files however they were saved, and writing files so that a failure loses nothing."""

import codecs
import io
import os
import tokenize
from contextlib import suppress
from pathlib import Path

from gmcg_cli._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error


def read_text(path: Path, declared: str = "utf-8") -> str:
    """The file with plain line ends. It may be UTF-8, UTF-16 or UTF-32; anything else is read as Windows-1252."""
    raw = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or declared)
    except UnicodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"cannot read {path}: it is not valid {encoding} text") from error
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_python(path: Path) -> str:
    """As `read_text`, honouring a ``coding:`` comment."""
    try:
        declared, _ = tokenize.detect_encoding(io.BytesIO(read_bytes(path)).readline)
    except SyntaxError:
        declared = "utf-8"
    return read_text(path, declared)


def as_text(cell: str) -> str:
    """For CSV: with a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{cell}" if cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")) else cell


def write_atomically(path: Path, content: str | bytes) -> None:
    """Afterwards `path` holds either all of its old content or all of the new."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name}.{os.urandom(6).hex()}.partial")  # containers share process ids
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()
