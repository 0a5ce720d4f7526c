"""A model on a space: its unknowns, and all else that the parameters' values do not change."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from femsteady.analysis.system import Face, Unknowns
from femsteady.arrays import Floats, Indices, Numbers
from femsteady.discrete.assembly.bilinear import Bilinear
from femsteady.discrete.assembly.coefficients import region
from femsteady.discrete.assembly.forms import Channel, Form, Forms, forms_of
from femsteady.discrete.assembly.movement import Route, confined_laplacian
from femsteady.discrete.assembly.units import unit_labels
from femsteady.discrete.assembly.walls import Wall, walls_of
from femsteady.discrete.spaces.numbering import Numbering
from femsteady.discrete.spaces.quadrature import Chunk
from femsteady.discrete.spaces.space import Space
from femsteady.domains.mesh import Mesh
from femsteady.domains.network import Network
from femsteady.domains.sites import Habitat
from femsteady.model.model import Model, Species

_NO_NODES = np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Discretisation:
    model: Model
    space: Space
    memory: dict = field(default_factory=dict, repr=False)  # for what later layers derive from it

    def __reduce__(self) -> tuple:
        return Discretisation, (self.model, self.space)

    @property
    def forms(self) -> Forms:
        return forms_of(self.model)

    @cached_property
    def walls(self) -> list[Wall]:
        habitat = self.space.habitat
        return walls_of(self.model, habitat) if isinstance(habitat, Mesh) else []

    @cached_property
    def wall_forms(self) -> list[tuple[Form, Chunk]]:
        forms = ((self.forms.wall(wall.conditions), wall) for wall in self.walls)
        return [(f, self.space.facet_chunk(w.cells, w.facet)) for f, w in forms if f.integrands]

    @cached_property
    def routes(self) -> list[Route]:
        network, routes = self.space.habitat, []
        for block, species in enumerate(self.model.species):
            for term in self.model.equations[block].dispersal:
                assert isinstance(network, Network)
                laplacian = confined_laplacian(network, species.name, self.numberings[block].home)
                parts = (
                    self.forms.form([(Channel(block), e)])
                    for e in (term.coefficient, term.argument)
                )
                routes.append(Route(block, laplacian, *parts))
        return routes

    @cached_property
    def numberings(self) -> list[Numbering]:
        """One for each block. Species with like unknowns share one, and so their matrices."""
        shared: dict[tuple, Numbering] = {}
        numberings = []
        for species in self.model.species:
            walls = self.prescribing(species)
            key = (species.lumped, species.moves, species.habitat, *walls)
            if key not in shared:
                shared[key] = self._numbering(species, walls)
            numberings.append(shared[key])
        return numberings + [self._uniform(None) for _ in self.forms.totals]

    def prescribing(self, species: Species) -> list[Wall]:
        """The walls on which a species' value is given."""
        return [
            wall
            for wall in self.walls
            if any(c.species == species.name and c.value is not None for c in wall.conditions)
        ]

    def _numbering(self, species: Species, walls: list[Wall]) -> Numbering:
        space, home = self.space, region(self.space.habitat, species.habitat)
        if species.lumped:
            return self._uniform(species.habitat)
        if not species.moves:
            apart = np.arange(np.prod(space.shape)).reshape(space.shape)
            return Numbering.of(space, apart, home, _NO_NODES)
        nodes = space.node_numbers
        fixed = [nodes[w.cells][:, space.element.facet_nodes[w.facet]].ravel() for w in walls]
        return Numbering.of(space, nodes, home, np.concatenate([_NO_NODES, *fixed]))

    def _uniform(self, habitat: str | None) -> Numbering:
        home = region(self.space.habitat, habitat)
        return Numbering.of(self.space, np.zeros(self.space.shape, int), home, _NO_NODES)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each species' unknowns lie among all."""
        counts = [numbering.free for numbering in self.numberings[: len(self.model.species)]]
        return [slice(*ends) for ends in pairwise([0, *np.cumsum(counts).tolist()])]

    @property
    def size(self) -> int:
        return self.spans[-1].stop

    @cached_property
    def cell_units(self) -> list[Indices]:
        """For each species, its unit in each cell, or −1."""
        units, first = [], 0
        for block, species in enumerate(self.model.species):
            equation, home = self.model.equations[block], self.numberings[block].home
            labels = unit_labels(species, equation, self.space.habitat, home)
            units.append(np.where(labels < 0, -1, first + labels))
            first += int(labels.max()) + 1
        return units

    @cached_property
    def unit_species(self) -> Indices:
        ends = [int(units.max()) + 1 for units in self.cell_units]
        return np.repeat(np.arange(len(ends)), np.diff([0, *ends]))

    @cached_property
    def whole(self) -> Face:
        return frozenset(range(len(self.unit_species)))

    @cached_property
    def unknowns(self) -> Unknowns:
        numberings = self.numberings[: len(self.spans)]
        species = np.repeat(np.arange(len(numberings)), [each.free for each in numberings])
        units = [units[each.cells] for units, each in zip(self.cell_units, numberings, strict=True)]
        signed = np.array([each.signed for each in self.model.species])[species]
        weights = np.concatenate([each.weights for each in numberings])
        return Unknowns(np.arange(self.size), species, np.concatenate(units), signed, weights)

    @cached_property
    def points(self) -> Floats:
        """The coordinates of each unknown."""
        points = self.space.nodes.points
        flat = points.reshape(np.prod(self.space.shape), points.shape[2])
        return np.concatenate([flat[each.owners] for each in self.numberings[: len(self.spans)]])

    def pick(self, locals_: list[Numbers]) -> Numbers:
        """The unknowns, from each species' values at the nodes of each cell."""
        return np.concatenate([n.pick(v) for n, v in zip(self.numberings, locals_, strict=False)])

    def unit_form(self, row: int, column: int, stiffness: bool) -> Bilinear:
        """The mass or stiffness form with coefficient 1."""
        key = (self.numberings[row], self.numberings[column], stiffness)
        if key not in self.memory:
            self.memory[key] = Bilinear(*key, [1.0] * len(self.space.chunks))
        return self.memory[key]


@lru_cache(maxsize=8)
def discretise(model: Model, habitat: Habitat, order: int, lumped: bool = False) -> Discretisation:
    return Discretisation(model, Space(habitat, order, lumped))
