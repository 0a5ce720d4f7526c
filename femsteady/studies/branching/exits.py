"""The ways from one branch onto others."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from femsteady.analysis.branches.continuation import Point
from femsteady.analysis.branches.crossings import Crossing
from femsteady.analysis.branches.switching import departures, kernel_directions
from femsteady.analysis.system import Face
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError
from femsteady.studies.branching.curves import Curve, Site
from femsteady.studies.branching.family import Systems
from femsteady.studies.branching.seeds import has_collapsed
from femsteady.studies.searching.settling import undershoot

_INVADERS = 3e-3  # their first amplitude, in units of their scale
_PATTERN = {0: 0.01, 1: 0.02, 2: 0.08}  # a new pattern's, by dimension
_ORBIT = 0.02  # an eigenvalue this much smaller than its twin belongs to a symmetry


@dataclass(eq=False)
class Start:
    """A point from which a curve is to be traced: away from a site, or else both ways."""

    face: Face
    point: Point
    site: Site | None = None
    patient: bool = True  # whether it may still wait for the branch from which it springs


def start_near(systems: Systems, face: Face, guess: Floats) -> list[Start]:
    """The start at the guess's value of the parameter, if Newton's method finds one."""
    continuation = systems.watch(face).continuation
    with suppress(ConvergenceError):
        place = np.append(continuation.correct(guess, continuation.across)[:-1], guess[-1])
        if not has_collapsed(systems.system(guess[-1], face), guess[:-1], place[:-1]):
            return [Start(face, continuation.point(place, continuation.across))]
    return []


def exits(systems: Systems, site: Site) -> tuple[list[Start], bool]:
    """The starts of the branches that leave a site; and whether one stands for a continuum."""
    invading = [[crossing] for crossing in site.crossings if crossing.modes.block.absent]
    together = [[crossing for (crossing,) in invading]] if len(invading) > 1 else []
    found = [
        (group, start) for group in invading + together for start in _invade(systems, site, group)
    ]
    patterns = list(_patterns(systems, site)) if len(site.kernel) > site.turning else []
    orbit = len(site.kernel) > 1 and any(_is_on_orbit(systems, site, s) for s in patterns[:2])
    found += [(site.kernel, start) for start in patterns[: 1 if orbit else None]]
    site.exits = [(group, start.point) for group, start in found]
    return [start for _, start in found if 0 <= start.point.at <= 1], orbit


def precursors(systems: Systems, curve: Curve) -> list[Start]:
    """Starts on the branches from which a curve springs, where it has met one that is unknown."""
    starts, watch = [], systems.watch(curve.face)
    for end, point in (
        (curve.start, curve.stations[0].point.reversed()),
        (curve.end, curve.stations[-1].point),
    ):
        if end.reason == "vanishes" and end.site is None:
            face = survivors(systems, curve.face, point)
            starts += _beside(systems, face, _moved(systems, curve.face, face, point.place))
    for site in curve.sites([]):
        if site.turning and not site.kernel:
            guess = site.near()[0]
            starts += _beside(systems, curve.face, guess, watch.width)
    return starts


def survivors(systems: Systems, face: Face, point: Point) -> Face:
    """The face that is left when the units that are about to vanish have gone."""
    room = systems.watch(face).continuation.room(point)
    gone = {unit for unit, length in room.items() if length < 30 * min(room.values())}
    return systems.faces.closure(face - gone)


def _beside(systems: Systems, face: Face, place: Floats, step: float = 1e-3) -> list[Start]:
    guess = np.append(place[:-1], place[-1] + np.copysign(step, 0.5 - place[-1]))
    return start_near(systems, face, guess)


def _invade(systems: Systems, site: Site, group: list[Crossing]) -> Iterator[Start]:
    face = systems.faces.closure(site.face.union(*(c.modes.block.units for c in group)))
    continuation = systems.watch(face).continuation
    place, known = (_moved(systems, site.face, face, v) for v in site.near(group[0]))
    modes = [_mode(systems, crossing, face) for crossing in group]
    direction = np.sum([m / np.abs(m / continuation.scales(place)).max() for m in modes], axis=0)
    touching = group[0].rising is None
    for point in departures(continuation, place, known, [direction], _INVADERS, touching):
        system = systems.system(point.at, face)
        amounts = np.bincount(system.unknowns.units, system.unknowns.weights * point.state)
        if undershoot(system, point.state) < 0.05 and (amounts[list(face - site.face)] > 0).all():
            yield Start(face, point, site)


def _patterns(systems: Systems, site: Site) -> Iterator[Start]:
    continuation = systems.watch(site.face).continuation
    place, known = site.near(site.kernel[0])
    kernel = [_mode(systems, crossing, site.face) for crossing in site.kernel]
    directions = kernel_directions(kernel, continuation.metric(place))
    amplitude = _PATTERN[systems.problem.model.dimension]
    touching = any(crossing.rising is None for crossing in site.kernel)
    for point in departures(continuation, place, known, directions, amplitude, touching):
        yield Start(site.face, point, site)


def _is_on_orbit(systems: Systems, site: Site, start: Start) -> bool:
    """Whether the new states can be turned into each other, as on a disk."""
    if not systems.problem.model.dimension:
        return False
    station = systems.watch(site.face).station(start.point, site.second)
    sizes = np.sort(np.concatenate([np.abs(m.values) for m in station.modes if not m.block.absent]))
    return len(sizes) > 1 and bool(sizes[0] < _ORBIT * sizes[1])


def _mode(systems: Systems, crossing: Crossing, face: Face) -> Floats:
    return _moved(systems, crossing.modes.block.units, face, np.append(crossing.vector.real, 0))


def _moved(systems: Systems, source: Face, target: Face, place: Floats) -> Floats:
    """A place or a direction of one face, on another."""
    whole = systems.faces.system.restrict(source).embed(place[:-1])
    return np.append(whole[systems.faces.system.restrict(target).unknowns.places], place[-1])
