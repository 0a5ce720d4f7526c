"""The map from the reference cell onto the cells of a mesh, straight or curved.

Reference points have the shape (points, dimension) if all cells share them, and else
(cells, points, dimension). A curved edge from corner a to corner b adds the blend
λₐλ_b Σ cₖ (λ_b − λₐ)ᵏ, which vanishes on the other two edges and keeps every order of convergence.
"""

from collections.abc import Iterator

import numpy as np

from femsteady.arrays import Floats, Indices
from femsteady.domains.mesh import ARC_TERMS, FACET_CORNERS, Mesh, barycentric

_POWERS = np.arange(ARC_TERMS)
_BARYCENTRIC_GRADIENTS = np.array([[-1.0, -1.0], [1.0, 0.0], [0.0, 1.0]])


def positions(mesh: Mesh, cells: Indices, reference: Floats) -> Floats:
    """The images of reference points, as (cells, points, coordinates)."""
    weights = barycentric(reference)
    images = weights @ mesh.points[mesh.cells[cells]]
    for rows, _, start, end, coefficients in _bends(mesh, cells, weights):
        images[rows] += (start * end * (end - start) ** _POWERS) @ coefficients
    return images


def jacobians(mesh: Mesh, cells: Indices, reference: Floats) -> Floats:
    """The derivative of the map, as (cells, points, coordinates, dimension).

    If all these cells are straight, the axis of points has length one.
    """
    corners = mesh.points[mesh.cells[cells]]
    straight = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)[:, None]
    bends = list(_bends(mesh, cells, barycentric(reference)))
    derivative = np.repeat(straight, reference.shape[-2], axis=1) if bends else straight
    for rows, edge, start, end, coefficients in bends:
        along = (end - start) ** _POWERS
        slope = start * end * _POWERS * (end - start) ** np.maximum(_POWERS - 1, 0)
        for corner, partial in zip(edge, (end * along - slope, start * along + slope), strict=True):
            derivative[rows] += (partial @ coefficients)[..., None] * _BARYCENTRIC_GRADIENTS[corner]
    return derivative


def _bends(
    mesh: Mesh, cells: Indices, weights: Floats
) -> Iterator[tuple[Indices, Indices, Floats, Floats, Floats]]:
    """For each local edge: the rows in which it is curved, its corners, their weights, its arcs."""
    if not len(mesh.arcs.edges):
        return
    for edge, arcs in zip(FACET_CORNERS[2], mesh.cell_arcs[cells].T, strict=True):
        rows = np.flatnonzero(arcs >= 0)
        if len(rows):
            own = weights[rows] if weights.ndim == 3 else weights
            start, end = own[..., edge[0], None], own[..., edge[1], None]
            yield rows, edge, start, end, mesh.arcs.coefficients[arcs[rows]]
