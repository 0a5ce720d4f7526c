"""From traced curves and located events to the diagram."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from femsteady.analysis.branches.crossings import Station
from femsteady.discrete.assembly.selection import face_names
from femsteady.errors import listing
from femsteady.studies.branching.atlas import BOUNDLESS, Atlas
from femsteady.studies.branching.curves import Curve, Site
from femsteady.studies.branching.family import GENERIC
from femsteady.studies.branching.naming import coincide, events_at, joined
from femsteady.studies.branching.regimes import Census
from femsteady.studies.branching.results import Branch, Diagram, Event, Member, Point, Regime


def assembled(atlas: Atlas, located: Mapping[Site, list[Event]], error: float | None) -> Diagram:
    """Sites that have not been located give events that say so."""
    systems, census = atlas.systems, Census(atlas)
    found = {s: located[s] if s in located else events_at(systems, s, False) for s in atlas.sites}
    events, numbers = _listed(atlas, found)
    curves = sorted(atlas.curves, key=lambda curve: (len(curve.face), sorted(curve.face)))
    branches = [_branch(census, curve, events, numbers) for curve in curves]
    reasons = {reason for branch in branches for reason in branch.ends}
    complete = not atlas.crowded and reasons.isdisjoint({"stalled", "interrupted"})
    return Diagram(
        systems.problem,
        systems.axis.name,
        (systems.axis.low, systems.axis.high),
        tuple(branches),
        tuple(events),
        tuple(_regimes(census, curves, events)) if atlas.sown else (),
        error,
        complete,
        tuple(_notes(atlas, curves)),
    )


def _listed(atlas: Atlas, found: Mapping[Site, list[Event]]) -> tuple[list[Event], dict[Site, int]]:
    """The events in the range, ascending and each once; and the place of each site's first."""
    axis, kept, places = atlas.systems.axis, list[tuple[Site, Event]](), dict[Site, int]()
    # Two sites of one curve hold different eigenvalues; those of two curves hold the same.
    owners = {station: curve for curve in atlas.curves for station in curve.stations}
    pairs = [(site, event) for site, events in found.items() for event in events]
    for site, event in sorted(pairs, key=lambda pair: pair[1].at):
        slack = atlas.systems.problem.tolerance * axis.scale(event.at)
        if event.bracket[1] + slack < axis.low or event.bracket[0] - slack > axis.high:
            continue
        width = atlas.systems.watch(site.face).width
        near = (
            n
            for n, (s, _) in enumerate(kept)
            if s.face == site.face and s.distance(site) < 2 * width
        )
        twin = next((n for n in near if coincide(kept[n][1], event)), None)
        places.setdefault(site, len(kept) if twin is None else twin)
        if twin is None:
            kept.append((site, event))
        elif not event.touching and owners[site.first] is owners[kept[twin][0].first]:
            kept[twin] = kept[twin][0], joined(kept[twin][1], event)
        elif site.crossings and (kept[twin][1].touching or not kept[twin][0].crossings):
            kept[twin] = site, event
    return [event for _, event in kept], places


def _branch(
    census: Census, curve: Curve, events: Sequence[Event], numbers: Mapping[Site, int]
) -> Branch:
    def at_event(site: Site | None) -> list[Point]:
        if site is None or site not in numbers:
            return []
        event = events[numbers[site]]
        return [Point(event.problem, event._system, event._vector, event.at, event=numbers[site])]

    points = at_event(curve.start.site)
    for arc in curve.arcs():
        points += [_point(census, curve, station) for station in arc.stations] + at_event(arc.after)
    system = census.atlas.systems.system(GENERIC, curve.face)
    present = tuple(system.model.names[block] for block in system.selection.species)
    face = face_names(curve.face, system.discretisation)
    return Branch(present, face, tuple(points), (curve.start.reason, curve.end.reason))


def _point(census: Census, curve: Curve, station: Station) -> Point:
    systems, at = census.atlas.systems, station.point.at
    state, system = census.judged(curve.face, station).state, systems.system(at, curve.face)
    verdict = (state.stability, state.index, state.growth_rate, state.unstable_modes)
    return Point(
        systems.problem_at(at), system, station.point.state, systems.axis.value(at), *verdict
    )


def _regimes(census: Census, curves: Sequence[Curve], events: Sequence[Event]) -> list[Regime]:
    axis, regimes = census.atlas.systems.axis, list[Regime]()
    owners = {s: number for number, curve in enumerate(curves) for s in curve.stations}
    for interval in census.intervals():
        states = [(owners[a.middle], census.judged(a.face, a.middle).state) for a in interval.arcs]
        members = [Member(number, state.stability, state.index) for number, state in states]
        members.sort(key=lambda member: member.branch)
        low, high = (_snapped(axis.value(end), events) for end in (interval.low, interval.high))
        regime = Regime(low if regimes else axis.low, high, tuple(members), interval.degree)
        parted = regimes and any(regimes[-1].high <= event.at <= low for event in events)
        if regimes and not parted and regimes[-1].states == regime.states:
            regime = replace(regime, low=regimes.pop().low)
        regimes.append(regime)
    return [*regimes[:-1], replace(regimes[-1], high=axis.high)]


def _snapped(value: float, events: Sequence[Event]) -> float:
    """An event's own value, if this is that but for rounding."""
    return next((e.at for e in events if abs(e.at - value) <= 1e-12 * abs(value) + 1e-300), value)


def _notes(atlas: Atlas, curves: Sequence[Curve]) -> Iterator[str]:
    axis = atlas.systems.axis
    for curve in curves:
        names = listing(face_names(curve.face, atlas.systems.system(GENERIC).discretisation))
        for end, station in ((curve.start, curve.stations[0]), (curve.end, curve.stations[-1])):
            where = f"{axis.name} = {axis.value(station.point.at):.5g}"
            if end.reason == "stalled":
                yield f"A branch with {names} could not be followed beyond {where}: {end.cause}."
            if end.reason == "unbounded":
                yield (
                    f"A branch with {names} seems to run to infinity. It is cut at {where}, "
                    f"where it is {BOUNDLESS:,.0f} times as large as any state of the searches."
                )
    if atlas.crowded:
        yield "There are more branches than are followed. Narrow the range, or raise effort."
    if atlas.orbits:
        values = listing(f"{axis.value(site.at):.4g}" for site in atlas.orbits)
        yield (
            f"The patterns born at {axis.name} = {values} can be turned continuously into each "
            "other. One branch stands for each such family."
        )
