"""The mesh of the search: coarse, with lumped linear elements, and finer when a layer shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from femsteady.discrete.linearised.degeneracy import without_derivative
from femsteady.domains.mesh import Mesh
from femsteady.domains.refinement import refine
from femsteady.domains.sites import Habitat
from femsteady.problem.problem import Problem
from femsteady.studies.judging.examination import Examined, whole_jacobian
from femsteady.studies.judging.polishing import Rough
from femsteady.studies.searching.coarsening import coarsened
from femsteady.studies.searching.search import Search
from femsteady.studies.systems import system_of

# Each by dimension.
_FEWEST_CELLS = {1: 60, 2: 400}
_MOST_CELLS = {1: 4096, 2: 5000}  # at effort 1
_WIDEST_CELL = {1: 1.0, 2: 2.5}  # in widths of the thinnest layer
_HALVINGS = {1: 2, 2: 1}  # from a mesh for high order to one as good for linear elements
_COARSENED_CELLS = 1200


@dataclass
class _ThinLayerError(Exception):
    state: Examined
    halvings: int


def search_habitat(start: Habitat, problem: Problem) -> Habitat:
    """The coarsest mesh worth searching on: from the starting mesh's family, if that has one."""
    if not isinstance(start, Mesh):
        return start
    fewest, most = _FEWEST_CELLS[start.dimension], _MOST_CELLS[start.dimension]
    mesh = _uniform_ancestor(start, fewest) if start is problem.habitat() else start
    if mesh.size > most and mesh.parent is None and problem.accuracy.size:
        mesh = min(mesh, _unsized(problem), key=lambda each: each.size)
    if mesh.size > most * max(problem.accuracy.effort, 1) and mesh.dimension == 2:
        mesh = coarsened(mesh, _COARSENED_CELLS)
    while mesh.size < fewest:
        mesh = halved(mesh)
    return mesh


def scout(
    problem: Problem,
    habitat: Habitat,
    effort: float,
    seeds: Sequence[Rough] = (),
    *,
    audited: bool = True,
) -> Search:
    """A finished search, on this habitat or on one fine enough for the layers of its states.

    Unless `audited`, it does not try harder where the indices fail to balance.
    """
    degree = problem.degree if audited else None
    while True:
        system = system_of(problem, habitat, order=1, lumped=True)
        search = Search(system, effort, degree, partial(_look_for_layers, effort=effort))
        try:
            search.run(seeds)
        except _ThinLayerError as layer:
            seeds = [*seeds, *((s.system, s.vector) for s in (*search.found, layer.state))]
            for _ in range(layer.halvings):
                habitat = halved(habitat)
        else:
            return search


def finer_habitat(habitat: Habitat, effort: float) -> Habitat:
    """The mesh for a second search: with four times the cells, if those can be afforded."""
    for _ in range(min(_affordable_halvings(habitat, effort), 2 // max(habitat.dimension, 1))):
        habitat = halved(habitat)
    return habitat


def polishing_habitat(searched: Habitat, start: Habitat) -> Habitat:
    """The starting mesh, or a finer one of its family if the search needed that."""
    if not isinstance(searched, Mesh) or not isinstance(start, Mesh):
        return start
    for _ in range(_HALVINGS[searched.dimension]):
        searched = searched.parent.mesh if searched.parent else searched
    return searched if searched.size > start.size and searched.root is start.root else start


@lru_cache(maxsize=8)
def halved(mesh: Mesh) -> Mesh:
    return refine(mesh)


def _uniform_ancestor(mesh: Mesh, fewest: int) -> Mesh:
    """The coarsest with enough cells, from which this mesh came by halving them all."""
    while mesh.parent and fewest <= mesh.parent.mesh.size == mesh.size / 2**mesh.dimension:
        mesh = mesh.parent.mesh
    return mesh


def _unsized(problem: Problem) -> Mesh:
    """The mesh that the problem would have without a size of the user's."""
    mesh = problem.with_accuracy(size=None, refine=None).habitat()
    assert isinstance(mesh, Mesh)
    return mesh


def _affordable_halvings(habitat: Habitat, effort: float) -> int:
    if not isinstance(habitat, Mesh):
        return 0
    room = _MOST_CELLS[habitat.dimension] * max(effort, 1) / habitat.size
    return max(int(np.log2(room) // habitat.dimension), 0)


def _look_for_layers(state: Examined, effort: float) -> None:
    mesh = state.system.space.habitat
    if not isinstance(mesh, Mesh) or not (affordable := _affordable_halvings(mesh, effort)):
        return
    jacobian = whole_jacobian(state.system, state.vector)
    excess = (jacobian.bounds.wavenumbers() * mesh.diameters).max() / _WIDEST_CELL[mesh.dimension]
    # Where an equation has no derivative, its slopes are only probes.
    if excess > 1 and not without_derivative(jacobian):
        raise _ThinLayerError(state, int(min(np.ceil(np.log2(excess)), affordable)))
