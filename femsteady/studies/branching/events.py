"""The events of a site, each located on a mesh of its own that is refined to the tolerance."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femsteady.analysis.branches.crossings import Crossing
from femsteady.analysis.branches.stencil import Lead, Stencil, locate
from femsteady.analysis.system import Face
from femsteady.discrete.adaptivity.indicators import defect, mode_energy
from femsteady.discrete.adaptivity.marking import Marking
from femsteady.discrete.system import DiscreteSystem
from femsteady.domains.mesh import Mesh
from femsteady.studies.accuracy import rate_scale, refine_to_tolerance, safety_factor
from femsteady.studies.branching.curves import Site
from femsteady.studies.branching.family import Systems
from femsteady.studies.progress import listening
from femsteady.studies.systems import order_of

_INTERPOLATION = 0.3  # its share of the tolerance


@dataclass(frozen=True, eq=False)
class Pinned:
    """One eigenvalue near a site, at two orders on one mesh."""

    systems: Systems
    face: Face
    own: Stencil
    finer: Systems
    reference: Stencil  # `own` itself where there is no next order

    @classmethod
    def of(cls, systems: Systems, face: Face, lead: Lead) -> Pinned:
        problem, axis, at = systems.problem, systems.axis, float(lead.place[-1])
        accuracy = _INTERPOLATION * problem.tolerance * axis.scale(axis.value(at)) / axis.slope(at)
        own = locate(systems.watch(face), lead, accuracy)
        if not problem.accuracy.adapt or not problem.model.dimension:
            return cls(systems, face, own, systems, own)
        finer = systems.on(systems.habitat, order_of(problem) + 1)
        reference = locate(finer.watch(face), _carried(own, face, systems, finer), accuracy)
        return cls(systems, face, own, finer, reference)

    def on(self, mesh: Mesh) -> Pinned:
        systems = self.systems.on(mesh)
        lead = _carried(self.reference, self.face, self.finer, systems)
        return Pinned.of(systems, self.face, lead)

    @cached_property
    def system(self) -> DiscreteSystem:
        return self.systems.system(self.own.parameter(_centre(self.own)))

    @cached_property
    def margin(self) -> float:
        """How far the mesh may have moved the eigenvalue's summit."""
        if self.own.summit is None or self.reference.summit is None:
            return 0.0
        heights = self.own.rate(self.own.summit), self.reference.rate(self.reference.summit)
        return safety_factor(self.system) * float(np.ptp(heights))

    @cached_property
    def offsets(self) -> list[float]:
        return self.own.zeros(self.margin)

    def uncertainty(self, offset: float) -> float:
        """The absolute error of the parameter at an event."""
        axis, at = self.systems.axis, self.own.parameter(offset)
        better = (self.reference.parameter(each) for each in self.reference.zeros(self.margin))
        shift = min(
            (abs(each - at) for each in better), default=self.systems.watch(self.face).width
        )
        error = self.own.error(offset, self.margin) + safety_factor(self.system) * shift
        error += self.systems.watch(self.face).continuation.accuracy / 10
        return float(error * axis.slope(at) + 1e-14 * axis.scale(axis.value(at)))

    def _error_at(self, offset: float) -> float:
        """The larger of the relative errors of the parameter and the frequency."""
        axis, own = self.systems.axis, self.own
        frequency, better = own.frequency(offset), self.reference.frequency(_centre(self.reference))
        drift = safety_factor(self.system) * abs(frequency - better)
        rate = rate_scale(frequency, own.modes.block.spectrum.enclosure.rate)
        undecided = max(self.margin, own.blur) / own.modes.zero if own.touches(self.margin) else 0.0
        return max(
            self.uncertainty(offset) / axis.scale(axis.value(own.parameter(offset))),
            drift / rate,
            undecided * self.systems.problem.tolerance,
        )

    @cached_property
    def error(self) -> float:
        """Two crossings need only be told from a touch, since each is then pinned by itself."""
        return float(self._error_at(self.offsets[0])) if len(self.offsets) == 1 else 0.0

    def mark(self, marking: Marking) -> None:
        if (excess := self.error / self.systems.problem.tolerance) <= 1:
            return
        stencil = self.reference
        place, spectrum = stencil.place(_centre(stencil)), stencil.modes.block.spectrum
        system, rate = self.finer.system(place[-1], self.face), spectrum.enclosure.rate
        block = system.linearise(place[:-1]).block(stencil.lead.units)
        vector = spectrum.pairs.vectors[stencil.number]
        energy = mode_energy(system.restrict(block.face), vector, block.local_drift, rate)
        for species in system.selection.species:
            local = system.equations.local(species, system.embed(place[:-1]))
            if np.abs(local).max() > 1e-6 * self.systems.floors[species]:
                own = defect(system, species, local, rate)
                energy = energy + own.energy / own.norm
        marking.reduce_sum(energy, excess)


def pin(systems: Systems, site: Site, crossing: Crossing, turning: bool) -> list[Pinned]:
    """One for each event. What seemed a touch may prove to be a miss, or two crossings."""
    place, direction = site.near(None if turning else crossing)
    units, single = crossing.modes.block.units, crossing.rising is not None
    nearby = (m for station in (site.first, site.second) for m in station.modes)
    unstable = max(m.unstable for m in nearby if m.block.units == units) + len(site.crossings) - 1
    lead = Lead(place, direction, units, crossing.value, crossing.vector, unstable, turning, single)
    found = _refined(systems, site.face, lead)
    if len(found.offsets) < 2:
        return [found] * len(found.offsets)
    vector = found.own.modes.vectors[found.own.number]
    leads = (
        replace(
            lead, place=found.own.place(s), direction=found.own.slope(s), vector=vector, single=True
        )
        for s in found.offsets
    )
    return [each for lead in leads if (each := _refined(found.systems, site.face, lead)).offsets]


def _refined(systems: Systems, face: Face, lead: Lead) -> Pinned:
    with listening(None):
        return refine_to_tolerance(systems.problem, Pinned.of(systems, face, lead), Pinned.on)[0]


def _centre(stencil: Stencil) -> float:
    return next(iter(stencil.zeros()), stencil.summit or 0.0)


def _carried(stencil: Stencil, face: Face, source: Systems, target: Systems) -> Lead:
    """The lead that a stencil gives on another mesh, or at another order."""
    centre, units = _centre(stencil), stencil.lead.units
    place, slope = stencil.place(centre), stencil.slope(centre)
    old, new = source.system(place[-1], face), target.system(place[-1], face)
    vector = stencil.modes.vectors[stencil.number]
    return replace(
        stencil.lead,
        place=np.append(new.transfer(old, place[:-1]), place[-1]),
        direction=np.append(new.transfer(old, slope[:-1], mode=True), slope[-1]),
        vector=new.restrict(units).transfer(old.restrict(units), vector, mode=True),
    )
