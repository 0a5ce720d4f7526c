"""Bounds on λ₁ of −dΔφ + qφ = λwφ with φ = 0 on the boundary, which theory guarantees."""

from dataclasses import dataclass

import numpy as np

from femsteady.arrays import Floats
from femsteady.discrete.certified.bracket import Bracket
from femsteady.discrete.certified.operator import Operator
from femsteady.discrete.field import Field
from femsteady.discrete.marking import Marking
from femsteady.domains.mesh import Mesh
from femsteady.problem.data import StoredArray
from femsteady.problem.problem import Problem
from femsteady.studies.progress import announce
from femsteady.studies.systems import coefficients_of, most_unknowns, system_of

AIM = 1e-3  # the width, as a share of |λ₁|
# By dimension: the width that is sought, as a share of |λ₁| or of diffusion's part in λ₁, whichever
# is less; and the least that is sought for λ₁ near zero, as a share of that part.
_SOUGHT = {1: 1e-5, 2: 9e-4}
_FINEST = {1: 1e-7, 2: 2e-5}
_UNKNOWNS_PER_CELL = {1: 1.0, 2: 1.5}
_SHALLOW = 0.1  # the −εV of docs/bounds.md to which every cell is refined
_MOST_ROUNDS = 30
_MOST_PROOFS = 8


@dataclass(frozen=True)
class Guarantee:
    """lower ≤ λ₁ ≤ upper, under the assumptions in `notes`."""

    lower: float
    upper: float
    notes: tuple[str, ...]


def check_boundable(problem: Problem) -> None:
    """Raises InputError if the theorem does not cover the problem."""
    operator, mesh = _operator_of(problem), problem.habitat()
    assert isinstance(mesh, Mesh)
    operator.check_straight(mesh)
    operator.enclosed(mesh, mesh.size + _most_cells(problem))


def guaranteed_bounds(problem: Problem, estimate: float, mode: Field) -> Guarantee:
    """The computed λ₁ and its eigenfunction guide the work. No bound rests on their accuracy."""
    operator, mesh = _operator_of(problem), mode.space.habitat
    assert isinstance(mesh, Mesh)
    operator.check_straight(mesh)
    narrowing = _Narrowing(problem, operator, estimate, mode, mesh)
    obstacle = narrowing.run()
    lower, upper = narrowing.lower, narrowing.upper
    notes = [_assumptions(operator)]
    if upper - lower > AIM * abs(estimate):
        notes.append(
            f"The bounds are {upper - lower:.1e} apart, more than {AIM:g} of λ₁: {obstacle}."
        )
    return Guarantee(lower, upper, tuple(notes))


class _Narrowing:
    """Refinement by forecast, which needs no factors; then a proof; and again if that is wide."""

    def __init__(
        self, problem: Problem, operator: Operator, estimate: float, mode: Field, mesh: Mesh
    ) -> None:
        self.problem, self.operator, self.estimate, self.mode = problem, operator, estimate, mode
        self.lower, self.upper = -np.inf, np.inf
        self._move_to(mesh)

    def run(self) -> str:
        """Narrows the bounds, and tells what stopped that."""
        for _ in range(_MOST_PROOFS):
            for _ in range(_MOST_ROUNDS):
                if not self._refine(shares := self.bracket.shares(self.estimate)):
                    break
            before, proved = self.upper - self.lower, self._prove(shares.sum())
            width = self.upper - self.lower
            if width <= self._sought:
                return "it is too near zero for that"
            if not self.problem.accuracy.adapt:
                return "adapt = false keeps the mesh as it is"
            if self.upper - self.estimate > width / 2 > shares.sum():
                return "the computed eigenfunction is too rough; give a smaller tolerance"
            if width > 0.95 * before:
                break
            shares = self.bracket.rival_shares(proved)
            if not self._refine(shares * width / max(shares.sum(), 1e-300)):
                break
        if self.bracket.simplices.mesh.size > _most_cells(self.problem) / 2:
            return f"that needs more than max_unknowns = {most_unknowns(self.problem)}; raise it"
        return "further refinement did not help"

    def _move_to(self, mesh: Mesh) -> None:
        enclosed = self.operator.enclosed(mesh, mesh.size + _most_cells(self.problem))
        self.bracket = Bracket(self.operator, *enclosed, self.mode)

    @property
    def _sought(self) -> float:
        part = self.operator.diffusion * float(self.bracket.trial.energies.sum())
        dimension = self.problem.model.dimension
        return max(_SOUGHT[dimension] * min(abs(self.estimate), part), _FINEST[dimension] * part)

    def _prove(self, forecast: float) -> float:
        announce(f"Proving bounds on {self.bracket.simplices.mesh.size} cells")
        self.upper = min(self.upper, self.bracket.upper)
        gap = max(forecast, self.upper - self.estimate, self._sought / 100)
        proved = self.bracket.form.best(self.upper, gap)
        self.lower = max(self.lower, proved)
        return proved

    def _refine(self, shares: Floats) -> bool:
        """Moves to a finer mesh, if the shares in the width ask for one and the limit allows it."""
        mesh, most = self.bracket.simplices.mesh, _most_cells(self.problem)
        excess, depths = shares.sum() / self._sought, self.bracket.form.depths(self.estimate)
        wanted = excess > 0.9 or depths.max() > _SHALLOW
        if not (wanted and self.problem.accuracy.adapt and mesh.size < 0.8 * most):
            return False
        discretisation = system_of(self.problem, mesh, 1).discretisation
        for boldness in (excess / 1.8, min(excess, 4) / 3, 0.6, 0.45):
            marking = Marking(discretisation)
            marking.halve(1.0 * (depths > _SHALLOW))
            if excess > 0.9:
                marking.reduce_sum(shares, boldness)
            if (finer := marking.refined(most)) is not None:
                self._move_to(finer)
                return True
        return False


def _operator_of(problem: Problem) -> Operator:
    arrays = {name for name, data in problem.data.items() if data == StoredArray(name)}
    return Operator.of(problem.model, coefficients_of(problem), arrays)


def _most_cells(problem: Problem) -> float:
    return most_unknowns(problem) / _UNKNOWNS_PER_CELL[problem.model.dimension]


def _assumptions(operator: Operator) -> str:
    regions = operator.potential.expression.has(*operator.model.symbols.regions.values())
    return (
        f"The bounds hold for the {'domain and the regions' if regions else 'domain'} as meshed, "
        "with constants in double precision. The potential is enclosed by interval arithmetic; "
        "rounding in the integrals and the factorisation is covered by a margin, not by a proof."
    )
