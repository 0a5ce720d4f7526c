"""The Ivlev system on a square in FEniCSx: P2, Newton with MUMPS, and four eigenvalues by SLEPc.

    mpiexec -n 2 python benchmarks/peers/fenicsx_ivlev.py SQUARES_PER_SIDE

The times run from the mesh to the answer. A small mesh comes first, so that the forms are compiled.
"""

import sys
import time

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import NonlinearProblem, assemble_matrix
from mpi4py import MPI
from setting import AMPLITUDES, RESIDUAL, reactions, report, square
from slepc4py import SLEPc

WORLD = MPI.COMM_WORLD
DX = ufl.dx(metadata={"quadrature_degree": 4})
NEWTON = {
    "snes_linesearch_type": "none",
    "snes_atol": RESIDUAL,
    "snes_rtol": 0,
    "snes_stol": 0,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}


def mesh_of(points, cells):
    own = slice(0 if WORLD.rank else None)
    element = basix.ufl.element("P", "triangle", 1, shape=(2,))
    return dolfinx.mesh.create_mesh(WORLD, cells=cells[own], x=points[own], e=ufl.Mesh(element))


def solve(mesh):
    space = fem.functionspace(mesh, ("P", 2, (2,)))
    mesh.topology.create_connectivity(1, 2)
    rim = fem.locate_dofs_topological(space, 1, dolfinx.mesh.exterior_facet_indices(mesh.topology))
    walls = [fem.dirichletbc(np.zeros(2), rim, space)]
    state, test = fem.Function(space), ufl.TestFunction(space)
    state.interpolate(lambda x: np.outer(AMPLITUDES, np.sin(x[0] / 2) * np.sin(x[1] / 2)))
    growth = ufl.as_vector(reactions(state[0], state[1], ufl.exp))
    form = (ufl.inner(ufl.grad(state), ufl.grad(test)) - ufl.inner(growth, test)) * DX
    problem = NonlinearProblem(
        form, state, bcs=walls, petsc_options_prefix="ivlev_", petsc_options=NEWTON
    )
    problem.solve()
    return state, form, walls


def eigenvalues(state, form, walls):
    space = state.function_space
    storage = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * DX
    jacobian = assemble_matrix(fem.form(-ufl.derivative(form, state)), bcs=walls, diag=1.0)
    mass = assemble_matrix(fem.form(storage), bcs=walls, diag=0.0)
    jacobian.assemble()
    mass.assemble()
    solver = SLEPc.EPS().create(WORLD)
    solver.setOperators(jacobian, mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    solver.setDimensions(4, 20)
    solver.setTolerances(1e-10)
    solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    solver.setTarget(0)
    transform = solver.getST()
    transform.setType("sinvert")
    transform.setMatStructure(jacobian.Structure.SAME)
    transform.getKSP().setType("preonly")
    transform.getKSP().getPC().setType("lu")
    transform.getKSP().getPC().setFactorSolverType("mumps")
    solver.solve()
    return [solver.getEigenvalue(number).real for number in range(4)]


def measure(count):
    mesh = mesh_of(*square(count))
    start = time.perf_counter()
    state, form, walls = solve(mesh)
    solved = time.perf_counter()
    values = eigenvalues(state, form, walls)
    return {
        "seconds": solved - start,
        "spectrum_seconds": time.perf_counter() - solved,
        "maxima": [WORLD.allreduce(state.x.array[n::2].max(), MPI.MAX) for n in range(2)],
        "eigenvalues": values,
        "unknowns": 2 * state.function_space.dofmap.index_map.size_global,
    }


if __name__ == "__main__":
    measure(8)
    figures = measure(int(sys.argv[1]))
    if WORLD.rank == 0:
        report(**figures)
