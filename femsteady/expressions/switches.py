"""Where an expression is not smooth."""

from sympy import Basic, Expr, preorder_traversal
from sympy.core.relational import Relational

from femsteady.expressions.functions import absolute, maximum, minimum


def switches(expression: Basic) -> tuple[Expr, ...]:
    """The functions at whose zeros an expression or a condition jumps or kinks, each once."""
    found: dict[Expr, None] = {}
    for part in preorder_traversal(expression):
        if isinstance(part, Relational | minimum | maximum):
            switch = part.args[0] - part.args[1]
        elif isinstance(part, absolute):
            switch = part.args[0]
        else:
            continue
        if switch.free_symbols and -switch not in found:
            found[switch] = None
    return tuple(found)
