"""Direct solvers, multigrid, Krylov methods and eigensolvers."""
