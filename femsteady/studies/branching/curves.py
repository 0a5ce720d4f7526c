"""A traced branch, the sites on it at which something happens, and the arcs between those."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from femsteady.analysis.branches.continuation import Point, interpolate
from femsteady.analysis.branches.crossings import (
    Crossing,
    Station,
    Watch,
    arrivals,
    crossings,
    turns,
)
from femsteady.analysis.system import Face
from femsteady.arrays import Floats
from femsteady.studies.branching.results import Reason

ROUGH = 1.5e-5  # how well a curve's own stations place a site, in t


@dataclass(eq=False)
class Site:
    """A short step of a curve, in which eigenvalues reach the axis or the parameter turns."""

    face: Face
    first: Station
    second: Station
    crossings: list[Crossing]
    turning: bool
    exits: list[tuple[list[Crossing], Point]] = field(default_factory=list)  # onto other branches
    located: float | None = None  # a better value of t
    doubt: float = ROUGH  # how far t may be off

    def near(self, crossing: Crossing | None = None) -> tuple[Floats, Floats]:
        """The place of a crossing or else of the site, and the curve's direction there."""
        first, second = self.first.point, self.second.point
        if crossing is None and self.turning:
            return interpolate(first, second, first.pace / (first.pace - second.pace))
        return interpolate(first, second, (crossing or self.crossings[0]).share)

    @property
    def at(self) -> float:
        return float(self.near()[0][-1]) if self.located is None else self.located

    def distance(self, other: Site) -> float:
        return self.first.point.length(self.near()[0] - other.near()[0])

    @property
    def touching(self) -> bool:
        return not self.turning and all(crossing.rising is None for crossing in self.crossings)

    @property
    def kernel(self) -> list[Crossing]:
        """The real eigenvalues of present species."""
        return [c for c in self.crossings if not c.modes.block.absent and not c.value.imag]


@dataclass(frozen=True)
class End:
    reason: Reason = "interrupted"
    site: Site | None = None
    cause: str = ""  # of a stall


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of a curve along which the parameter is monotone and the stability fixed."""

    face: Face
    stations: list[Station]
    before: Site | None
    after: Site | None

    @property
    def span(self) -> list[float]:
        ends = (self.before or self.stations[0].point, self.after or self.stations[-1].point)
        return sorted(end.at for end in ends)

    @cached_property
    def middle(self) -> Station:
        """The station that is farthest from both ends."""
        steps = [a.point.distance(b.point) for a, b in pairwise(self.stations)]
        lengths = np.cumsum([0, *steps])
        aim = 0.5 + 0.4 * (bool(self.before) - bool(self.after)) * (len(lengths) < 4)
        return self.stations[int(np.abs(lengths - aim * lengths[-1]).argmin())]

    def nearest(self, at: float) -> Point:
        return min((station.point for station in self.stations), key=lambda p: abs(p.at - at))

    @property
    def samples(self) -> list[Station]:
        """The middle, and the stations at the ends of the range."""
        return [s for s in self.stations if s is self.middle or s.point.at in (0, 1)]


@dataclass(eq=False)
class Curve:
    face: Face
    stations: list[Station]
    start: End = field(default_factory=End)
    end: End = field(default_factory=End)
    marks: dict[Station, Site] = field(default_factory=dict)  # each lies after its station

    def reverse(self) -> None:
        self.stations = [replace(s, point=s.point.reversed()) for s in reversed(self.stations)]
        self.start, self.end = self.end, self.start

    def holds(self, watch: Watch, place: Floats) -> bool:
        ats = np.array([station.point.at for station in self.stations]) - place[-1]
        near = (ats[1:] * ats[:-1] <= 0) | (np.abs(ats[1:]) < 0.01) | (np.abs(ats[:-1]) < 0.01)
        points = [station.point for station in self.stations]
        return any(
            watch.continuation.passes(points[n], points[n + 1], place) for n in np.flatnonzero(near)
        ) or any(self._is_last_stretch(*end, place) for end in ((self.start, 0), (self.end, -1)))

    def _is_last_stretch(self, end: End, index: int, place: Floats) -> bool:
        """Whether a place lies between the last station and the site that ends the curve."""
        point = self.stations[index].point
        if end.site is None or end.site.face != self.face:
            return point.length(place - point.place) < 1e-6
        chord, offset = end.site.near()[0] - point.place, place - point.place
        share = np.clip((offset * point.metric) @ chord / point.length(chord) ** 2, 0, 0.9)
        aside = point.length(offset - share * chord)
        return bool(aside < 0.2 * share * (1 - share) * point.length(chord))

    def sites(self, touches: list[tuple[Station, Crossing]]) -> Iterator[Site]:
        last = len(self.stations) - 2
        for number, (first, second) in enumerate(pairwise(self.stations)):
            found, turning = list(crossings(first, second)), turns(first.point, second.point)
            found = [crossing for crossing in found if not self._is_newborn(crossing, number)]
            if not found and not turning:
                found = [crossing for station, crossing in touches if station is first]
                # Both stations of the step may have seen the same eigenvalue.
                seen = {crossing.modes.block.units: crossing.modes for crossing in found}
                found = [crossing for crossing in found if crossing.modes in seen.values()]
            if not found and number == 0 and self.start.reason == "range":
                found = list(arrivals(first, second, 0.0))
            if not found and number == last and self.end.reason == "range":
                found = list(arrivals(second, first, 1.0))
            if found or turning:
                yield Site(self.face, first, second, found, turning)

    def _is_newborn(self, crossing: Crossing, step: int) -> bool:
        """Whether an eigenvalue only grows out of its zero at the curve's own branch point."""
        end = self.start if crossing.rising else self.end
        stations = self.stations[: step + 1] if crossing.rising else self.stations[step + 1 :]
        units = crossing.modes.block.units
        blocks = (m for station in stations for m in station.modes if m.block.units == units)
        return end.site is not None and all(np.abs(m.values).min() <= m.zero for m in blocks)

    def arcs(self) -> list[Arc]:
        arcs, before, stations = [], self.start.site, []
        for station in self.stations:
            stations.append(station)
            if station in self.marks:
                arcs.append(Arc(self.face, stations, before, self.marks[station]))
                before, stations = self.marks[station], []
        return [*arcs, Arc(self.face, stations, before, self.end.site)]
