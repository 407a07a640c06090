"""Ipopt's options, as cyipopt takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmcg_cli._errors import InputError, unknown
from gmcg_cli._ipopt.settings import Settings, add_options, read_settings
from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._solver.options import number

_INFINITE = 1e19  # Ipopt's default for nlp_upper_bound_inf
_DERIVATIVE_TESTS = ("none", "first-order", "second-order", "only-second-order")
_APPROXIMATIONS = ("exact", "finite-difference-values")


class OptionError(InputError, TypeError):
    """cyipopt raises `TypeError` for a bad option, and the rest of gmcg `ValueError`."""


def decoded(word: Any) -> Any:
    return word.decode() if isinstance(word, bytes) else word


def checked_option(keyword: Any, value: Any) -> tuple[str, Any]:
    """The pair, with bytes decoded."""
    keyword, value = decoded(keyword), decoded(value)
    try:
        if value is None:
            raise InputError(f"the solver option {keyword} needs a value, not None")
        add_options(Settings(as_ipopt=True), [(keyword, value)])
    except InputError as error:
        raise OptionError(error) from None
    return keyword, value


def settings_of(options: Mapping[str, Any]) -> Settings:
    """Ipopt reads its file whoever calls it, but the environment only under AMPL."""
    settings = read_settings(options.items(), "ipopt", environment=False)
    settings.given.setdefault("warm_start_init_point", False)
    return settings


def choose_hessian(settings: Settings, supplied: bool) -> bool:
    """Whether to use the supplied Hessian. If not, leave in the settings what `minimize` would be given.

    Limited memory is Ipopt's only way to say that there is no Hessian, so under Ipopt's option gmcg chooses how to
    do without. Its own option `hessian` decides that too.
    """
    given = settings.given
    used = supplied and given.get("hessian", "exact") == "exact"
    is_choice = given.get("hessian") == "differences" or settings.spellings.get("hessian") == "hessian"
    if not is_choice or given["hessian"] == "exact":
        given.pop("hessian", None)
    return used


def take_differenced(settings: Settings) -> set[str]:
    """Which of "gradient" and "jacobian" are to come from differences, whatever their callbacks return."""
    found = set()
    for name in ("gradient", "jacobian"):
        option = f"{name}_approximation"
        if (choice := settings.idle.pop(option, "exact")) not in _APPROXIMATIONS:
            raise unknown(option, choice, _APPROXIMATIONS)
        if choice != "exact":
            found.add(name)
    return found


def take_derivative_test(settings: Settings) -> bool:
    """Whether to check the derivatives. The finding is only printed, so a silent run has no use for it."""
    if (choice := settings.idle.pop("derivative_test", "none")) not in _DERIVATIVE_TESTS:
        raise unknown("derivative_test", choice, _DERIVATIVE_TESTS)
    return choice != "none" and settings.given.get("outlev") != 0


def take_infinities(settings: Settings) -> Box:
    """The limits at and beyond which a limit stands for none."""
    defaults = {"nlp_lower_bound_inf": -_INFINITE, "nlp_upper_bound_inf": _INFINITE}
    return Box(*(number(name, settings.idle.pop(name, default)) for name, default in defaults.items()))


def opened(lower: Floats, upper: Floats, infinities: Box) -> Box:
    return Box(np.where(lower <= infinities.lower, -np.inf, lower), np.where(upper >= infinities.upper, np.inf, upper))
