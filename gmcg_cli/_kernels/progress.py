"""A word on stderr while kernels are compiled, since that happens inside an import."""

import sys
from contextlib import suppress
from time import monotonic

_LINE_SECONDS = 5
_compiled = 0
_last_line = 0.0


def note_compilation() -> None:
    global _compiled
    if not _compiled:
        _say("gmcg is compiling kernels for this machine. That can take a minute.")
    elif monotonic() - _last_line > _LINE_SECONDS:
        _say(f"gmcg has compiled {_compiled} of them")
    _compiled += 1


def _say(line: str) -> None:
    global _last_line
    _last_line = monotonic()
    with suppress(AttributeError, OSError, ValueError):  # no stderr, or a closed one
        sys.stderr.write(f"{line}\n")
        sys.stderr.flush()
