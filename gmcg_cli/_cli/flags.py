"""Options that several commands share. Numbers arrive as text, so that one set of checks serves flags and configs."""

import re
import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gmcg_cli._errors import InputError, unknown

FORMATS = ("table", "json", "csv", "markdown", "latex")
_NAME_THE_RUN = ("--problem", "--method", "--n")  # whoever repeats one of these expects several runs

Format = Annotated[str, typer.Option("--format", metavar="F", help=f"One of {', '.join(FORMATS)}.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config. Flags override it.")]


def setting(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Solver settings")


def format_name(text: str) -> str:
    if (name := text.strip().lower()) not in FORMATS:
        raise unknown("format", text, FORMATS)
    return name


def listed(given: Iterable[str] | None) -> list[str]:
    """The values of a repeatable option, each of which may be a list such as bp,gmcg."""
    return [part.strip() for text in given or () for part in re.split(r",(?![^\[]*\])", text)]


def sizes(given: Iterable[str]) -> tuple[int, ...]:
    """The values of a repeatable ``--n``, each of which may be a list such as 50,100."""
    from gmcg_cli._solver.options import whole_number

    found = []
    for text in given:
        parts = [part.strip() for part in text.split(",")]
        if any(part.startswith("0") and len(part) == 3 for part in parts[1:]):
            raise InputError(f"--n {text}: write a size with no thousands separator, as {''.join(parts)}")
        found += [whole_number("n", part, 1) for part in parts]
    return tuple(dict.fromkeys(found))


def one_size(text: str) -> int:
    first, *others = sizes([text])
    if others:
        raise InputError(f"--n {text} lists several sizes, and this command takes one; table1 and bench take several")
    return first


def _without_types(parameters: list[Any]) -> list[Any]:
    """Help names no Python type: a switch takes no value, and an argument has its name."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None
    return parameters


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Of an option that takes one value, the parser would keep the last in silence."""
        given: list[Any] = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not (option.multiple or option.is_flag):
                repeated = f"{option.opts[0]} is given {count} times"
                if option.opts[0] in _NAME_THE_RUN:
                    raise InputError(f"{repeated}, and gmcg {self.name} takes one; gmcg bench runs several")
                print(f"note: {repeated}, and the last is used", file=sys.stderr)
        return super().parse_args(ctx, args)
