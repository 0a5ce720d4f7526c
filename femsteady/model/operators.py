"""dx, dy, grad, div and lap, read as unevaluated derivatives along the axes."""

from collections.abc import Set
from typing import Any

from sympy import Add, Basic, Expr, S, Symbol, default_sort_key, preorder_traversal

from femsteady.expressions.arithmetic import components, scalar, vector
from femsteady.expressions.functions import RealFunction
from femsteady.expressions.reading import Operators
from femsteady.expressions.syntax import Mistake

OPERATORS = frozenset({"dt", "lap", "dx", "dy", "grad", "div", "total", "dn", "outflux"})
NORMAL = -1  # the axis of dn


class Slope(RealFunction):
    """Slope(argument, axis): a derivative that the chain rule is to work out."""

    @classmethod
    def eval(cls, *arguments: Any) -> Expr | None:
        return S.Zero if arguments[0].is_Number else None

    @property
    def argument(self) -> Expr:
        return self.args[0]

    @property
    def axis(self) -> int:
        return int(self.args[1])


class Divergence(Slope):
    """One axis' share in the divergence of a flux."""


def outermost_slopes(expression: Basic) -> list[Slope]:
    found = set()
    walk = preorder_traversal(expression)
    for part in walk:
        if isinstance(part, Slope):
            found.add(part)
            walk.skip()
    return sorted(found, key=default_sort_key)


def spatial_operators(dimension: int, unknowns: Set[Symbol]) -> Operators:
    # A network has one axis for form's sake, so that div(d*grad(u)) can be read.
    axes = range(max(dimension, 1))

    def grad(value: Basic) -> Basic:
        return vector([Slope(scalar(value), axis) for axis in axes])

    def div(value: Basic) -> Expr:
        if len(components(value)) != len(axes):
            raise Mistake(f"div needs a vector of {len(axes)} component(s), such as d*grad(u).")
        return Add(*map(Divergence, components(value), axes))

    def along(axis: int, value: Basic) -> Expr:
        if dimension == 0:
            raise Mistake("a network has no dx or dy. Write lap(u), with directed links for drift.")
        if axis >= dimension:
            raise Mistake("the habitat has one dimension, along which the derivative is dx.")
        return (Slope if value in unknowns else Divergence)(scalar(value), axis)

    return {
        "grad": grad,
        "div": div,
        "lap": lambda value: div(grad(value)),
        "dx": lambda value: along(0, value),
        "dy": lambda value: along(1, value),
    }
