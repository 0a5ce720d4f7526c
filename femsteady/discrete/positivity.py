"""Tells a positive state with a faint tail from one that is faintly negative.

Behind a barrier a solution may be −1e-20 where the habitat is good, far below any error. A
positive one cannot be so faint there: wherever it is nearly zero, the species must be unable to
grow.
"""

import numpy as np

from femsteady.arrays import Floats, Mask
from femsteady.discrete.jacobian import Jacobian
from femsteady.discrete.system import DiscreteSystem

_FAINT = 1e-5  # of the maximum
_ITERATIONS = 30


def hollow(system: DiscreteSystem, state: Floats) -> Floats | None:
    """The shape in which a species would grow where it is negative or all but zero; else None."""
    owners = system.discretisation.unit_species
    for block, part in system.selection.split(state).items():
        species = system.model.species[block]
        if species.signed or species.lumped or not len(part):
            continue
        faint = part <= max(-3 * part.min(), _FAINT * part.max())
        if faint.any():
            own = system.restrict(frozenset(u for u in system.face if owners[u] == block))
            emptied = state.copy()
            system.selection.split(emptied)[block][faint] = 0
            # A species that has settled at a low level grows at zero, but not at that level.
            if _growing_mode(system.linearise(state).block(own.face), faint) is not None:
                mode = _growing_mode(system.linearise(emptied).block(own.face), faint)
                if mode is not None:
                    return system.transfer(own, mode)
    return None


def _growing_mode(jacobian: Jacobian, inside: Mask) -> Floats | None:
    """The principal mode among some unknowns, the others being held at zero, if it is unstable."""
    enclosure = jacobian.enclosure
    if enclosure.right <= 0 or not enclosure.cooperative:
        return None
    balance, shift = jacobian.balance[inside], 1.05 * enclosure.right
    pencil = jacobian.pencil.within(inside).rescaled(balance)
    factors, mode, gain = pencil.factor(shift), np.ones(pencil.size), 0.0
    for _ in range(_ITERATIONS):
        image = factors.solve(pencil.mass @ mode)
        gain = float(np.linalg.norm(image) / np.linalg.norm(mode))
        mode = image / np.abs(image).max()
    # Where a species that does not move ends, its growth is zero only to the mesh's error.
    least = 1e-3 if jacobian.edge is None else 0.05
    if shift - 1 / gain <= least * enclosure.rate:
        return None
    shape = np.zeros(len(inside))
    shape[inside] = np.abs(mode) * np.exp(balance - balance.max())
    return shape / shape.max()
