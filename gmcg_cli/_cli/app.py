"""The ``gmcg`` command, and its exit statuses."""

import atexit
import gc
import os
import sys
import warnings

from gmcg_cli._cli.ampl.command import answer_ampl_call, is_ampl_call, version_line
from gmcg_cli._errors import InputError


def _dispatch(arguments: list[str]) -> None:
    """AMPL's protocol has a syntax of its own. Its callers, which also ask for the version, do not wait for Typer."""
    if is_ampl_call(arguments):
        answer_ampl_call(arguments)
    elif arguments in (["-v"], ["--version"]):
        print(version_line())
    elif arguments and arguments[0].endswith(".nl"):
        raise InputError(f"use gmcg run --problem {arguments[0]}, or add -AMPL for a .sol file")
    else:
        from gmcg_cli._cli.commands import app

        app(prog_name="gmcg")
    sys.exit(0)


def _show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one thread, and idle ones would count as CPU time
    gc.set_threshold(100_000)  # collecting while modules load, and at exit, is a fifth of a short run
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _dispatch(sys.argv[1:])
    except (InputError, MemoryError, OSError) as error:
        cause = "the problem is too large for memory" if isinstance(error, MemoryError) else error
        print(f"error: {' '.join(str(cause).splitlines())}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
