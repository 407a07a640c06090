"""The version of everything stored: configs, records, campaigns and baselines. All of it is strict JSON or TOML."""

import json
import math
from pathlib import Path
from typing import Any

from gmcg_cli._errors import InputError
from gmcg_cli._text import read_text

FORMAT = 1


def check_format(version: object, what: str) -> None:
    if version != FORMAT:
        raise InputError(f"{what} has format {version!r}, and this gmcg reads format {FORMAT}; a newer one may read it")


def finite(value: Any) -> Any:
    """`value` with null for every NaN and infinity in it."""
    if isinstance(value, dict):
        return {key: finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(finite(value), indent=indent, allow_nan=False)


def read_json(path: Path, kind: str) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not a {kind}: invalid JSON at line {error.lineno}") from error


def read_document(path: Path, kind: str) -> dict[str, Any]:
    document = read_json(path, kind)
    if not isinstance(document, dict) or "format" not in document:
        raise InputError(f"{path} is not a {kind}: it has no format version")
    check_format(document["format"], str(path))
    return document
