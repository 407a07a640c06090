"""Why the runs of a campaign failed, and by how much, in a few lines on stderr."""

from gmcg_cli._cli.terminal import counted, say_wrapped
from gmcg_cli._harness.records import NORMS, Record

_CAUSES_SHOWN = 10
_PROBLEMS_SHOWN = 4


def say_failures(records: list[Record]) -> None:
    """By method and status, the commonest first, each with the range of its norms and its commonest message."""
    causes: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        if record["status"] != "converged":
            causes.setdefault((record["method"], record["status"]), []).append(record)
    for (method, status), failed in sorted(causes.items(), key=lambda cause: -len(cause[1]))[:_CAUSES_SHOWN]:
        problems = list(dict.fromkeys(record["problem"] for record in failed))
        more = f" and {len(problems) - _PROBLEMS_SHOWN} more" if len(problems) > _PROBLEMS_SHOWN else ""
        named = ", ".join(problems[:_PROBLEMS_SHOWN]) + more
        say_wrapped(f"{method}: {status} in {counted(len(failed), 'run')} ({named})")
        alike: dict[str, list[Record]] = {}
        for record in failed:
            alike.setdefault(record["message"], []).append(record)
        message, runs = max(alike.items(), key=lambda pair: len(pair[1]))
        which = f"In {len(runs)} of them: " if len(runs) > 1 else f"On problem {runs[0]['problem']}: "
        say_wrapped(which * (len(runs) < len(failed)) + message, indented=True)
        if norms := ", ".join(filter(None, (_range(failed, key) for key in NORMS))):
            say_wrapped(f"{norms.capitalize()}.", indented=True)
    if len(causes) > _CAUSES_SHOWN:
        say_wrapped(f"The report lists {counted(len(causes) - _CAUSES_SHOWN, 'more cause')} of failure.")


def _range(records: list[Record], key: str) -> str:
    if not any(values := [record[key] for record in records if record.get(key) is not None]):
        return ""
    ends = dict.fromkeys(f"{end:.1e}" for end in (min(values), max(values)))
    return f"{key.replace('_', ' ')} {' to '.join(ends)}"
