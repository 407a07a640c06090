"""Errors that the user can mend, and the checks that every layer raises them with."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input. The message is one line that names the cause."""


class MissingExtra(InputError):
    """An optional dependency is not installed."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one as a suggestion."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    if close:
        return InputError(f"unknown {kind} '{name}'; did you mean '{by_lower[close[0]]}'?")
    listing = f"; choose from {', '.join(by_lower.values())}" if len(by_lower) <= 25 else ""
    return InputError(f"unknown {kind} '{name}'{listing}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> MissingExtra:
    package = module.partition(".")[0]
    return MissingExtra(
        f"{purpose} needs the '{extra}' extra: run pip install \".[{extra}]\" in the gmcg checkout, "
        f"or pip install {package}"
    )
