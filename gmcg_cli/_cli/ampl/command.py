"""gmcg STUB -AMPL: the protocol by which AMPL, Pyomo and JuMP call a solver.

Bad input ends with the exit status 2 and no .sol file, because the callers show a solver's output only if it fails.
"""

import re
import sys
import textwrap
from functools import partial
from pathlib import Path

from gmcg_cli import __version__
from gmcg_cli._errors import InputError
from gmcg_cli._ipopt.settings import IPOPT_VERSION, KEYWORDS, is_ipopt, phrases, read_settings

_USAGE = """\
usage: gmcg [switches] STUB[.nl] [-AMPL] [key=value ...]

-s       write STUB.sol, as -AMPL does
-o FILE  write the .sol file there
-e       do not echo the options, which gmcg never does
-=       list the options
-v       show the version
--       the end of the switches"""
_SOL_FILE, _VALUES, _DUALS = 1, 2, 4  # the bits of wantsol


def is_ampl_call(arguments: list[str]) -> bool:
    first = bool(arguments) and re.fullmatch(r"-[=?es]|-o.*", arguments[0])
    return bool(first) or any(re.fullmatch(r"-AMPL(l[ns])?|wantsol=.*", argument) for argument in arguments)


def version_line() -> str:
    own = f"gmcg {__version__}"
    return f"Ipopt {IPOPT_VERSION} ({own} in its place)" if is_ipopt(Path(sys.argv[0]).stem) else own


def answer_ampl_call(arguments: list[str]) -> None:
    words, wanted, target = [word for word in arguments if not word.startswith("-AMPL")], 0, None
    if len(words) < len(arguments):
        wanted = _SOL_FILE
    while words and words[0].startswith("-") and (switch := words.pop(0)) != "--":
        if switch in ("-=", "-?"):
            return _list_keywords() if switch == "-=" else print(_USAGE)
        if switch.startswith("-o") and (switch[2:] or words):
            wanted, target = _SOL_FILE, Path(switch[2:] or words.pop(0))
        elif switch == "-s":
            wanted = _SOL_FILE
        elif switch != "-e":
            raise InputError(f"cannot use the switch {switch}; gmcg -? lists the switches")
    if not words:
        raise InputError("name the model first: gmcg STUB -AMPL [key=value ...]")
    stub = words[0].removesuffix(".nl")
    _solve(Path(f"{stub}.nl"), target or Path(f"{stub}.sol"), " ".join(map(_quoted, words[1:])), wanted)


def _list_keywords() -> None:
    for name, keyword in KEYWORDS.items():
        also = f"; also called {', '.join(keyword.synonyms)}" if keyword.synonyms else ""
        print(textwrap.fill(f"{name:27} {keyword.meaning}{also}", 80, subsequent_indent=28 * " "))
    print("The other parameters and safeguards of a config file are keywords too.")
    print("Ipopt's other options are accepted, and have no effect.")


def _quoted(argument: str) -> str:
    """A key=value that came as one argument keeps the spaces in its value."""
    return re.sub(r"""^(\w+)=([^"'=]*\s[^"'=]*)$""", r'\1="\2"', argument)


def _solve(model: Path, target: Path, options: str, wanted: int) -> None:
    settings = read_settings(phrases(options), Path(sys.argv[0]).stem)
    wanted = wanted or settings.given.get("wantsol", 0)

    from gmcg_cli._cli.ampl.sol_file import write_sol
    from gmcg_cli._cli.signals import interrupt_on_sigterm
    from gmcg_cli._ipopt.run import Source, run
    from gmcg_cli._model.nl.problem import NlProblem

    problem = NlProblem(model)
    interrupt_on_sigterm()
    answer = run(Source(problem, lambda: problem.scales), settings, partial(print, flush=True))
    if wanted & _SOL_FILE:
        write_sol(target, problem.header, answer)
    for bit, name, values in (
        (_VALUES, problem.variable_name, answer.outcome.x),
        (_DUALS, problem.constraint_name, answer.duals),
    ):
        for i, value in enumerate(values.tolist() if wanted & bit else ()):
            print(f"{name(i)}  {value!r}")
