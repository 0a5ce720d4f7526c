"""The sizes that a species may reach, which can be 1e-9 or 1e12 in the user's units."""

import numpy as np

from femsteady.arrays import Floats
from femsteady.discrete.system import DiscreteSystem

_LADDER = 10.0 ** np.arange(-14, 18.1, 0.5)
_MOST = 4


def telling_amplitudes(
    system: DiscreteSystem, base: Floats, direction: Floats, rate: float
) -> list[float]:
    """The multiples of a direction at which, added to a base, it changes what the species do.

    There a species' growth changes sign, or the newcomers' growth per head begins to change, or
    the residents feel them.
    """
    species, count = system.unknowns.species, len(system.model.species)
    weights = np.where(direction != 0, direction, base)
    with np.errstate(all="ignore"):
        growth = np.array(
            [
                np.bincount(species, weights * system.residual(base + a * direction), count)
                for a in _LADDER
            ]
        )
        new = np.bincount(species, np.abs(direction), count) > 0
        per_head = growth[:, new] / _LADDER[:, None]
        crossings = (per_head[1:] * per_head[:-1] < 0).any(axis=1)
        stocks = np.bincount(species, base * (system.mass @ base), count)[~new]
        felt = (np.abs(growth[:, ~new] - growth[0, ~new]) > 0.2 * rate * stocks).any(axis=1)
        bent = (np.abs(per_head - per_head[4]) > 0.5 * np.abs(per_head[4])).any(axis=1) & (
            _LADDER[5] < _LADDER
        )
    found = (_LADDER[1:][crossings] / 10**0.25).tolist()[-_MOST:]
    found += [_LADDER[felt.argmax()]] if felt.any() and not felt[1] else []
    return found or [_LADDER[bent.argmax()] if bent.any() and not bent[6] else 1.0]
