"""λ₁ of −Δ + 10 sin 3x cos 2y on the L-shape in NGSolve: P2, sparse Cholesky, shift and invert.

    python benchmarks/peers/ngsolve_eigen.py [SQUARES_PER_UNIT]

It prints one line of JSON. The time runs from the mesh to the eigenvalue, on two threads.
"""

import json
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import meshing
from scipy.sparse.linalg import LinearOperator, eigsh

SHIFT = -10.0  # the least value of the potential, so that the shifted matrix is definite


def l_shape(per_unit):
    """The square (−1, 1)² without its upper right quarter, in right triangles."""
    side = 2 * per_unit + 1
    numbers = np.arange(side**2).reshape(side, side)
    wanted = np.ones((side - 1, side - 1), bool)
    wanted[per_unit:, per_unit:] = False
    a, b = numbers[:-1, :-1][wanted], numbers[1:, :-1][wanted]
    c, d = numbers[1:, 1:][wanted], numbers[:-1, 1:][wanted]
    used, cells = np.unique(np.column_stack([a, b, c, a, c, d]), return_inverse=True)
    cells = cells.reshape(-1, 3).astype(np.int32)
    points = np.column_stack([*np.divmod(used, side), np.full(len(used), per_unit)]) / per_unit - 1
    edges = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    _, first, uses = np.unique(np.sort(edges), axis=0, return_index=True, return_counts=True)
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(points)
    mesh.AddElements(dim=2, index=mesh.AddRegion("inside", dim=2), data=cells, base=0)
    mesh.AddElements(
        dim=1, index=mesh.AddRegion("rim", dim=1), data=edges[first[uses == 1]], base=0
    )
    return ng.Mesh(mesh)


def as_operator(matrix):
    given, image = matrix.CreateRowVector(), matrix.CreateColVector()

    def product(vector):
        given.FV().NumPy()[:] = vector
        image.data = matrix * given
        return image.FV().NumPy().copy()

    return LinearOperator((matrix.height, matrix.width), product, dtype=float)


def lowest_eigenvalue(mesh):
    space = ng.H1(mesh, order=2, dirichlet="rim")
    u, v = space.TnT()
    potential = 10 * ng.sin(3 * ng.x) * ng.cos(2 * ng.y)
    mass, shifted = (
        ng.BilinearForm(integrand * ng.dx, symmetric=True).Assemble().mat
        for integrand in (u * v, ng.grad(u) * ng.grad(v) + (potential - SHIFT) * u * v)
    )
    inverse = shifted.Inverse(space.FreeDofs(), inverse="sparsecholesky")
    (value,) = eigsh(
        as_operator(shifted),
        k=1,
        M=as_operator(mass),
        sigma=SHIFT,
        OPinv=as_operator(inverse),
        v0=np.ones(space.ndof),
        ncv=10,
        tol=1e-8,
        return_eigenvectors=False,
    )
    return value, space.ndof


def main():
    ng.SetNumThreads(2)
    mesh = l_shape(int(sys.argv[1]) if sys.argv[1:] else 144)
    start = time.perf_counter()
    with ng.TaskManager():
        value, unknowns = lowest_eigenvalue(mesh)
    seconds = time.perf_counter() - start
    print(json.dumps({"seconds": seconds, "eigenvalue": value, "unknowns": unknowns}))


if __name__ == "__main__":
    main()
