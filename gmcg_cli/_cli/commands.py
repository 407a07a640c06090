"""The subcommands of ``gmcg``, and its help."""

from typing import Annotated

import typer

from gmcg_cli._cli import bench, check, compare, flags, problems, report, run, table1
from gmcg_cli._cli.ampl.command import version_line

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
        print(version_line())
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
