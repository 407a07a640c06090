"""What the old interface and the new one have in common."""

from collections.abc import Collection, Iterable
from typing import Any

from gmcg_cli import __version__
from gmcg_cli._ipopt.answer import Answer
from gmcg_cli._ipopt.settings import Settings, read_settings

VERSION = tuple(map(int, __version__.split(".")[:3]))


def settings_of(name: str, options: Iterable[tuple[str, Any]], time_limit: float | None) -> Settings:
    """Pyomo keeps a sub-solver's name among the options, and takes a time limit beside them."""
    settings = read_settings([(key, value) for key, value in options if key != "solver"], name)
    if time_limit:
        settings.given["time_limit"] = min(time_limit, settings.given.get("time_limit", time_limit))
    return settings


def message_of(answer: Answer) -> str:
    """One line, which tools put in their own logs."""
    return answer.summary if answer.outcome.status == "converged" else f"{answer.summary}. {answer.outcome.message}"


def on_variables(answer: Answer, wanted: Collection[str]) -> dict[str, Iterable[tuple[int, float]]]:
    """The wanted suffixes of the variables, each as positions and values."""
    found: dict[str, Iterable[tuple[int, float]]] = {"rc": enumerate(answer.reduced_costs.tolist())}
    found |= {name: zip(at.tolist(), z.tolist(), strict=True) for name, at, z in answer.bound_multipliers()}
    return {name: values for name, values in found.items() if name in wanted}
