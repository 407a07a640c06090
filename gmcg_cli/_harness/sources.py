"""The files that define a problem: to notice when they change, and to send them to another machine."""

import ast
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gmcg_cli._errors import InputError
from gmcg_cli._text import read_bytes, read_python


@dataclass(frozen=True)
class Sources:
    """A problem's file and, from its folder, the modules that it imports and the files that it names in full."""

    path: Path
    files: dict[str, bytes]  # by path from the problem file's folder
    working_folder: Path  # the command's, which the file's relative paths start from

    @classmethod
    def collect(cls, path: Path) -> "Sources":
        path = Path(os.path.abspath(path))
        files, pending = {path.name: read_bytes(path)}, [path]
        while pending:
            for found in _mentioned(pending.pop(), path.parent):
                if (name := found.relative_to(path.parent).as_posix()) not in files:
                    files[name] = read_bytes(found)
                    pending.append(found)
        return cls(path, files, Path.cwd())

    @cached_property
    def digest(self) -> str:
        parts = sorted((name, hashlib.sha256(content).hexdigest()) for name, content in self.files.items())
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def in_place(self) -> bool:
        """Whether this machine has the files where they were collected, unchanged."""
        with suppress(OSError):
            same = all((self.path.parent / name).read_bytes() == content for name, content in self.files.items())
            return same and self.working_folder.is_dir()
        return False

    def unpack(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder / self.path.name


def _mentioned(path: Path, folder: Path) -> Iterator[Path]:
    if path.suffix.lower() != ".py":
        return
    try:
        tree = ast.parse(read_python(path))
    except (SyntaxError, ValueError, InputError):  # running the file will say what is wrong with it
        return
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            names.append(node.value)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            modules = [node.module or ""] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names]
            for top in filter(None, (module.partition(".")[0] for module in modules)):
                names.append(f"{top}.py")
                if top != "gmcg_cli":
                    names += [str(found.relative_to(folder)) for found in (folder / top).rglob("*.py")]
    folders = [name for name in names if name and os.path.isdir(folder / name)]  # as in here / "data" / "mesh.csv"
    for name in names:
        for parent in ("", *folders):
            candidate = Path(os.path.normpath(folder / parent / name))
            if os.path.isfile(candidate) and candidate.is_relative_to(folder):
                yield candidate
