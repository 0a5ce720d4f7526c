"""A number with its error, and on which side of another it lies."""

from __future__ import annotations

import math
from dataclasses import dataclass

ROUNDING = 1e-13  # relative; formulas that differ by less are equal, as 0.2² and 0.04 are


@dataclass(frozen=True)
class Approximate:
    """The error is absolute, and zero for a formula in the parameters. NaN means undefined."""

    value: float
    error: float = 0.0

    @classmethod
    def of(cls, number: Number) -> Approximate:
        return number if isinstance(number, Approximate) else cls(float(number))

    def __add__(self, other: Number) -> Approximate:
        other = Approximate.of(other)
        return Approximate(self.value + other.value, self.error + other.error)


Number = Approximate | float
UNDEFINED = Approximate(math.nan)


def side(left: Number, right: Number) -> int | None:
    """The sign of left − right. None if that is undefined, or is hidden by the errors."""
    left, right = Approximate.of(left), Approximate.of(right)
    difference, error = left.value - right.value, left.error + right.error
    if not math.isfinite(difference):
        return None
    if abs(difference) > error + ROUNDING * max(abs(left.value), abs(right.value)):
        return 1 if difference > 0 else -1
    return None if error else 0
