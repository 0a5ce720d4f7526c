"""A graph as a list of steps, split into those that need only constants and the rest."""

from collections.abc import Callable, Iterable, Sequence, Set
from functools import reduce
from typing import Any

from sympy import Symbol

from femsteady.expressions.graph import Graph, Node
from femsteady.expressions.operations import Operations

# An operation, the register of its result, and three of arguments, of which unused ones are None.
Step = tuple[Callable[..., Any], int, int, Any, Any]

_CHAINS = {"sum": ("add", "subtract", 0.0), "product": ("multiply", "divide", 1.0)}


class Tape:
    """Sums and products are grouped so that all their constant parts meet before the others."""

    def __init__(self, graph: Graph, constants: Set[Symbol], operations: Operations) -> None:
        self.registers: list[Any] = []  # as they start: the numbers in place, and else None
        self.constant_inputs: list[tuple[Symbol, int]] = []
        self.inputs: list[tuple[Symbol, int]] = []
        self._constant: list[bool] = []
        self._steps: dict[tuple[str, tuple[int, ...]], int] = {}
        places: list[int] = []
        for node in graph.nodes:
            places.append(self._place(node, places, constants))
        outputs = [places[output] for output in graph.outputs]
        steps = [(operations[name], at, used) for (name, used), at in self._steps.items()]
        early = [step for step in steps if self._constant[step[1]]]
        late = [step for step in steps if not self._constant[step[1]]]
        kept = {*outputs, *(register for _, _, used in late for register in used)}
        self.constant_steps, moved = _sharing_registers(early, kept)
        late = [(f, at, tuple(moved.get(r, r) for r in used)) for f, at, used in late]
        self.steps, moved_late = _sharing_registers(late, set(outputs))
        self.outputs = [moved_late.get(output, moved.get(output, output)) for output in outputs]

    def _register(self, constant: bool, value: float | None = None) -> int:
        self.registers.append(value)
        self._constant.append(constant)
        return len(self.registers) - 1

    def _place(self, node: Node, places: list[int], constants: Set[Symbol]) -> int:
        if node.operation == "number":
            return self._register(True, node.leaf)
        if node.operation == "symbol":
            register = self._register(node.leaf in constants)
            inputs = self.constant_inputs if node.leaf in constants else self.inputs
            inputs.append((node.leaf, register))
            return register
        arguments = [places[argument] for argument in node.arguments]
        if node.operation in _CHAINS:
            return self._grouped(node.operation, arguments, [places[i] for i in node.inverted])
        return self._step(node.operation, *arguments)

    def _step(self, operation: str, *arguments: int) -> int:
        if (operation, arguments) not in self._steps:
            constant = all(self._constant[argument] for argument in arguments)
            self._steps[operation, arguments] = self._register(constant)
        return self._steps[operation, arguments]

    def _grouped(self, kind: str, direct: list[int], inverted: list[int]) -> int:
        fixed, fixed_inverted = (
            [r for r in side if self._constant[r]] for side in (direct, inverted)
        )
        free, free_inverted = (
            [r for r in side if not self._constant[r]] for side in (direct, inverted)
        )
        if fixed or fixed_inverted:
            free.insert(0, self._chain(kind, fixed, fixed_inverted))
        return self._chain(kind, free, free_inverted)

    def _chain(self, kind: str, direct: list[int], inverted: list[int]) -> int:
        join, undo, neutral = _CHAINS[kind]
        first, *others = direct or [self._register(True, neutral)]
        joined = reduce(lambda a, b: self._step(join, a, b), others, first)
        return reduce(lambda a, b: self._step(undo, a, b), inverted, joined)


def _sharing_registers(
    steps: Sequence[tuple[Callable[..., Any], int, tuple[int, ...]]], kept: Set[int]
) -> tuple[list[Step], dict[int, int]]:
    """The steps, each overwriting a spent result so that its memory is reused; and the moves."""
    last_use = {register: n for n, (_, _, used) in enumerate(steps) for register in used}
    moved: dict[int, int] = {}
    spent: list[int] = []
    shared: list[Step] = []
    for n, (operation, result, used) in enumerate(steps):
        first, second, third = [moved.get(r, r) for r in used] + [None] * (3 - len(used))
        spent += [moved[r] for r in set(used) if r in moved and last_use[r] == n and r not in kept]
        moved[result] = spent.pop() if spent else result
        assert first is not None
        shared.append((operation, moved[result], first, second, third))
    return shared, moved


def run(steps: Iterable[Step], registers: list[Any]) -> None:
    for operation, result, first, second, third in steps:
        if second is None:
            registers[result] = operation(registers[first])
        elif third is None:
            registers[result] = operation(registers[first], registers[second])
        else:
            registers[result] = operation(registers[first], registers[second], registers[third])
