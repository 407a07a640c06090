"""A run's record: a dict of plain values, the same in every output and every stored file."""

import json
from pathlib import Path
from typing import Any

from gmcg_cli._formats import FORMAT, check_format
from gmcg_cli._harness.plan import Job
from gmcg_cli._text import read_text

Record = dict[str, Any]
COUNTS = ("nit", "nfv", "ngr", "ncg")
TIME_SPLIT = ("time_evaluation", "time_factorisation", "time_cg", "time_other")
NORMS = ("constraint_norm", "gradient_norm", "complementarity")
_MEASURED = (*COUNTS, "cpu", "wall", "setup", "objective", "constraint_norm", "gradient_norm", "factor_nonzeros")


def new_record(job: Job, status: str, message: str, **measured: Any) -> Record:
    """What is not in `measured` is null, as it is for a run that crashed."""
    parameters = job.options.parameters()
    return {
        "format": FORMAT,
        "problem": job.problem,
        "method": job.method,
        "n": None,
        "m": None,
        "rho": parameters.pop("rho"),
        "status": status,
        **dict.fromkeys(_MEASURED + TIME_SPLIT),
        "message": message,
        "size": job.size,
        "start": job.start,
        "repeat": job.repeat,
        "parameters": parameters,
        "complementarity": None,
        "second_order": None,
        "options": job.options.method_options,
        "own_success": None,
        "own_status": None,
        "maximises": None,
        **measured,
    }


def read_records(path: Path) -> tuple[list[Record], list[str]]:
    """The records of a JSON Lines file, and the lines that are not records, such as one that a crash tore."""
    records, damaged = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            record = None
        if isinstance(record, dict) and "format" in record:
            check_format(record["format"], f"{path}, line {number},")
        if isinstance(record, dict) and {"format", "problem", "method", "status"} <= record.keys():
            records.append(record)
        elif line.strip():
            damaged.append(line)
    return records, damaged
