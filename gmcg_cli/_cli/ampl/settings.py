"""A solver's options as modelling tools pass them: ours and Ipopt's, from the environment, the call and a file."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gmcg_cli._cli.ampl import ipopt_names
from gmcg_cli._errors import InputError, nearest, unknown
from gmcg_cli._solver.methods import method_name
from gmcg_cli._solver.options import PARAMETERS, SAFEGUARDS, Options, checked, number, options_from, whole_number
from gmcg_cli._text import read_text

_SWITCHES = {**dict.fromkeys(("1", "true", "yes"), True), **dict.fromkeys(("0", "false", "no"), False)}
_SCALINGS = ("user-scaling", "none", "gradient-based", "equilibration-based")
_PHRASE = re.compile(r"""([^\s=]+|=)\s*=?\s*(?:"([^"]*)"|'([^']*)'|([^\s=]+(?![^\s])))?""")
_IPOPT_DEFAULTS = {"delta": 1e-8, "acceptable_tol": 1e-6}
_NORMS = ("constr_viol_tol", "dual_inf_tol", "compl_inf_tol")


def _switch(key: str, value: object) -> bool:
    if (meaning := _SWITCHES.get(str(value).lower())) is None:
        raise InputError(f"{key} must be yes or no, not {value!r}")
    return meaning


def _tolerance(key: str, value: object) -> float:
    if (amount := number(key, value)) <= 0:
        raise InputError(f"{key} must be above 0, not {amount:g}")
    return amount


def _factor(key: str, value: object) -> float:
    if not (amount := number(key, value)):
        raise InputError(f"{key} must not be 0")
    return amount


def _scaling(key: str, value: object) -> str:
    if (choice := str(value).lower()) not in _SCALINGS:
        raise unknown(key, value, _SCALINGS)
    return choice


def _path(key: str, value: object) -> Path:
    return Path(str(value))


class Keyword(NamedTuple):
    meaning: str
    read: Callable[[str, Any], Any] = checked
    synonyms: tuple[str, ...] = ()  # as Ipopt and AMPL's other solvers call it


KEYWORDS = {
    "method": Keyword("auto (the default), or another method of gmcg run", lambda key, value: method_name(value)),
    "delta": Keyword("the tolerance; default 1e-6", _tolerance, ("tol",)),
    "constr_viol_tol": Keyword("a stricter tolerance for the constraints", _tolerance),
    "dual_inf_tol": Keyword("the same for the Lagrangian's gradient", _tolerance),
    "compl_inf_tol": Keyword("the same for complementarity", _tolerance),
    "acceptable_tol": Keyword("a tolerance that is enough if the run falls short", _tolerance),
    **{f"acceptable_{name}": Keyword(f"{name} for that case", _tolerance) for name in _NORMS},
    "max_iter": Keyword("the iteration limit; default 1000", checked, ("maxiter", "maxit")),
    "time_limit": Keyword("seconds; default none", checked, ("max_cpu_time", "max_wall_time", "timelimit", "timelim")),
    "hessian": Keyword("exact, differences or limited-memory", checked, ("hessian_approximation",)),
    "nlp_scaling_method": Keyword("user-scaling applies the suffix scaling_factor", _scaling),
    "obj_scaling_factor": Keyword("multiplies the objective; below 0, turns it round", _factor),
    "warm_start_init_point": Keyword("no leaves the model's initial multipliers unused", _switch),
    "outlev": Keyword("0 for silence, 1 (the default) for a log", whole_number, ("print_level",)),
    "print_frequency_iter": Keyword("log one iteration in so many", partial(whole_number, least=1)),
    "output_file": Keyword("a file that gets the log too", _path),
    "file_print_level": Keyword("outlev for that file", whole_number),
    "file_append": Keyword("yes adds to that file", _switch),
    "option_file_name": Keyword("a file with a name and a value on each line", _path),
    "wantsol": Keyword("without -AMPL: 1 .sol file, 2 x, 4 duals, or a sum", whole_number),
}
_NAMES = {
    **{name: name for name in (*PARAMETERS, *SAFEGUARDS)},
    **{spelling: name for name, keyword in KEYWORDS.items() for spelling in (name, *keyword.synonyms)},
}


