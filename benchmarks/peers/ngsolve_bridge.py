"""From NumPy's arrays to NGSolve's meshes, and from NGSolve's matrices to SciPy's operators."""

import ngsolve as ng
import numpy as np
from netgen import meshing
from scipy.sparse.linalg import LinearOperator


def mesh_of(points, cells):
    """Its whole boundary is named "rim"."""
    edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).astype(np.int32)
    keys = np.sort(edges) @ [len(points), 1]
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    mesh.AddElements(2, mesh.AddRegion("inside", dim=2), cells.astype(np.int32), base=0)
    mesh.AddElements(1, mesh.AddRegion("rim", dim=1), edges[first[uses == 1]], base=0)
    return ng.Mesh(mesh)


def as_operator(matrix):
    given, image = matrix.CreateRowVector(), matrix.CreateColVector()

    def product(vector):
        given.FV().NumPy()[:] = vector
        image.data = matrix * given
        return image.FV().NumPy().copy()

    return LinearOperator((matrix.height, matrix.width), product, dtype=float)
