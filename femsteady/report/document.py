"""A result as one JSON document."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from femsteady.report.report import Report


def document_of(report: Report) -> dict[str, Any]:
    """The report's own keys, and the result's notes."""
    return report.document() | {"notes": list(notes_of(report.result))}


def notes_of(result: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(getattr(result, "notes", ())))


def json_text(document: Mapping[str, Any]) -> str:
    """Strict JSON in plain ASCII, which reads the same in every locale."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value