class Tolerances(NamedTuple):
    """The test that a point must pass, and limits on its three norms."""

    delta: float
    norms: tuple[float, ...]


@dataclass(frozen=True)
class Settings:
    given: dict[str, Any]  # by our names
    idle: list[str]  # those that have no effect

    @property
    def method(self) -> str:
        return self.given.get("method", "auto")

    @property
    def options(self) -> Options:
        """A run has one tolerance, so it aims at the strictest."""
        own = {name: value for name, value in self.given.items() if name in (*PARAMETERS, *SAFEGUARDS)}
        wanted = self._tolerances("delta", "")
        return options_from(own | ({"delta": min(wanted.norms)} if min(wanted.norms) < wanted.delta else {}))

    @property
    def fallbacks(self) -> list[Tolerances]:
        """What is enough if it ends short of that."""
        stated = [self._tolerances("delta", "")]
        stated += [self._tolerances("acceptable_tol", "acceptable_")] if "acceptable_tol" in self.given else []
        return [tolerances for tolerances in stated if tolerances.delta > self.options.delta]

    def _tolerances(self, name: str, prefix: str) -> Tolerances:
        norms = tuple(self.given.get(prefix + norm, float("inf")) for norm in _NORMS)
        return Tolerances(self.given.get(name, Options.delta), norms)


def read_settings(passed: Iterable[tuple[str, Any]], solver: str) -> Settings:
    """Of two for one setting, the later counts: the environment, what was `passed`, and then the file, as in Ipopt.

    `solver` is the name that gmcg was called by. Under Ipopt's, it has Ipopt's variable, file and tolerances too.
    """
    as_ipopt = solver.lower().startswith("ipopt")
    variables = ["ipopt_options", "gmcg_options"] if as_ipopt else ["gmcg_options"]
    settings = Settings(dict(_IPOPT_DEFAULTS) if as_ipopt else {}, [])
    _add(settings, [*phrases(" ".join(os.environ.get(name, "") for name in variables)), *passed], as_ipopt)
    usual = Path("ipopt.opt")
    if path := settings.given.get("option_file_name", usual if as_ipopt and usual.is_file() else None):
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+(\s|$))", "e", re.sub(r"#.*", "", read_text(path)))  # as in 1d-8
        try:
            _add(settings, phrases(text), as_ipopt)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return settings


def phrases(text: str) -> Iterator[tuple[str, str]]:
    """Each is ``key=value`` or ``key value``."""
    return ((key, "".join(values)) for key, *values in _PHRASE.findall(text))


def _add(settings: Settings, pairs: Iterable[tuple[str, Any]], as_ipopt: bool) -> None:
    for key, value in pairs:
        spelling = str(key).removeprefix("OF_").lower()  # Pyomo's mark for Ipopt's file
        name, idle = _NAMES.get(spelling), ipopt_names.tunes_ipopt(spelling)
        if not (name or idle):
            if suggestion := nearest(key, (*_NAMES, *ipopt_names.NAMES)):
                raise InputError(f"unknown solver option '{key}'; did you mean '{suggestion}'?")
            raise InputError(f"unknown solver option '{key}'; gmcg -= lists the options")
        if value is None or (value == "" and name in ("option_file_name", "output_file")):
            continue
        if value == "":
            raise InputError(f"the solver option {key} needs a value, as in {key}=VALUE")
        if name and not (idle and as_ipopt):  # Ipopt has a delta and a rho of its own
            read = KEYWORDS[name].read if name in KEYWORDS else _switch if name in SAFEGUARDS else checked
            settings.given[name] = read(name, value)
            idle = name == "nlp_scaling_method" and settings.given[name] != "user-scaling"
        if idle and spelling not in settings.idle:
            settings.idle.append(spelling)
