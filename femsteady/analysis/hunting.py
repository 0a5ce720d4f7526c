"""Ways to come near a steady state from far away, without leaving the cone.

Each returns a rough state for Newton's method to finish, or raises ConvergenceError.
"""

from collections.abc import Sequence

import numpy as np

from femsteady.analysis.system import System, Unknowns
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError

_NEAR = 1e-3
_MOST_STEPS = 40
_PATIENCE = 12  # steps without a new shortest one
_LARGEST_LOGARITHM = 2.0
_DEEPEST_TAIL = 1e-80


@np.errstate(all="ignore")
def per_capita_newton(system: System, start: Floats, avoid: Sequence[Floats] = ()) -> Floats:
    """Newton's method for F(y)/y in the logarithms of the densities.

    No state with an absent species solves these equations, so none attracts the iteration.
    """
    densities = ~system.unknowns.signed
    state, progress = _lifted(system.unknowns, start), _Progress()
    while True:
        residual = system.residual(state)
        diagonal = np.where(densities, residual / state, 0)
        step = system.linearise(state).pencil.factor(diagonal=diagonal).solve(residual)
        if progress.arrived(system.unknowns, state, step):
            return state + step
        step *= _deflation(system.unknowns, state, step, avoid)
        growth = np.exp(np.clip(step / state, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
        state = _lifted(system.unknowns, np.where(densities, state * growth, state + step))


@np.errstate(all="ignore")
def projected_newton(system: System, start: Floats, avoid: Sequence[Floats] = ()) -> Floats:
    """Newton's method with short steps, pushed back into the cone."""
    state, progress = start, _Progress()
    while True:
        step = system.linearise(state).solve(system.residual(state))
        if progress.arrived(system.unknowns, state, step):
            return state + step
        step *= _deflation(system.unknowns, state, step, avoid)
        size = np.abs(step / system.unknowns.scales(state)).max()
        state = _projected(system.unknowns, state, step / max(1, size / 0.7))


@np.errstate(all="ignore")
def relax(system: System, start: Floats, rate: float) -> Floats:
    """Implicit steps in time that lengthen as the motion slows, and so tend to a stable state."""
    unknowns, state, shift = system.unknowns, start, rate
    floor = 1e-9 * unknowns.scales(start)
    for _ in range(4 * _MOST_STEPS):
        residual = system.residual(state)
        step = system.linearise(state).solve(residual, shift)
        scales = np.maximum(unknowns.scales(state), floor)
        size = np.abs(step / scales).max()
        if size < _NEAR and shift < 1e-6 * rate:
            return state + step
        # A step longer than an unstable mode's time runs that mode backwards.
        backwards = (step / scales) @ (residual / scales) < 0 and size > _NEAR
        if size < 1 and not backwards:
            state, shift = _projected(unknowns, state, step), shift * max(size / 0.5, 0.2)
        else:
            shift *= 4
    raise ConvergenceError("the steps in time did not come to rest")


class _Progress:
    """Ends an iteration that has arrived, or has stopped coming closer."""

    def __init__(self) -> None:
        self.shortest, self.steps, self.patience = np.inf, 0, _PATIENCE

    def arrived(self, unknowns: Unknowns, state: Floats, step: Floats) -> bool:
        size = np.abs(step / unknowns.scales(state)).max()
        self.steps += 1
        self.patience = _PATIENCE if size < 0.9 * self.shortest else self.patience - 1
        self.shortest = min(self.shortest, size)
        if not np.isfinite(size) or self.steps > _MOST_STEPS or not self.patience:
            raise ConvergenceError("the iteration did not come near a state")
        return bool(size < _NEAR)


def _deflation(unknowns: Unknowns, state: Floats, step: Floats, avoid: Sequence[Floats]) -> float:
    """The factor that makes this Newton's step for F·Π(1 + ‖y − known‖⁻²), after Farrell et al."""
    slope = 0.0
    for known in avoid:
        scales = unknowns.scales(np.abs(known) + np.abs(state))
        offset = (state - known) / scales
        square = unknowns.norm(offset) ** 2
        slope -= 2 * (offset * unknowns.weights) @ (step / scales) / (square * (1 + square))
    return 1 / (1 - slope)


def _lifted(unknowns: Unknowns, state: Floats) -> Floats:
    floor = _DEEPEST_TAIL * unknowns.scales(state)
    return np.where(unknowns.signed, state, np.maximum(state, floor))


def _projected(unknowns: Unknowns, state: Floats, step: Floats) -> Floats:
    return np.where(unknowns.signed, state + step, np.maximum(state + step, state / 20))
