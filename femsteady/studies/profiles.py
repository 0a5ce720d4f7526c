"""Shapes for the starts of the search. Each has one value for each unknown of the whole system."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from femsteady.arrays import Floats, Indices
from femsteady.discrete.discretisation import Discretisation
from femsteady.domains.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Profiles:
    discretisation: Discretisation

    @cached_property
    def _places(self) -> Floats:
        """The unknowns' positions, in a box of side 1 about the origin. Patches stand in a row."""
        discretisation, habitat = self.discretisation, self.discretisation.space.habitat
        if not isinstance(habitat, Mesh):
            patches = discretisation.pick(
                [discretisation.space.node_numbers] * len(discretisation.spans)
            )
            return (patches[:, None] + 0.5) / habitat.size - 0.5
        middle = (habitat.points.min(axis=0) + habitat.points.max(axis=0)) / 2
        return (discretisation.points - middle) / habitat.extent

    @cached_property
    def envelope(self) -> Floats:
        """1, but falling smoothly to zero where a species' value is prescribed."""
        discretisation = self.discretisation
        envelope = np.ones(discretisation.size)
        for block, span in enumerate(discretisation.spans):
            numbering = discretisation.numberings[block]
            if numbering.fixed and numbering.free:
                stiffness = discretisation.unit_form(block, block, stiffness=True).matrix
                regular = stiffness.tocsc(copy=True)
                regular.setdiag(stiffness.diagonal() * (1 + 1e-10))
                torsion = np.abs(spsolve(regular, numbering.weights))
                envelope[span] = torsion / torsion.max()
        return envelope

    def bump(self, generator: np.random.Generator) -> Floats:
        centre = self._places[generator.integers(len(self._places))]
        width = np.exp(generator.uniform(np.log(0.04), np.log(0.4)))
        return np.exp(-(((self._places - centre) / width) ** 2).sum(axis=1)) + 1e-3

    def ripple(self, generator: np.random.Generator) -> Floats:
        """A random profile with values in (0, 1]: smooth on a mesh, patch by patch on a network."""
        if not isinstance(self.discretisation.space.habitat, Mesh):
            return np.exp(-generator.uniform(0, 4) * generator.random(len(self._places)))
        waves = generator.normal(0, generator.uniform(2, 14), (self._places.shape[1], 4))
        heights = np.cos(self._places @ waves + generator.uniform(0, 2 * np.pi, 4)).sum(axis=1)
        return np.exp(generator.uniform(0.2, 1.2) * (heights - heights.max()))

    @cached_property
    def mirrors(self) -> list[Indices]:
        """The reflections and quarter turns that take the habitat nearly onto itself."""
        places, found = self._places, []
        trees = [KDTree(places[span]) for span in self.discretisation.spans]
        axes = list(range(places.shape[1]))
        for order, signs in product(
            {tuple(axes), tuple(axes[::-1])}, product((1, -1), repeat=len(axes))
        ):
            image = places[:, order] * signs
            hits = [
                tree.query(image[span])
                for tree, span in zip(trees, self.discretisation.spans, strict=True)
            ]
            mirror = np.concatenate(
                [
                    span.start + hit[1]
                    for span, hit in zip(self.discretisation.spans, hits, strict=True)
                ]
            )
            misses = [hit[0].max() for hit in hits if len(hit[0]) > 1]
            if max(misses, default=1) < 0.1 and (mirror != np.arange(len(mirror))).any():
                found.append(np.minimum(mirror, len(mirror) - 1))
        return found
