"""The Ivlev system on a square in NGSolve, with P2 elements on two threads.

    python benchmarks/peers/ngsolve_ivlev.py nested|direct SQUARES_PER_SIDE

`nested` is tuned by hand: a solve on a coarse mesh, one Newton step on each refinement, and GMRES
with a multigrid cycle that the species share. Its time includes the refinement. `direct` factors
the Jacobian at every step, and then finds four eigenvalues by shifting and inverting at zero.
"""

import sys
import time
from importlib.util import find_spec

import ngsolve as ng
import numpy as np
from ngsolve_bridge import as_operator, mesh_of
from scipy.sparse.linalg import eigs
from setting import AMPLITUDES, RESIDUAL, reactions, report, square

DIRECT_SOLVER = "pardiso" if find_spec("mkl") else "umfpack"


class Ivlev:
    def __init__(self, scalar, nested):
        self.space = scalar * scalar
        (u, v), (w, z) = self.space.TnT()
        prey, predator = reactions(u, v, ng.exp)
        self.form = ng.BilinearForm(self.space)
        self.form += (ng.grad(u) * ng.grad(w) + ng.grad(v) * ng.grad(z)) * ng.dx
        self.form += (-prey * w - predator * z).Compile() * ng.dx
        self.state = ng.GridFunction(self.space, nested=nested)
        for species, amplitude in zip(self.state.components, AMPLITUDES, strict=True):
            species.Set(amplitude * ng.sin(ng.x / 2) * ng.sin(ng.y / 2), dual=True)
        self.state.vec[~self.space.FreeDofs()] = 0

    def newton(self, solve, steps=30):
        residual, fixed = self.state.vec.CreateVector(), ~self.space.FreeDofs()
        for _ in range(steps):
            self.form.Apply(self.state.vec, residual)
            residual[fixed] = 0
            if ng.Norm(residual) < RESIDUAL:
                return
            self.form.AssembleLinearization(self.state.vec)
            self.state.vec.data -= solve(residual)

    def iterate(self, cycle, accuracy, steps):
        first, second = (
            self.space.embeddings[n] @ cycle @ self.space.restrictions[n] for n in range(2)
        )
        options = {"pre": first + second, "tol": 0, "reltol": accuracy, "printrates": False}
        self.newton(lambda right: ng.solvers.GMRes(self.form.mat, right, **options), steps)

    def inverse(self):
        return self.form.mat.Inverse(self.space.FreeDofs(), inverse=DIRECT_SOLVER)

    def eigenvalues(self):
        (u, v), (w, z) = self.space.TnT()
        mass = ng.BilinearForm((u * w + v * z) * ng.dx).Assemble().mat
        self.form.AssembleLinearization(self.state.vec)
        inverses = eigs(as_operator(self.inverse() @ mass), 4, tol=1e-10)[0]
        return np.sort((-1 / inverses).real)[::-1]

    def maxima(self):
        vertices = self.space.mesh.nv
        return [species.vec.FV().NumPy()[:vertices].max() for species in self.state.components]


def nested(count):
    start, refinements = time.perf_counter(), 0
    while count % 2 == 0 and count >= 16:
        count, refinements = count // 2, refinements + 1
    mesh = mesh_of(*square(count))
    scalar = ng.H1(mesh, order=2, dirichlet="rim", hoprolongation=True)
    u, w = scalar.TnT()
    helmholtz = ng.BilinearForm((ng.grad(u) * ng.grad(w) + u * w) * ng.dx, symmetric=True)
    multigrid, ivlev = ng.Preconditioner(helmholtz, "multigrid"), Ivlev(scalar, nested=True)
    for level in range(refinements + 1):
        if level:
            mesh.Refine()
            ivlev.space.Update()
            ivlev.state.Update()
        helmholtz.Assemble()
        last = level == refinements
        ivlev.iterate(multigrid.mat, 1e-7 if last else 1e-3, 30 if last or not level else 1)
    report(seconds=time.perf_counter() - start, maxima=ivlev.maxima(), unknowns=ivlev.space.ndof)


def direct(count):
    mesh = mesh_of(*square(count))
    start = time.perf_counter()
    ivlev = Ivlev(ng.H1(mesh, order=2, dirichlet="rim"), nested=False)
    ivlev.newton(lambda right: ivlev.inverse() * right)
    solved = time.perf_counter()
    eigenvalues = ivlev.eigenvalues()
    report(
        seconds=solved - start,
        spectrum_seconds=time.perf_counter() - solved,
        maxima=ivlev.maxima(),
        eigenvalues=eigenvalues,
        unknowns=ivlev.space.ndof,
    )


if __name__ == "__main__":
    ng.SetNumThreads(2)
    with ng.TaskManager():
        {"nested": nested, "direct": direct}[sys.argv[1]](int(sys.argv[2]))
