"""The ``gmcg`` command, and its exit statuses."""

import atexit
import gc
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from gmcg_cli import __version__
from gmcg_cli._cli import bench, check, compare, flags, problems, report, run, table1
from gmcg_cli._cli.ampl.command import answer_ampl_call, is_ampl_call
from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.settings import IPOPT_VERSION, is_ipopt

app = typer.Typer(
    cls=flags.Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 all is well, 1 a run did not converge or a check failed, 2 bad input, 130 interrupted.",
)
for command in (run.run, table1.table1, check.check, problems.problems, bench.bench, report.report, compare.compare):
    app.command(cls=flags.Command)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        own = f"gmcg {__version__}"
        print(f"Ipopt {IPOPT_VERSION} ({own} in its place)" if is_ipopt(Path(sys.argv[0]).stem) else own)
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", "-v", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Solve and benchmark large sparse nonlinear problems, with bounds, equalities and inequalities.

    Start with: gmcg table1 --n 100, or gmcg run --problem 8 --rho 5000

    As a solver for Pyomo, AMPL and JuMP: gmcg STUB -AMPL key=value ...
    gmcg -= lists the keys.
    """


def _dispatch(arguments: list[str]) -> None:
    """AMPL's protocol has a syntax of its own."""
    if is_ampl_call(arguments):
        answer_ampl_call(arguments)
    elif arguments and arguments[0].endswith(".nl"):
        raise InputError(f"use gmcg run --problem {arguments[0]}, or add -AMPL for a .sol file")
    else:
        app(prog_name="gmcg")
    sys.exit(0)


def _show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one thread, and idle ones would count as CPU time
    gc.set_threshold(100_000)  # collecting while numba and SciPy load, and at exit, is a fifth of a short run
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
