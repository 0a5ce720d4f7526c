"""The error of each number reported of a state, from the same state at the next order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsteady.arrays import Floats, Mask
from femsteady.discrete.field import Field
from femsteady.discrete.indicators import Defect, defect, mode_energy
from femsteady.discrete.marking import Marking
from femsteady.studies.accuracy import blurred_halvings, rate_scale
from femsteady.studies.examination import Examined

_RIVAL = 0.05  # modes this near the rightmost may overtake it on a finer mesh


@dataclass(frozen=True)
class Standard:
    """What errors are measured against."""

    tolerance: float
    typical_rate: float
    safety: float

    @property
    def zero(self) -> float:
        """A rate below this is zero within the tolerance."""
        return self.tolerance * rate_scale(0, self.typical_rate)


@dataclass(frozen=True)
class FieldError:
    """Each relative to the species' maximum."""

    overall: float  # of the total, and in the mean square
    local: Floats  # the largest in each cell in which a reported value may lie, and else zero
    at_vertices: Mask  # those of each cell at which a reported value may lie

    @property
    def largest(self) -> float:
        return max(self.overall, float(self.local.max()))


@dataclass(frozen=True, eq=False)
class Estimate:
    own: Examined
    reference: Examined  # `own` itself, if no better one could be had
    standard: Standard

    @property
    def compared(self) -> bool:
        return self.reference is not self.own

    @cached_property
    def field_errors(self) -> dict[int, FieldError]:
        names, system = self.own.system.model.names, self.own.system
        scales = system.unknowns.scales(self.own.vector)
        floors = {
            block: part.max(initial=0) for block, part in system.selection.split(scales).items()
        }
        return {
            block: self._field_error(
                self.own.fields[names[block]], self.reference.fields[names[block]], floor
            )
            for block, floor in floors.items()
        }

    def _field_error(self, own: Field, reference: Field, floor: float) -> FieldError:
        space, better = reference.space, reference.local
        scale = (max(np.abs(better).max(), floor * own.signed) or 1.0) / self.standard.safety
        difference = own.local @ own.space.element.values(space.element.nodes).T - better
        measure, sizes = space.measures.sum(), np.abs(difference)
        mean_square = np.sqrt(space.integrals(difference, power=2).sum() / measure) / scale
        size = max(abs(reference.total), own.signed * scale * measure) / self.standard.safety
        total = abs(own.total - reference.total) / (size or 1.0)
        counted = _near_extremes(reference, sizes) | (space.habitat.dimension < 2)
        corners = counted[:, space.element.counts.argmax(axis=0)]
        return FieldError(max(mean_square, total), (sizes * counted).max(axis=1) / scale, corners)

    @cached_property
    def rate_errors(self) -> list[Floats]:
        """For each block, the absolute error of each eigenvalue."""
        errors = []
        for own, reference in zip(self.own.blocks, self.reference.blocks, strict=True):
            values, better = own.spectrum.values, reference.spectrum.values
            nearest = np.abs(values[:, None] - better).min(axis=1)
            shared = min(len(values), len(better))
            in_order = np.abs(values[:shared].real - better[:shared].real)
            # The lists may differ after the rightmost, without either being wrong.
            nearest[1:shared] = np.minimum(nearest[1:shared], in_order[1:])
            nearest[0] = max(nearest[0], in_order[0])
            nearest[1:][values.real[np.arange(len(values) - 1)] < 0] = 0
            nearest[0] += own.rounding
            errors.append(self.standard.safety * nearest)
        return errors

    @property
    def margins(self) -> list[Floats]:
        return [np.maximum(errors, self.standard.zero) for errors in self.rate_errors]

    def _reported(self, number: int) -> bool:
        """Whether a block's rightmost eigenvalue is an invasion rate or may be the growth rate."""
        block = self.own.blocks[number]
        return (
            block.absent
            or block.rightmost.real + self.rate_errors[number][0] >= self.own.growth_rate
        )

    @cached_property
    def error(self) -> float:
        if not self.compared:
            return 1.0
        rates = [
            self.rate_errors[number][0] / rate_scale(block.rightmost, self.standard.typical_rate)
            for number, block in enumerate(self.own.blocks)
            if self._reported(number)
        ]
        fields = [each.largest for each in self.field_errors.values()]
        return float(max(*rates, *fields, np.finfo(float).eps))

    @cached_property
    def _defects(self) -> dict[int, Defect]:
        system, rate = self.reference.system, self.standard.typical_rate
        whole = system.embed(self.reference.vector)
        return {
            block: defect(system, block, system.equations.local(block, whole), rate)
            for block in system.selection.species
        }

    @cached_property
    def _state_energy(self) -> Floats:
        energies = [each.energy / (each.norm or 1.0) for each in self._defects.values()]
        return np.sum([np.zeros(self.own.system.space.habitat.size), *energies], axis=0)

    def mark(self, marking: Marking) -> None:
        if not self.compared:
            return marking.reduce_sum(self._state_energy, excess=10)
        for block, error in self.field_errors.items():
            if error.largest > self.standard.tolerance:
                self._mark_field(marking, self._defects[block], error)
        for number in range(len(self.own.blocks)):
            self._mark_rates(marking, number)
        return None

    def _mark_field(self, marking: Marking, own: Defect, error: FieldError) -> None:
        """An error arises in its own cell, or seeps in from wherever energy is missing."""
        tolerance, safety = self.standard.tolerance, self.standard.safety
        measure = self.own.system.space.measures.sum()
        size = np.sqrt(own.norm / measure) or 1.0
        mean_square = safety * np.sqrt(own.square.sum() / measure) / size
        at_home = np.minimum(error.local, 2 * safety * own.peak / size)
        marking.reduce_each(at_home / tolerance, error.at_vertices)
        if min(mean_square, error.overall) > tolerance:
            marking.reduce_sum(
                own.square, (min(mean_square, error.overall) / tolerance) ** 2, gradients=False
            )
        seeping = max(error.overall - 2 * mean_square, float((error.local - at_home).max()))
        if seeping > tolerance / 4 or max(mean_square, at_home.max()) <= tolerance:
            marking.reduce_sum(self._state_energy, max(seeping / tolerance, 1))

    def _mark_rates(self, marking: Marking, number: int) -> None:
        standard, values = self.standard, self.own.blocks[number].spectrum.values
        allowed = np.maximum(0.3 * np.abs(values.real), standard.zero)
        if self._reported(number):
            allowed[0] = standard.tolerance * rate_scale(values[0], standard.typical_rate)
        excess = self.rate_errors[number] / allowed
        if excess.max() <= 1:
            return
        block, drift = self.reference.blocks[number], self.reference.jacobians()[number].local_drift
        system, better = self.reference.system.restrict(block.units), block.spectrum.values
        for value, ratio in zip(values[excess > 1], excess[excess > 1], strict=True):
            reach = np.abs(better - value).min() + _RIVAL * rate_scale(value, standard.typical_rate)
            for vector in block.spectrum.pairs.vectors[np.abs(better - value) <= reach][:3]:
                energy = mode_energy(system, vector, drift, standard.typical_rate)
                marking.reduce_sum(energy + self._state_energy, ratio)

    @cached_property
    def blurred(self) -> Floats:
        """The halvings that each cell needs before no deciding mode can be too fine for it."""
        halvings = np.zeros(self.own.system.space.habitat.size)
        for block, jacobian in zip(self.own.blocks, self.own.jacobians(), strict=True):
            left = block.rightmost.real if block.absent else min(block.rightmost.real, 0)
            halvings = np.maximum(halvings, blurred_halvings(jacobian, left))
        return halvings


def _near_extremes(field: Field, errors: Floats) -> Mask:
    """The nodes that may be next to the maximum, or to a minimum other than a density's zero."""
    local = field.local
    slack = errors + np.ptp(local, axis=1, keepdims=True) / field.space.order**2
    near = local + slack >= local.max()
    if field.signed or local.min() > 0:
        near |= local - slack <= local.min()
    return near
