"""Newton's method, damped by Deuflhard's natural monotonicity test."""

from typing import NamedTuple

import numpy as np

from femsteady.analysis.system import Linearisation, System
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError
from femsteady.linalg.krylov import Operator

TOLERANCE = 1e-11
VANISHED = 1e-6  # a species that falls below this share of its start is measured against that
_SHORTEST_STEP = 2.0**-7
_SWIFT = 0.01  # while each step leaves less than this share of itself, the Jacobian is kept
_ROUNDING = 1e-7  # a step this small that cannot be improved on is noise
_LOUDEST_NOISE = 1e-3  # and so is one up to this size, if rounding is seen to cause as much
_NEUTRAL = 1e-9  # of the typical rate
_RESTING_STEPS = 5


class _Advance(NamedTuple):
    state: Floats
    residual: Floats
    correction: Floats  # about what remains to go


@np.errstate(all="ignore")
def newton(system: System, start: Floats, tolerance: float = TOLERANCE, steps: int = 60) -> Floats:
    """A zero of F, within `tolerance` of each species' maximum, or as near as rounding allows."""
    if not len(start):
        return start
    unknowns = system.unknowns
    floor = VANISHED * unknowns.peaks(start)
    state, residual, kept = start, system.residual(start), False
    accuracy = min(max(10 * tolerance, 1e-4), 0.01)
    for _ in range(steps):
        if not residual.any():
            return state
        if not kept:
            linearisation = system.linearise(state)
            correction = linearisation.preconditioner()(residual)
            if (np.abs(correction) <= _SWIFT * tolerance * unknowns.peaks(state)).all():
                return state + correction
        step = linearisation.solve(residual, accuracy=accuracy, rough=correction)
        scales = np.maximum(unknowns.scales(np.abs(state) + np.abs(step)), floor)
        if (size := np.abs(step / scales).max()) <= tolerance:
            return state + step
        advance = _advance(system, linearisation, state, step, scales, length=1.0)
        if advance is None and kept:
            kept = False
            continue
        if advance is None and (
            size <= _ROUNDING
            or _is_noise(system, linearisation.preconditioner(), state, size, scales)
        ):
            return state
        if (advance := advance or _damped(system, linearisation, state, step, scales)) is None:
            return _at_rest(system, state, floor, "no step, however short, came closer")
        state, residual, correction = advance
        expected = np.abs(correction / np.maximum(unknowns.scales(state), floor)).max()
        if expected <= tolerance:
            return state + correction
        kept = expected <= _SWIFT * size
        # A step is solved for no better than it can be, nor better than the tolerance needs.
        accuracy = min(0.01, max(expected / size if kept else expected, 0.1 * tolerance / expected))
    return _at_rest(system, state, floor, f"{steps} steps did not settle")


def _advance(
    system: System,
    linearisation: Linearisation,
    state: Floats,
    step: Floats,
    scales: Floats,
    length: float,
) -> _Advance | None:
    """A share of the step, if less remains to go after it."""
    norm, trial = system.unknowns.norm, state + length * step
    residual = system.residual(trial)
    correction = linearisation.preconditioner()(residual)
    closer = norm(correction / scales) <= (1 - length / 4) * norm(step / scales) < np.inf
    return _Advance(trial, residual, correction) if closer else None


def _damped(
    system: System, linearisation: Linearisation, state: Floats, step: Floats, scales: Floats
) -> _Advance | None:
    length = 0.5
    while length >= _SHORTEST_STEP:
        if advance := _advance(system, linearisation, state, step, scales, length):
            return advance
        length /= 2
    return None


def _at_rest(system: System, state: Floats, floor: Floats, failure: str) -> Floats:
    """The state, if only a neutral mode made Newton's method fail, as under a lone spike.

    Along that mode its step is rounding divided by nothing, but very long steps in time are noise.
    """
    linearisation = system.linearise(state)
    shift = _NEUTRAL * linearisation.enclosure.rate
    scales = np.maximum(system.unknowns.scales(state), floor)
    for _ in range(_RESTING_STEPS):
        step = linearisation.solve(system.residual(state), shift, accuracy=1e-4)
        if not (size := np.abs(step / scales).max()) <= 10 * _LOUDEST_NOISE:
            break
        if _is_noise(system, linearisation.preconditioner(shift), state, size, scales):
            return state
        state = state + step
    raise ConvergenceError(f"in Newton's method {failure}")


def _is_noise(system: System, invert: Operator, state: Floats, size: float, scales: Floats) -> bool:
    """Whether a change in the state's last digits changes the step by about the step's size."""
    if not size <= _LOUDEST_NOISE:
        return False
    shaken = state * (1 + 1e-14 * np.random.default_rng(0).uniform(-1, 1, (3, len(state))))
    residual = system.residual(state)
    changes = [invert(system.residual(each) - residual) for each in shaken]
    return bool(size <= 5 * np.abs(changes / scales).max())
