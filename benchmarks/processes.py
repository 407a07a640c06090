"""Whole processes: how time and memory grow with n. Needs Linux."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gmcg_cli._report.table import Column, Table

_PROBLEMS = Path(__file__).parent / "problems"
# A child's peak memory starts from its parent's, so a small process in between starts the command and reports on it.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_GMCG = [sys.executable, "-m", "gmcg_cli"]


def _run(problem: str, method: str, n: int) -> dict[str, Any]:
    flags = ["run", "--problem", problem, "--method", method, "--n", str(n), "--format", "json"]
    record, peak = subprocess.check_output([sys.executable, "-c", _MEASURE, *_GMCG, *flags], text=True).splitlines()
    return json.loads(record) | {"memory": int(peak) * 1024 / 1e6}


def scaling() -> Iterator[Table]:
    cases = [("1", "auto", 1_000_000), *(("1", method, 100_000) for method in ("bp", "gmcg", "cg"))]
    awkward = (str(_PROBLEMS / name) for name in ("dense_constraint.py", "shared_variable.py"))
    cases += [(problem, "auto", 1_000_000) for problem in ("control", *awkward)]
    rows: list[dict[str, Any]] = []
    for problem, method, largest in cases:
        for n in (largest // 100, largest // 10, largest):
            run = min((_run(problem, method, n) for _ in range(3)), key=lambda record: record["wall"])
            run |= {"problem": Path(problem).stem, "each": 1e3 * run["wall"] / run["nit"]}
            if n > largest // 100:
                run |= {
                    "time_growth": run["each"] / rows[-1]["each"],
                    "memory_growth": run["memory"] / rows[-1]["memory"],
                }
            rows.append(run)
    columns = [
        Column("problem", "Problem"),
        Column("method", "Method"),
        Column("n", "n", ",d"),
        Column("nit", "NIT", "d"),
    ]
    columns += [Column("setup", "Set-up (s)", ".2f"), Column("wall", "Solve (s)", ".3f")]
    columns += [Column("each", "ms per iteration", ".2f"), Column("time_growth", "Growth", ".1f")]
    columns += [Column("memory", "Peak MB", ".0f"), Column("memory_growth", "Growth", ".1f")]
    yield Table("Growth with n", columns, rows)
