"""λ₁ of −Δ + 10 sin 3x cos 2y on the L-shape in NGSolve: P2, sparse Cholesky, shift and invert.

    python benchmarks/peers/ngsolve_eigen.py [SQUARES_PER_UNIT] [study]

A study takes 50 multiples of the potential. It keeps the matrices, the ordering of the factors and
the eigenvector from one to the next. The time runs from the mesh to the eigenvalue, on two threads.
"""

import sys
import time

import ngsolve as ng
import numpy as np
from ngsolve_bridge import as_operator, mesh_of
from scipy.sparse.linalg import eigsh
from setting import MULTIPLES, l_shape, report

LEAST = -10.0  # of the potential; shifted by it, the matrix is definite


def lowest_eigenvalues(space, multiples):
    u, v = space.TnT()
    lifted = 10 * ng.sin(3 * ng.x) * ng.cos(2 * ng.y) - LEAST
    mass, stiffness, potential = (
        ng.BilinearForm(integrand * ng.dx, symmetric=True).Assemble().mat
        for integrand in (u * v, ng.grad(u) * ng.grad(v), lifted * u * v)
    )
    shifted, inverse, vector = stiffness.CreateMatrix(), None, np.ones(space.ndof)
    for multiple in multiples:
        shifted.AsVector().data = stiffness.AsVector() + float(multiple) * potential.AsVector()
        if inverse is None:
            inverse = shifted.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        else:
            inverse.Update()
        (value,), vector = eigsh(
            as_operator(shifted),
            k=1,
            M=as_operator(mass),
            sigma=multiple * LEAST,
            OPinv=as_operator(inverse),
            v0=vector,
            ncv=10,
            tol=1e-8,
        )
        yield value


def main(per_unit=144, study=False):
    ng.SetNumThreads(2)
    mesh = mesh_of(*l_shape(int(per_unit)))
    start = time.perf_counter()
    with ng.TaskManager():
        space = ng.H1(mesh, order=2, dirichlet="rim")
        values = list(lowest_eigenvalues(space, MULTIPLES if study else [1.0]))
    seconds = time.perf_counter() - start
    report(seconds=seconds, eigenvalue=values if study else values[0], unknowns=space.ndof)


if __name__ == "__main__":
    main(*sys.argv[1:])
