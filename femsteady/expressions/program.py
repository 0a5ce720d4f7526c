"""Expressions evaluated on arrays, by a tape of NumPy calls that computes equal parts once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sympy import Basic, Symbol

from femsteady.expressions.graph import Graph
from femsteady.expressions.operations import NUMPY, Operations
from femsteady.expressions.tape import Tape, run

_run_silently = np.errstate(all="ignore")(run)


class Program:
    """A function from the values of symbols to the values of some expressions.

    Results broadcast against the inputs, so a constant is a float. They may be the very arrays
    that were given or bound: do not write into them. NaN and infinity pass without a warning.
    """

    def __init__(self, expressions: Sequence[Basic], operations: Operations = NUMPY) -> None:
        self._graph = Graph(expressions)
        self._operations = operations
        self._tapes: dict[frozenset[Symbol], Tape] = {}  # shared with all bound copies
        self._symbols = frozenset(n.leaf for n in self._graph.nodes if n.operation == "symbol")
        self._fix({})

    @property
    def inputs(self) -> frozenset[Symbol]:
        """The symbols whose values a call needs."""
        return self._symbols.difference(self._constants)

    def bind(self, constants: Mapping[Symbol, Any]) -> Program:
        """The program with some inputs fixed, and all that depends on them alone evaluated."""
        bound = object.__new__(Program)
        vars(bound).update(vars(self))
        bound._fix(self._constants | {s: constants[s] for s in self._symbols if s in constants})
        return bound

    def _fix(self, constants: dict[Symbol, Any]) -> None:
        key = frozenset(constants)
        if key not in self._tapes:
            self._tapes[key] = Tape(self._graph, key, self._operations)
        self._constants = constants
        self._tape = self._tapes[key]
        self._registers = self._tape.registers.copy()
        for symbol, register in self._tape.constant_inputs:
            self._registers[register] = constants[symbol]
        _run_silently(self._tape.constant_steps, self._registers)

    def __call__(self, values: Mapping[Symbol, Any]) -> list[Any]:
        tape, registers = self._tape, self._registers.copy()
        for symbol, register in tape.inputs:
            registers[register] = values[symbol]
        _run_silently(tape.steps, registers)
        return [registers[output] for output in tape.outputs]
