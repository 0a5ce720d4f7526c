"""The modes on one mesh, with their errors from the modes at the next order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsteady.analysis.spectrum import rounding_error
from femsteady.arrays import Floats
from femsteady.discrete.indicators import mode_energy
from femsteady.discrete.marking import Marking
from femsteady.discrete.system import DiscreteSystem
from femsteady.domains.mesh import Mesh
from femsteady.domains.sites import Habitat
from femsteady.problem.problem import Problem
from femsteady.studies.accuracy import blurred_halvings, rate_scale, safety_factor
from femsteady.studies.eigenproblem.modes import Mode, Modes, definite_modes, is_symmetric
from femsteady.studies.eigenproblem.posing import Weight, at_zero, check_posed, pencil_system
from femsteady.studies.eigenproblem.weights import weighted_modes
from femsteady.studies.systems import most_cells, order_of

_EPSILON = float(np.finfo(float).eps)
_ALGEBRAIC = 1e-11  # the accuracy of iterations where no tolerance applies
_RIVAL = 0.02  # modes this near a reported one may overtake it on a finer mesh


@dataclass(frozen=True, eq=False)
class Comparison:
    problem: Problem
    count: int
    weight: Weight
    own: Modes
    reference: Modes  # `own` itself on a network, and without adaptation

    @classmethod
    def on(
        cls, problem: Problem, habitat: Habitat, count: int, like: Comparison | None = None
    ) -> Comparison:
        """`like` is the comparison on another mesh or at nearby parameters."""
        system = pencil_system(problem, habitat)
        if like is None or like.problem is not problem:
            check_posed(system)
        weight = Weight.of(system)
        if weight.sign < 0:
            system = pencil_system(problem, habitat, sign=-1)
        own = _modes(problem, system, weight, count, like.reference.reported if like else ())
        if not problem.accuracy.adapt or not isinstance(habitat, Mesh):
            return cls(problem, count, weight, own, own)
        finer = pencil_system(problem, habitat, order_of(problem) + 1, weight.sign)
        return cls(problem, count, weight, own, _modes(problem, finer, weight, count, own.reported))

    def again(self, mesh: Mesh) -> Comparison:
        return Comparison.on(self.problem, mesh, self.count, self)

    @property
    def system(self) -> DiscreteSystem:
        return self.own.system

    @property
    def estimated(self) -> bool:
        return self.problem.accuracy.adapt

    @cached_property
    def partners(self) -> dict[Mode, Mode | None]:
        """For each reported mode, the one in its place at the next order."""
        own, reference = self.own, self.reference
        partners: dict[Mode, Mode | None] = dict.fromkeys(own.reported)
        partners.update(zip(own.lowest, reference.lowest, strict=False))
        if len(own.principal) == len(reference.principal):
            partners.update(zip(own.principal, reference.principal, strict=True))
        return partners

    @cached_property
    def errors(self) -> dict[Mode, float]:
        """The absolute error of each reported eigenvalue."""
        safety = safety_factor(self.system)
        return {
            mode: safety * self._difference(mode, partner) + _rounding(mode, self.weight)
            for mode, partner in self.partners.items()
        }

    def _difference(self, mode: Mode, partner: Mode | None) -> float:
        if partner is None:
            return self.scale(mode)
        others = [*self.reference.reported, *self.reference.spare]
        nearest = min(abs(mode.value - other.value) for other in others)
        return max(nearest, abs((mode.value - partner.value).real))

    def scale(self, mode: Mode) -> float:
        return rate_scale(mode.value, self.own.typical_rate)

    @cached_property
    def error(self) -> float:
        if not self.estimated:
            return 0.0
        own, reference = self.own, self.reference
        if (len(own.lowest), len(own.principal)) != (
            len(reference.lowest),
            len(reference.principal),
        ):
            return 1.0
        short = self.problem.model.dimension and len(own.lowest) < self.count
        errors = (error / self.scale(mode) for mode, error in self.errors.items())
        return max(float(bool(short)), *errors, _EPSILON)

    def mark(self, marking: Marking) -> None:
        tolerance, reference = self.problem.tolerance, self.reference
        if self.error == 1.0:
            marking.everywhere()
        for mode, error in self.errors.items():
            excess, partner = error / (tolerance * self.scale(mode)), self.partners[mode]
            if excess > 1 and partner is not None:
                reach = error + _RIVAL * self.scale(mode)
                rivals = [m for m in reference.spare[:2] if abs(m.value - partner.value) < reach]
                for each in (partner, *rivals):
                    marking.reduce_sum(_energy(each), excess)
        if (2 ** (marking.mesh.dimension * np.ceil(self.blurred))).sum() < most_cells(
            self.problem
        ) / 4:
            marking.halve(self.blurred)

    @cached_property
    def blurred(self) -> Floats:
        """The halvings that each cell needs before no lower mode can be too fine for it."""
        own = self.own
        halvings = [np.zeros(self.system.space.habitat.size)]
        if not self.weight.definite:
            halvings += [blurred_halvings(at_zero(m.system), m.growth.real) for m in own.principal]
        else:
            whole, left = at_zero(self.system), own.lowest[-1].growth.real
            halvings += [blurred_halvings(whole.block(units), left) for units in own.blocks]
        return np.max(halvings, axis=0)


def _modes(
    problem: Problem, system: DiscreteSystem, weight: Weight, count: int, like: Sequence[Mode]
) -> Modes:
    accuracy = max(problem.tolerance / 300, 1e-14) if problem.accuracy.adapt else _ALGEBRAIC
    if weight.definite:
        return definite_modes(system, count, accuracy, like)
    return weighted_modes(system, weight, count, accuracy, like)


def _energy(mode: Mode) -> Floats:
    enclosure = mode.spectrum.enclosure
    drift = at_zero(mode.system).local_drift if np.ptp(mode.spectrum.balance) else None
    return mode_energy(mode.system, mode.balanced, drift, enclosure.rate)


def _rounding(mode: Mode, weight: Weight) -> float:
    """What the comparison of two orders cannot show, since both may err alike."""
    spectrum = mode.spectrum
    floor = mode.rounding + 4 * _EPSILON * abs(mode.value)
    on_mesh = mode.system.model.dimension > 0
    if not weight.definite or (on_mesh and not spectrum.enclosure.height(mode.growth.real)):
        return floor
    jacobian = at_zero(mode.system)
    if jacobian.coarser is not None:
        return floor
    if not on_mesh:
        pencil, vector = jacobian.pencil.rescaled(spectrum.balance), mode.balanced
        residual = pencil.apply(vector) - mode.growth * (pencil.mass @ vector)
        terms = np.abs(residual) + _EPSILON * np.abs(
            pencil.bordered.diagonal()[: pencil.size] * vector
        )
        floor += float(np.abs(mode.adjoint(jacobian)) @ terms)
    if is_symmetric(jacobian, spectrum):
        return floor
    return floor + rounding_error(jacobian, spectrum, mode.number)
