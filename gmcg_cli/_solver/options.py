"""A solver's settings, their defaults (the paper's, where it has them) and their valid ranges."""

import json
import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from gmcg_cli._errors import InputError, unknown


@dataclass(frozen=True)
class Options:
    rho: float | None = None  # None for the methods that take none
    sigma: float = 0.15
    beta: float = 0.5
    epsilon: float = 1e-4
    omega_max: float = 0.9
    delta: float = 1e-6
    max_iter: int = 1000
    time_limit: float | None = None
    hessian: str | None = None  # None for the method's own choice
    preconditioner: str = "none"
    # The safeguards of the paper's three methods.
    shift: bool = True
    raise_rho: bool = True
    restart: bool = True
    violation_limit: bool = True
    rounding: bool = True
    inertia: bool | None = None  # BP counts negative eigenvalues; None for as `shift`
    absolute: bool = False  # delta was given, so in a record `auto` goes by the common test alone
    stopping: str = "common"  # "own": a peer stops by its own test. Ours still gives the status.
    passed: str = "{}"  # [options.METHOD], as JSON so that it can be hashed
    solver_file: str = ""  # the path of a user's solver

    @property
    def method_options(self) -> dict[str, Any]:
        return json.loads(self.passed)

    def parameters(self) -> dict[str, Any]:
        """What a record lists by name."""
        return {name: value for name, value in vars(self).items() if name not in _NOT_LISTED}


_NOT_LISTED = ("passed", "solver_file")
SAFEGUARDS = ("shift", "raise_rho", "restart", "violation_limit", "rounding", "inertia")
PARAMETERS = tuple(field.name for field in fields(Options) if field.name not in (*SAFEGUARDS, *_NOT_LISTED, "absolute"))

_CHOICES = {
    "hessian": ("exact", "differences", "limited-memory"),
    "stopping": ("common", "own"),
    "preconditioner": ("none", "diagonal", "inverse-diagonal", "projection"),
}
_FRACTION = (lambda value: 0 < value < 1, "between 0 and 1, both excluded")
_POSITIVE = (lambda value: value > 0, "above 0")
_NOT_NEGATIVE = (lambda value: value >= 0, "at least 0")
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    **dict.fromkeys(("rho", "sigma", "max_iter"), _NOT_NEGATIVE),
    **dict.fromkeys(("beta", "epsilon", "omega_max"), _FRACTION),
    **dict.fromkeys(("delta", "time_limit"), _POSITIVE),
}


def options_from(settings: Mapping[str, Any]) -> Options:
    """The options for the settings that a user gave."""
    return Options(**settings, absolute="delta" in settings)


def checked(name: str, value: object) -> Any:
    """The setting as `Options` holds it. Text is read as it would be from a flag."""
    if name in SAFEGUARDS:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if name in _CHOICES:
        choice = str(value).strip().lower().replace("_", "-")
        if choice not in _CHOICES[name]:
            raise unknown(name, value, _CHOICES[name])
        return choice
    amount = whole_number(name, value) if name == "max_iter" else number(name, value)
    valid, wanted = _RANGES[name]
    if not valid(amount):
        raise InputError(f"{name} must be {wanted}, not {amount:g}")
    return amount


def number(name: str, value: object) -> float:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]*(,\d+)+(\.\d*)?([eE][-+]?\d+)?\s*", value):
        raise InputError(f"{name} = {value.strip()} has a comma; use a decimal point, and no thousands separator")
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise ValueError
        amount = float(value)
    except (ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(amount):
        raise InputError(f"{name} must be finite, not {amount}")
    return amount


def whole_number(name: str, value: object, least: int = 0) -> int:
    amount = number(name, value)
    if not amount.is_integer() or amount < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {amount:g}")
    return int(amount)
