"""Each mistake is planted alone, and its account is scored by rule. It counts, and times nothing.

A language model wrote the models and the mistakes. The ranking was tuned on `TUNED`, and not on `KEPT_ASIDE`.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from benchmarks.mistakes.planting import Mistake, Slip
from gmcg_cli import Model
from gmcg_cli._model.compiled.problem import CompiledModel
from gmcg_cli._report.table import Column, Table

TUNED = ("recycle", "fermenter", "tanks", "feed_mill", "lift", "hydro", "pipes", "portfolio")
KEPT_ASIDE = ("evaporator", "lander", "factory", "heating", "grid", "vessel")

_NAME = re.compile(r"\w+(?:\[[^\]]*\])*(?:\.[a-z]\w*(?:\[[^\]]*\])*)*")
_INDEX = re.compile(r"\[[^\]]*\]")
_ACCUSATION = re.compile(r"Look first at [^:]*: |Also odd|neighbours|kink|jump|orders apart|dependent|singular")
_BLAMES_START = re.compile(r"start somewhere else|realistic start")
_GENERATED = re.compile(r"_(disc|cont)_eq")


class Score(NamedTuple):
    failed: bool  # a mistake that leaves the model solvable has no account
    present: bool
    first: bool
    misleading: bool


def score(account: str, arrays: set[str], mistake: Mistake) -> Score:
    """An account misleads if it gives a reason to suspect the innocent, puts first a row that the user never wrote,
    or sends the user to another start when the start is not at fault.
    """

    def names(text: str) -> list[str]:
        return [name for name in _NAME.findall(text) if _INDEX.sub("", name) in arrays]

    def guilty(name: str) -> bool:
        return name in mistake.culprits or _INDEX.sub("", name) in mistake.culprits

    findings = " ".join(re.split(r"\n *\n", account)[-1].split())
    named = names(findings)
    accused = [names(sentence) for sentence in findings.split(". ") if _ACCUSATION.search(sentence)]
    wrongly_accused = any(some and not guilty(some[0]) for some in accused)
    generated_first = bool(named and _GENERATED.search(named[0]))
    idle_advice = bool(_BLAMES_START.search(findings)) and "start" not in mistake.kind
    misleading = wrongly_accused or generated_first or idle_advice
    return Score(True, any(map(guilty, named)), any(map(guilty, named[:1])), misleading)


def solved(model: Any) -> tuple[str | None, set[str]]:
    """The account, unless the run succeeds, and the names of the model's arrays."""
    if isinstance(model, Model):
        result = model.solve()
        arrays = {name for layout in CompiledModel(model).layout for name, _ in layout if name}
        return None if result.success else result.explain(), arrays
    import pyomo.environ as pyo

    import gmcg_cli.pyomo  # noqa: F401

    results = pyo.SolverFactory("gmcg").solve(model, load_solutions=False)
    arrays = {_INDEX.sub("", each.name) for each in model.component_objects((pyo.Var, pyo.Constraint))}
    return None if pyo.check_optimal_termination(results) else str(results.solver.termination_message), arrays


def cases(name: str) -> Iterator[tuple[Mistake, str | None, Score]]:
    """Each of a model's mistakes, with its account and score."""
    from benchmarks.mistakes import arrays, pyomo_models

    build: Callable[[Slip], Any] = getattr(arrays, name, None) or getattr(pyomo_models, name)
    sound = Slip()
    if solved(build(sound))[0] is not None:
        raise RuntimeError(f"{name} fails without a mistake")
    for number, mistake in enumerate(sound.mistakes):
        account, names = solved(build(Slip(number)))
        yield mistake, account, score(account, names, mistake) if account else Score(False, False, False, False)


def mistakes() -> Iterator[Table]:
    counts = ("planted", *Score._fields)
    columns = [Column("model", "Model"), *(Column(count, count.capitalize(), "d") for count in counts)]
    for title, names in (("Models that the accounts were tuned on", TUNED), ("Models kept aside", KEPT_ASIDE)):
        rows = [_totals(name, [each for _, _, each in cases(name)]) for name in names]
        rows.append({"model": "all"} | {count: sum(row[count] for row in rows) for count in counts})
        yield Table(title, columns, rows)


def _totals(name: str, scores: list[Score]) -> dict[str, Any]:
    sums = {field: sum(getattr(each, field) for each in scores) for field in Score._fields}
    return {"model": name, "planted": len(scores), **sums}
