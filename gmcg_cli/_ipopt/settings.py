"""A solver's options as modelling tools pass them: ours and Ipopt's, from the environment, the call and a file."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gmcg_cli._errors import InputError, nearest, unknown
from gmcg_cli._ipopt import idle_options
from gmcg_cli._solver.methods import method_name
from gmcg_cli._solver.options import PARAMETERS, SAFEGUARDS, Options, checked, number, options_from, whole_number
from gmcg_cli._text import read_text

IPOPT_VERSION = "3.14.0"  # whose options these are. Pyomo uses a command called ipopt only if it names a version.
_SWITCHES = {**dict.fromkeys(("1", "true", "yes"), True), **dict.fromkeys(("0", "false", "no"), False)}
_SCALINGS = ("user-scaling", "none", "gradient-based", "equilibration-based")
_PHRASE = re.compile(r"""([^\s=]+|=)\s*=?\s*(?:"([^"]*)"|'([^']*)'|([^\s=]+(?![^\s])))?""")
_IPOPT_DEFAULTS = {"delta": 1e-8, "acceptable_tol": 1e-6, "max_iter": 3000}
_IPOPT_NORMS = {
    "constr_viol_tol": 1e-4,
    "dual_inf_tol": 1.0,
    "compl_inf_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-2,
    "acceptable_dual_inf_tol": 1e10,
    "acceptable_compl_inf_tol": 1e-2,
}
_IPOPT_FILE = Path("ipopt.opt")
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
    only_acceptable: bool


@dataclass(frozen=True)
class Settings:
    as_ipopt: bool  # gmcg was called by Ipopt's name
    given: dict[str, Any] = field(default_factory=dict)  # by our names
    spellings: dict[str, str] = field(default_factory=dict)  # the name by which each of those was given
    idle: dict[str, Any] = field(default_factory=dict)  # those that have no effect, unless a front end takes them out

    @property
    def method(self) -> str:
        return self.given.get("method", "auto")

    @property
    def options(self) -> Options:
        """A run has one tolerance, so it aims at the strictest."""
        own = {name: value for name, value in self.given.items() if name in (*PARAMETERS, *SAFEGUARDS)}
        wanted = self._tolerances(acceptable=False)
        return options_from(own | ({"delta": min(wanted.norms)} if min(wanted.norms) < wanted.delta else {}))

    @property
    def fallbacks(self) -> list[Tolerances]:
        """What is enough if it ends short of that."""
        stated = [self._tolerances(acceptable=False)]
        stated += [self._tolerances(acceptable=True)] if "acceptable_tol" in self.given else []
        return [tolerances for tolerances in stated if tolerances.delta > self.options.delta]

    def _tolerances(self, acceptable: bool) -> Tolerances:
        name, prefix = ("acceptable_tol", "acceptable_") if acceptable else ("delta", "")
        limits = (_IPOPT_NORMS if self.as_ipopt else {}) | self.given
        norms = tuple(limits.get(prefix + norm, float("inf")) for norm in _NORMS)
        return Tolerances(self.given.get(name, Options.delta), norms, acceptable)


def is_ipopt(solver: str) -> bool:
    """Whether the name that gmcg was called by is Ipopt's."""
    return solver.lower().startswith("ipopt")


def read_settings(passed: Iterable[tuple[str, Any]], solver: str, environment: bool = True) -> Settings:
    """Of two for one setting, the later counts: the `environment`, what was `passed`, and then the file, as in Ipopt.

    `solver` is the name that gmcg was called by. Under Ipopt's, it has Ipopt's variable, file and defaults too.
    """
    as_ipopt = is_ipopt(solver)
    settings = Settings(as_ipopt, dict(_IPOPT_DEFAULTS) if as_ipopt else {})
    if environment:
        variables = ["ipopt_options", "gmcg_options"] if as_ipopt else ["gmcg_options"]
        add_options(settings, phrases(" ".join(os.environ.get(name, "") for name in variables)))
    add_options(settings, passed)
    if path := _option_file(settings):
        text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d+(\s|$))", "e", re.sub(r"#.*", "", read_text(path)))  # as in 1d-8
        try:
            add_options(settings, phrases(text))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return settings


def _option_file(settings: Settings) -> Path | None:
    """Ipopt's usual file need not exist, even if it is named. Any other must."""
    path = settings.given.get("option_file_name", _IPOPT_FILE if settings.as_ipopt else None)
    may_be_missing = settings.as_ipopt and path == _IPOPT_FILE
    return None if may_be_missing and not _IPOPT_FILE.is_file() else path


def phrases(text: str) -> Iterator[tuple[str, str]]:
    """Each is ``key=value`` or ``key value``."""
    return ((key, "".join(values)) for key, *values in _PHRASE.findall(text))


def add_options(settings: Settings, pairs: Iterable[tuple[str, Any]]) -> None:
    """Raises `InputError` for an unknown name or a bad value."""
    for key, value in pairs:
        spelling = str(key).removeprefix("OF_").lower()  # Pyomo's mark for Ipopt's file
        name, idle = _NAMES.get(spelling), idle_options.tunes_ipopt(spelling)
        if not (name or idle):
            if suggestion := nearest(key, (*_NAMES, *idle_options.NAMES)):
                raise InputError(f"unknown solver option '{key}'; did you mean '{suggestion}'?")
            raise InputError(f"unknown solver option '{key}'; gmcg -= lists the options")
        if value is None or (value == "" and name in ("option_file_name", "output_file")):
            continue
        if value == "":
            raise InputError(f"the solver option {key} needs a value, as in {key}=VALUE")
        if name and not (idle and settings.as_ipopt):  # Ipopt has a delta and a rho of its own
            read = KEYWORDS[name].read if name in KEYWORDS else _switch if name in SAFEGUARDS else checked
            settings.given[name] = read(name, value)
            settings.spellings[name] = spelling
            idle = name == "nlp_scaling_method" and settings.given[name] != "user-scaling"
        if idle:
            settings.idle[spelling] = value
