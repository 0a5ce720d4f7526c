"""Exact derivatives, by the chain rule alone: several times quicker than sympy.diff."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from sympy import Add, Basic, Expr, Mul, S, Symbol

from femsteady.expressions.functions import RealFunction
from femsteady.expressions.switches import switches


def derivative(expression: Expr, rates: Mapping[Symbol, Expr]) -> Expr:
    """Σ rate · ∂expression/∂symbol: the derivative where each symbol changes at its rate."""
    known: dict[Basic, Expr] = {}

    def change(part: Basic) -> Expr:
        if part.is_Atom or not isinstance(part, Expr):
            return rates.get(part, S.Zero)
        if part not in known:
            known[part] = chain(part)
        return known[part]

    def chain(part: Expr) -> Expr:
        if not (isinstance(part, Add | Mul | RealFunction) or (part.is_Pow and part.exp.is_Number)):
            return Add(*(part.diff(symbol) * rate for symbol, rate in rates.items()))
        parts, changes = part.args, [change(argument) for argument in part.args]
        changing = [i for i, amount in enumerate(changes) if amount is not S.Zero]
        if not changing:
            return S.Zero
        if part.is_Add:
            return Add(*changes)
        if part.is_Mul:
            return Add(*(Mul(*parts[:i], changes[i], *parts[i + 1 :]) for i in changing))
        if part.is_Pow:
            return Mul(part.exp, part.base ** (part.exp - 1), changes[0])
        return part.change(*changes)

    return change(expression)


@lru_cache(maxsize=8192)
def partial(expression: Expr, symbol: Symbol) -> Expr:
    return derivative(expression, {symbol: S.One})


def jacobian(expressions: Sequence[Expr], symbols: Sequence[Symbol]) -> dict[tuple[int, int], Expr]:
    """The entries ∂expressions[row]/∂symbols[column] that are not zero, by (row, column)."""
    entries = {}
    for row, expression in enumerate(expressions):
        present = _symbols_in(expression)
        for column, symbol in enumerate(symbols):
            if symbol in present and (entry := partial(expression, symbol)) is not S.Zero:
                entries[row, column] = entry
    return entries


@lru_cache(maxsize=8192)
def _symbols_in(expression: Expr) -> frozenset[Symbol]:
    return frozenset(expression.free_symbols)


def linear_parts(expression: Expr, symbols: Sequence[Symbol]) -> tuple[list[Expr], Expr] | None:
    """The coefficients c and the rest r of Σ cᵢ symbolᵢ + r; None if it has no such form."""
    coefficients = [partial(expression, symbol) for symbol in symbols]
    if any(part.has(*symbols) for part in (*coefficients, *switches(expression))):
        return None
    return coefficients, expression.xreplace(dict.fromkeys(symbols, S.Zero))
