"""All the curves through some seeds and through each other's branch points, each traced once."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femsteady.analysis.branches.continuation import Point
from femsteady.analysis.branches.crossings import Watch
from femsteady.analysis.system import Face
from femsteady.arrays import Floats
from femsteady.discrete.assembly.selection import face_names
from femsteady.errors import ConvergenceError
from femsteady.studies.branching.curves import Curve, End, Site
from femsteady.studies.branching.exits import Start, exits, precursors, start_near, survivors
from femsteady.studies.branching.family import GENERIC
from femsteady.studies.branching.seeds import Seed, Survey
from femsteady.studies.progress import announce
from femsteady.studies.searching.settling import allowed_undershoot, undershoot

BOUNDLESS = 1e4  # times the largest size at which a species was found
_MOST_CURVES = {0: 300, 1: 100, 2: 30}  # by dimension, at effort 1
_MOST_STATIONS = 1000
_ROUNDING = 1e-9  # of a species' maximum
_CHECKS_APART = 4  # steps between two looks for a curve that is being drawn again


class Atlas:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.systems = survey, survey.systems
        self.curves: list[Curve] = []
        self.sites: list[Site] = []
        self.orbits: list[Site] = []  # at which a continuum of patterns is born
        self.crowded = False
        self.sown = False  # whether every seed has had its turn
        self._waiting: deque[Start] = deque()
        self._largest = survey.systems.floors.copy()

    def sow(self, seeds: Sequence[Seed]) -> None:
        """Smaller faces and flatter states come first, since the others spring from them."""
        for seed in seeds:
            np.maximum.at(self._largest, seed.system.unknowns.species, np.abs(seed.vector))
        for seed in sorted(seeds, key=_plainness):
            face = seed.system.face
            if self.systems.faces.closure(face) == face and not self.crowded:
                with suppress(ConvergenceError):
                    state = self.systems.system(seed.at, face).transfer(seed.system, seed.vector)
                    self._waiting.extend(start_near(self.systems, face, np.append(state, seed.at)))
                self._work()
        self.sown = True

    def _work(self) -> None:
        problem = self.systems.problem
        while self._waiting:
            start = self._waiting.popleft()
            if (
                self._holds(start.face, start.point.place)
                or self._depth(start.face, start.point) > 0
            ):
                continue
            if len(self.curves) >= _MOST_CURVES[problem.model.dimension] * max(
                problem.accuracy.effort, 1
            ):
                self.crowded = True
                return
            with suppress(ConvergenceError):
                self._draw(start)

    def _draw(self, start: Start) -> None:
        watch, waiting = self.systems.watch(start.face), self._waiting.copy()
        curve = Curve(start.face, [watch.station(start.point)])
        self.curves.append(curve)
        if start.site is not None:
            curve.start = self._end_at(start.site, start.face)
        self._extend(curve, watch)
        if curve.end.reason == "loop":
            curve.start = curve.end
        elif start.site is None:
            curve.reverse()
            self._extend(curve, watch)
            curve.reverse()
        earlier = precursors(self.systems, curve) if start.patient else []
        if earlier := [each for each in earlier if not self._holds(each.face, each.point.place)]:
            self.curves.pop()
            self._waiting = deque([*earlier, replace(start, patient=False), *waiting])
        else:
            self._mark(curve, watch)

    def _extend(self, curve: Curve, watch: Watch) -> None:
        names = ", ".join(face_names(curve.face, self.systems.system(GENERIC).discretisation))
        try:
            steps = watch.continuation.follow(
                curve.stations[-1].point, lambda *step: self._take(curve, watch, *step)
            )
            for number, point in enumerate(steps, 1):
                announce(
                    f"Following branch {len(self.curves)}, with {names or 'every species absent'}",
                    point.at,
                )
                if curve.end.reason == "interrupted":
                    curve.end = self._limit(curve, point, number) or curve.end
                if curve.end.reason != "interrupted":
                    return
            curve.end = self._natural_end(curve, watch)
        except ConvergenceError as stall:
            curve.end = End("stalled", cause=str(stall))

    def _take(self, curve: Curve, watch: Watch, point: Point, ahead: Point) -> None:
        """Add a step's stations to the curve, as far as the curve goes."""
        door = next((s for s in self._waiting if self._enters(s, curve, point, ahead)), None)
        first, end = curve.stations[0].point, None
        if door is not None and door.site is not None:
            end, ahead = self._end_at(door.site, curve.face), door.point.reversed()
        elif len(curve.stations) > 3 and watch.continuation.passes(point, ahead, first.place):
            end, ahead = End("loop"), first
        elif self._depth(curve.face, ahead) > 0:
            end, ahead = End("cone"), self._rim(curve.face, watch, point, ahead)
        if point.distance(ahead) > 1e-9:
            last = curve.stations[-1]
            curve.stations += watch.bracketed(last, watch.station(ahead, last))
        if door is not None:
            self._waiting.remove(door)
        if end is not None:
            curve.end = end

    def _enters(self, start: Start, curve: Curve, point: Point, ahead: Point) -> bool:
        """Whether a step passes the first point of a branch that is still to be traced."""
        if start.site is None or start.face != curve.face or point.bend(start.point.tangent) < 2:
            return False
        return self.systems.watch(curve.face).continuation.passes(point, ahead, start.point.place)

    def _end_at(self, site: Site, face: Face) -> End:
        return End("joins" if site.face == face else "vanishes", site)

    def _limit(self, curve: Curve, point: Point, steps: int) -> End | None:
        species = self.systems.watch(curve.face).continuation.unknowns.species
        if np.any(np.abs(point.state) > BOUNDLESS * self._largest[species]):
            return End("unbounded")
        if len(curve.stations) > _MOST_STATIONS:
            return End("stalled", cause=f"it had not ended after {_MOST_STATIONS} points")
        if steps % _CHECKS_APART == 0 and self._holds(curve.face, point.place, besides=curve):
            while len(curve.stations) > 1 and self._holds(
                curve.face, curve.stations[-1].point.place, curve
            ):
                curve.stations.pop()
            return End("stalled", cause="it ran into another branch where no branch point is known")
        return None

    def _natural_end(self, curve: Curve, watch: Watch) -> End:
        point = curve.stations[-1].point
        if point.at in (0, 1) or not watch.continuation.room(point):
            return End("range")
        return End(
            "vanishes" if survivors(self.systems, curve.face, point) != curve.face else "cone"
        )

    def _depth(self, face: Face, point: Point) -> float:
        """How far a state lies outside the cone. High-order elements undershoot a little."""
        system = self.systems.system(GENERIC, face)
        slack = _ROUNDING if self.survey.leak else allowed_undershoot(system)
        return undershoot(system, point.state) - slack

    def _rim(self, face: Face, watch: Watch, inside: Point, outside: Point) -> Point:
        """Where a step leaves the cone, by bisection."""
        if not self.survey.leak and face - self.systems.faces.smallest:
            raise ConvergenceError("a density turns negative, which the equations do not allow")
        while inside.distance(outside) > max(self.systems.problem.tolerance / 10, 1e-7):
            middle = watch.continuation.between(inside, outside, 0.5)
            inside, outside = (
                (inside, middle) if self._depth(face, middle) > 0 else (middle, outside)
            )
        return inside

    def _holds(self, face: Face, place: Floats, besides: Curve | None = None) -> bool:
        curves = (c for c in self.curves if c.face == face and c is not besides)
        return any(curve.holds(self.systems.watch(face), place) for curve in curves)

    def _mark(self, curve: Curve, watch: Watch) -> None:
        """Enter a curve's sites, of which it may share some with other curves, and their exits."""
        for site in curve.sites(watch.probe(curve.stations)):
            known = (s for s in self.sites if s.face == site.face)
            twin = next((s for s in known if self._coincide(s, site, curve, watch)), None)
            curve.marks[site.first] = twin or site
            if twin is None:
                self.sites.append(site)
            elif not twin.crossings:
                vars(twin).update(vars(site))
            else:
                continue
            starts, orbit = exits(self.systems, twin or site)
            self._waiting.extendleft(reversed(starts))
            self.orbits += [twin or site] * orbit

    def _coincide(self, known: Site, new: Site, curve: Curve, watch: Watch) -> bool:
        """Neighbouring steps of one curve hold different eigenvalues, however near they are."""
        number = curve.stations.index(new.first)
        neighbours = known.first in curve.stations[max(number - 3, 0) : number]
        blocks = [{c.modes.block.units for c in site.crossings} for site in (known, new)]
        related = not all(blocks) or blocks[0] & blocks[1]
        if new.touching:
            return bool(related) and known.distance(new) < 2 * watch.width
        return not neighbours and bool(related) and known.distance(new) < watch.width / 2


def _plainness(seed: Seed) -> tuple[int, float]:
    unknowns = seed.system.unknowns
    if not len(unknowns):
        return 0, 0.0
    scaled = seed.vector / np.maximum(unknowns.scales(seed.vector), 1e-12)
    means = np.bincount(unknowns.species, unknowns.weights * scaled)[unknowns.species]
    return len(seed.system.face), round(unknowns.norm(scaled - means), 3)
