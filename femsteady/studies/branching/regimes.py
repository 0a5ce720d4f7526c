"""The intervals between events, each with its states and the audit of their indices."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from femsteady.analysis.branches.crossings import Station
from femsteady.analysis.spectra.blocks import Block
from femsteady.analysis.system import Face
from femsteady.studies.branching.atlas import Atlas
from femsteady.studies.branching.curves import ROUGH, Arc
from femsteady.studies.branching.family import GENERIC
from femsteady.studies.judging.audit import audit, no_audit
from femsteady.studies.judging.estimate import Estimate, Standard
from femsteady.studies.judging.examination import Examined
from femsteady.studies.judging.judgement import Judged, judge
from femsteady.studies.results import Audit


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    arcs: list[Arc]
    degree: Audit

    @property
    def inside(self) -> float:
        return self.low + GENERIC * (self.high - self.low)


@dataclass(frozen=True, eq=False)
class Census:
    """What an atlas holds at each value of the parameter."""

    atlas: Atlas
    _judged: dict[tuple[Block, ...], Judged] = field(default_factory=dict, init=False)

    def judged(self, face: Face, station: Station) -> Judged:
        """Stations that share all their spectra share the judgement of the first."""
        blocks = tuple(modes.block for modes in station.modes)
        if blocks not in self._judged:
            systems, point = self.atlas.systems, station.point
            own = Examined(systems.system(point.at, face), point.state, list(blocks))
            rate = max(min(block.spectrum.enclosure.rate for block in blocks), systems.rate)
            estimate = Estimate(own, own, Standard(systems.problem.tolerance, rate, safety=1.0))
            self._judged[blocks] = judge(systems.problem_at(point.at), estimate, systems.faces)
        return self._judged[blocks]

    def intervals(self) -> Iterator[Interval]:
        """The range, cut at every site and wherever a curve ends."""
        curves = self.atlas.curves
        arcs = {arc: arc.span for curve in curves for arc in curve.arcs()}
        cuts = [(0.0, 0.0), (1.0, 0.0), *((site.at, site.doubt) for site in self.atlas.sites)]
        for curve in (curve for curve in curves if curve.end.reason != "loop"):
            ends = ((curve.start, curve.stations[0]), (curve.end, curve.stations[-1]))
            cuts += [(station.point.at, ROUGH) for end, station in ends if end.site is None]
        cuts = sorted((min(max(at, 0.0), 1.0), doubt) for at, doubt in cuts)
        for (low, _), (high, _) in pairwise(cuts):
            inside = low + GENERIC * (high - low)
            if low < high and all(abs(at - inside) > doubt for at, doubt in cuts):
                present = [arc for arc, (first, last) in arcs.items() if first <= inside < last]
                yield Interval(low, high, present, self._audit(present))

    def _audit(self, arcs: list[Arc]) -> Audit:
        systems = self.atlas.systems
        judged, degree = [self.judged(a.face, a.middle) for a in arcs], systems.problem.degree
        if self.atlas.survey.leak:
            return no_audit(
                judged, degree, f"the equations do not keep the cone: {self.atlas.survey.leak}"
            )
        faces, every_face = self.atlas.survey.faces, self.atlas.survey.every_face
        found = audit(judged, faces, systems.system(GENERIC).discretisation, degree, every_face)
        if self.atlas.orbits and not found.balanced:
            reason = "a symmetry makes some states a continuum, which has no index"
            return replace(found, balanced=None, reason=reason)
        return found
