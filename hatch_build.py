"""Compiles the kernels while pip builds the package, so that the first run need not.

Hatchling calls `Kernels`, which runs this file as a script. A wheel gets a copy of the machine code. A checkout keeps
it in its ``__pycache__`` folders, where an editable install finds it and a later build uses it again.
"""

import os
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_ROOT = Path(__file__).parent
_MOST_WORKERS = 8


class Kernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._folder = TemporaryDirectory()
        # A user's settings for debugging with numba are not meant for the package.
        plain = {name: value for name, value in os.environ.items() if not re.match("NUMBA_(?!CPU_|CACHE_DIR)", name)}
        if subprocess.run([sys.executable, __file__, self._folder.name], env=plain).returncode:
            self.app.display_warning("gmcg's kernels could not be compiled here, so its first run will compile them")
        if version != "editable":
            build_data["force_include"][self._folder.name] = "gmcg_cli/_kernels/built"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._folder.cleanup()


@cache
def _sources() -> list[Any]:
    """Every kernel of the package, not yet compiled, and the longest first."""
    from gmcg_cli._kernels import linker

    found = []

    def collect(source: Any) -> Any:
        found.append(source)
        return source

    linker.linked = collect
    for path in sorted((_ROOT / "gmcg_cli").rglob("*.py")):
        if re.search("^@kernel$", path.read_text("utf-8"), re.MULTILINE):
            _run_module(path)
    return sorted(found, key=lambda source: -len(source.function.__code__.co_code))


def _run_module(path: Path) -> None:
    """The package ``pyomo`` cannot be imported without Pyomo, so its file is run alone."""
    parts = path.relative_to(_ROOT).with_suffix("").parts
    if "pyomo" in parts:
        spec = spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        spec.loader.exec_module(module_from_spec(spec))
    else:
        import_module(".".join(parts))


def _build(number: int, folder: Path) -> None:
    from gmcg_cli._kernels import compiler, store

    source = _sources()[number]
    with suppress(compiler.NeedsNumba):  # a run warns of such a kernel
        if (code := store.read(source)) is None:
            store.write(source, code := compiler.object_code(source))
        store.write_in(folder, source, code)


def _build_all(folder: Path) -> None:
    count = len(_sources())
    with ProcessPoolExecutor(min(os.cpu_count() or 1, _MOST_WORKERS)) as pool:
        list(pool.map(_build, range(count), [folder] * count))


if __name__ == "__main__":
    _build_all(Path(sys.argv[1]))
