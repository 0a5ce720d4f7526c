"""Boundary values at the nodes where they are prescribed."""

import numpy as np

from femsteady.arrays import Floats, Indices, Mask
from femsteady.discrete.assembly.coefficients import Coefficients
from femsteady.discrete.discretisation import Discretisation
from femsteady.discrete.spaces.elements import Element
from femsteady.domains.mesh import barycentric
from femsteady.domains.sites import Sites


class Prescribed:
    """One species' boundary values.

    Where two parts meet with different values, the vertex takes their mean and the values pass
    linearly along the two edges. A polynomial that jumped there would overshoot on every mesh.
    """

    def __init__(
        self, discretisation: Discretisation, coefficients: Coefficients, block: int
    ) -> None:
        self.numbering, space = discretisation.numberings[block], discretisation.space
        species = discretisation.model.species[block]
        self._walls: list[tuple[Indices, Floats, Floats]] = []
        for wall in discretisation.prescribing(species):
            (value,) = (c.value for c in wall.conditions if c.species == species.name)
            nodes = space.element.facet_nodes[wall.facet]
            sites = Sites(space.habitat, wall.cells, space.element.nodes[nodes])
            slots = self.numbering.slots[wall.cells][:, nodes] - self.numbering.free
            given = np.broadcast_to(coefficients.function(value)(sites), slots.shape)
            self._walls.append((slots, given, _from_ends(space.element, nodes)))

    def values(self) -> Floats:
        """For the slots after the unknowns."""
        means, values = self._means(), np.zeros(self.numbering.fixed + 1)
        for slots, given, from_ends in self._walls:
            values[slots] = given + (means[slots] - given) @ from_ends
        return values

    def jumps(self) -> Mask:
        """The cells at a vertex where the values jump."""
        means, jumping = self._means(), np.zeros(self.numbering.fixed + 1)
        for slots, given, _ in self._walls:
            jumping[slots[np.abs(means[slots] - given) > 1e-9 * np.abs(means).max()]] = 1
        return self.numbering.gather(np.zeros(self.numbering.free), jumping).max(axis=1) > 0

    def _means(self) -> Floats:
        sums, counts = np.zeros((2, self.numbering.fixed + 1))
        for slots, given, _ in self._walls:
            np.add.at(sums, slots, given)
            np.add.at(counts, slots, 1)
        return sums / np.maximum(counts, 1)


def _from_ends(element: Element, nodes: Indices) -> Floats:
    """Values at a facet's nodes times this matrix are the linear interpolant of its ends."""
    weights = barycentric(element.nodes[nodes])
    return (weights == 1) @ weights.T
