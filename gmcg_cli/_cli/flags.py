"""Options that several commands share. Numbers arrive as text, so that one set of checks serves flags and configs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gmcg_cli._errors import unknown

FORMATS = ("table", "json", "csv", "markdown", "latex")

Format = Annotated[str, typer.Option("--format", metavar="F", help=f"One of {', '.join(FORMATS)}.")]
ConfigFile = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML config. Flags override it.")]


def setting(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Solver settings")


def format_name(text: str) -> str:
    if (name := text.strip().lower()) not in FORMATS:
        raise unknown("format", text, FORMATS)
    return name
