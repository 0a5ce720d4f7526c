"""Eigenvalues of linear problems, to the tolerance."""

from collections.abc import Mapping
from typing import Any

from femsteady.errors import ConvergenceError
from femsteady.problem.bare import eigenproblem_on
from femsteady.problem.problem import Problem
from femsteady.studies.accuracy import refine_to_tolerance
from femsteady.studies.eigen_results import Eigenvalues
from femsteady.studies.eigenproblem.comparison import Comparison
from femsteady.studies.systems import starting_habitat


def eigen(
    problem: Problem,
    count: int = 1,
    bounds: bool = False,
    critical: Mapping[str, tuple[float, float]] | None = None,
) -> Eigenvalues:
    first = Comparison.on(problem, starting_habitat(problem), count)
    return Eigenvalues(problem, *refine_to_tolerance(problem, first, Comparison.again))


def eigen_near(problem: Problem, count: int, previous: Eigenvalues | None) -> Eigenvalues:
    return eigen(problem, count)


def principal_eigenvalue(domain: Any, q: Any = 0, *, tolerance: float | None = None) -> float:
    found = eigen(eigenproblem_on(domain, q).with_accuracy(tolerance=tolerance))
    if not found.satisfactory:
        raise ConvergenceError(" ".join(found.notes))
    return found.principal[-1]
