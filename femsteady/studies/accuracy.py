"""Refinement to tolerance: solve, compare with the next order on the same mesh, refine, repeat."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from femsteady.discrete.corners import corner_exponents
from femsteady.discrete.jacobian import Jacobian
from femsteady.discrete.marking import Marking
from femsteady.discrete.system import DiscreteSystem
from femsteady.domains.mesh import Mesh
from femsteady.problem.problem import Problem
from femsteady.studies.progress import announce
from femsteady.studies.systems import most_cells, most_unknowns

BLUR = 0.01  # the relative error up to which a mode counts as resolved
_LEAST_SAFETY = 3.0
_MOST_ROUNDS = 40
_ROUGH = 1e-3  # above this error, a round without progress is no sign of trouble


class Attempt(Protocol):
    """An answer on one mesh, with its estimated error."""

    @property
    def system(self) -> DiscreteSystem: ...

    @property
    def error(self) -> float: ...

    def mark(self, marking: Marking) -> None:
        """Ask for the refinement that the answer needs; for none, if it will do."""


Answer = TypeVar("Answer", bound=Attempt)


def refine_to_tolerance(
    problem: Problem, first: Answer, again: Callable[[Answer, Mesh], Answer]
) -> tuple[Answer, tuple[str, ...]]:
    """The last of the attempts, each made from the one before; and a note if it falls short."""
    best = current = first
    idle, obstacle = 0, "further refinement did not help"
    for _ in range(_MOST_ROUNDS if problem.accuracy.adapt and problem.model.dimension else 0):
        marking = Marking(current.system.discretisation)
        current.mark(marking)
        if idle == 2 and current.error > problem.tolerance:
            marking.everywhere()
        if not marking or idle >= (8 if current.error > _ROUGH else 4):
            break
        if (mesh := marking.refined(most_cells(problem))) is None:
            obstacle = f"it needs more than max_unknowns = {most_unknowns(problem)}; raise that"
            break
        announce(f"Refining to {mesh.size} cells; the error is {current.error:.0e}")
        current = again(current, mesh)
        idle = 0 if current.error < 0.7 * best.error else idle + 1
        best = (
            current
            if current.error <= max(best.error, problem.tolerance) or current.error > _ROUGH
            else best
        )
    if best.error <= problem.tolerance or not problem.accuracy.adapt:
        return best, ()
    shortfall = (
        f"The estimated error is {best.error:.1e}, above the tolerance {problem.tolerance:g}"
    )
    return best, (
        f"{shortfall}: {obstacle if problem.model.dimension else 'rounding prevents better'}.",
    )


def safety_factor(system: DiscreteSystem) -> float:
    """By how much the error may exceed the difference from the next order.

    At a corner with exponent α the next order removes only 1 − (p/(p + 1))⁴ᵅ of the error.
    """
    if not isinstance(system.space.habitat, Mesh):
        return _LEAST_SAFETY
    order, exponent = system.space.order, corner_exponents(system.discretisation).min()
    return max(_LEAST_SAFETY, 1.3 / (1 - (order / (order + 1)) ** (4 * exponent)))


def rate_scale(value: complex, typical: float) -> float:
    """What the error of a rate is measured against."""
    return max(abs(value), typical / 100)


def blurred_halvings(block: Jacobian, left: float) -> np.ndarray:
    """How often each cell must be halved to carry every mode with Re σ ≥ left."""
    space = block.selection.discretisation.space
    assert isinstance(space.habitat, Mesh)
    errors, _ = block.bounds.blurs(space.habitat, left)
    return np.log2(np.maximum(errors / BLUR, 1)) / (2 * space.order)
