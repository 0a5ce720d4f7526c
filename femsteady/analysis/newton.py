"""Newton's method, damped by Deuflhard's natural monotonicity test."""

import numpy as np

from femsteady.analysis.system import Linearisation, System
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError

TOLERANCE = 1e-11
VANISHED = 1e-6  # a species that falls below this share of its start is measured against that
_SHORTEST_STEP = 2.0**-7
_ROUNDING = 1e-7  # a step this small that cannot be improved on is noise


@np.errstate(all="ignore")
def newton(system: System, start: Floats, tolerance: float = TOLERANCE, steps: int = 60) -> Floats:
    """A zero of F, within `tolerance` of each species' maximum."""
    if not len(start):
        return start
    unknowns = system.unknowns
    floor = VANISHED * unknowns.peaks(start)
    state, residual, expected = start, system.residual(start), None
    for _ in range(steps):
        if not residual.any():
            return state
        linearisation = system.linearise(state)
        step = linearisation.solve(residual, accuracy=_forcing(expected, tolerance))
        scales = np.maximum(unknowns.scales(np.abs(state) + np.abs(step)), floor)
        size = np.abs(step / scales).max()
        if size <= tolerance:
            return state + step
        accepted = _damp(system, linearisation, state, step, scales)
        if accepted is None and size <= _ROUNDING:
            return state
        if accepted is None:
            raise ConvergenceError("no step of Newton's method, however short, came closer")
        state, residual, correction = accepted
        expected = np.abs(correction / np.maximum(unknowns.scales(state), floor)).max()
        if expected <= tolerance:
            return state + correction
    raise ConvergenceError(f"Newton's method had not settled after {steps} steps")


def _forcing(expected: float | None, tolerance: float) -> float:
    """How well to solve for a step of the expected size: no better than the step can be."""
    if expected is None:
        return 1e-4
    return min(0.01, max(expected, 0.1 * tolerance / expected))


def _damp(
    system: System, linearisation: Linearisation, state: Floats, step: Floats, scales: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """The longest step after which less remains to go; with the residual, and what remains."""
    norm, length = system.unknowns.norm(step / scales), 1.0
    while length >= _SHORTEST_STEP and np.isfinite(norm):
        trial = state + length * step
        residual = system.residual(trial)
        correction = linearisation.preconditioner()(residual)
        if system.unknowns.norm(correction / scales) <= (1 - length / 4) * norm:
            return trial, residual, correction
        length /= 2
    return None
