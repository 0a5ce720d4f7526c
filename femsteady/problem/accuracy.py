"""How accurate an answer must be, and what may be spent on it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from femsteady.errors import InputError, suggestion
from femsteady.expressions.reading import read_number

DEFAULT_TOLERANCE = {0: 1e-9, 1: 1e-6, 2: 1e-4}  # by dimension

# The least and the greatest value of each number, and whether it is whole.
_RANGES = {
    "tolerance": (1e-14, 0.5, False),
    "order": (1, 4, True),
    "size": (1e-300, 1e300, False),
    "refine": (0, 30, True),
    "max_unknowns": (1, 1e10, True),
    "effort": (0.01, 1e4, False),
}


@dataclass(frozen=True)
class Accuracy:
    """The [accuracy] table. None leaves the choice to femsteady."""

    tolerance: float | None = None
    order: int | None = None
    size: float | None = None
    refine: int = 0
    adapt: bool = True
    max_unknowns: int | None = None
    effort: float = 1


def read_accuracy(table: Mapping[str, Any], constants: Mapping[str, float]) -> Accuracy:
    known = [field.name for field in fields(Accuracy)]
    for key in table:
        if key not in known:
            raise InputError(f"[accuracy]: the key {key!r} is unknown. {suggestion(key, known)}")
    return Accuracy(**{k: _setting(k, v, constants) for k, v in table.items() if v is not None})


def _setting(key: str, given: object, constants: Mapping[str, float]) -> Any:
    place = f"[accuracy] {key}"
    if key == "adapt":
        if not isinstance(given, bool):
            raise InputError(
                f"{place}: {given!r:.60} is neither true nor false. Give one, unquoted."
            )
        return given
    least, greatest, whole = _RANGES[key]
    value = read_number(given, constants, place)
    if not least <= value <= greatest or (whole and not value.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise InputError(
            f"{place}: it cannot be {value:g}. Give {kind} from {least:g} to {greatest:g}."
        )
    return int(value) if whole else value
