"""The operations that a Program's tape may hold, as NumPy performs them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Operations = Mapping[str, Callable[..., Any]]


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, otherwise)
    return chosen if condition else otherwise


def _density_power(base: Any, exponent: Any) -> Any:
    """base^exponent, continued by zero to the negative bases at which it has no real value."""
    if isinstance(exponent, float):
        if exponent.is_integer():
            return np.power(base, exponent)
        if exponent > 0:
            return np.maximum(base, 0.0) ** exponent
    undefined = np.less(base, 0) & np.not_equal(exponent, np.rint(exponent))
    return _where(undefined, 0.0, np.float_power(base, exponent))


_SAME_IN_NUMPY = (
    *("add", "subtract", "multiply", "divide", "square", "sqrt"),
    *("absolute", "minimum", "maximum", "exp", "expm1", "log", "log1p"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("less", "less_equal", "equal", "not_equal", "logical_and", "logical_or", "logical_not"),
)

# Another table with these keys runs the same tape in another arithmetic. Its operations also
# meet plain floats: the numbers written in the expressions.
NUMPY: Operations = {
    **{name: getattr(np, name) for name in _SAME_IN_NUMPY},
    "power": np.float_power,
    "density_power": _density_power,
    "where": _where,
}
