"""From a site to what is reported of it: each event's kind, direction and coefficients."""

from dataclasses import replace

import numpy as np

from femsteady.analysis.branches.crossings import Crossing
from femsteady.analysis.branches.stencil import Stencil
from femsteady.arrays import Floats
from femsteady.discrete.assembly.selection import face_names
from femsteady.errors import ConvergenceError
from femsteady.studies.branching.curves import Site
from femsteady.studies.branching.events import Pinned, pin
from femsteady.studies.branching.family import Systems
from femsteady.studies.branching.results import Direction, Event, Kind, Side, Sotomayor

_VERTICAL = 1e-7  # the pace of a branch along which the parameter stays the same
_CUSP = 0.03  # that of a branch whose eigenvalue touches zero because two folds have merged


def events_at(systems: Systems, site: Site, locate: bool = True) -> list[Event]:
    """One for each eigenvalue that reaches the axis; those that do so together share one."""
    events: list[Event] = []
    for crossing in site.crossings or [_nearest_zero(site)]:
        turning = site.turning and crossing is (site.kernel or [crossing])[0]
        turning = turning and not crossing.value.imag and not crossing.modes.block.absent
        found = _located(systems, site, crossing, turning) if locate else None
        for event in [_rough(systems, site, crossing, turning)] if found is None else found:
            twin = next((n for n, known in enumerate(events) if coincide(known, event)), None)
            if twin is None:
                events.append(event)
            else:
                events[twin] = joined(events[twin], event)
    if events and events[0].located:
        site.located = systems.axis.position(events[0].at)
        site.doubt = float(np.ptp(events[0].bracket)) / systems.axis.slope(site.located)
    return events


def coincide(first: Event, second: Event) -> bool:
    """Whether two events of one state cannot be told apart."""
    overlap = max(first.bracket[0], second.bracket[0]) <= min(first.bracket[1], second.bracket[1])
    close = abs(first.at - second.at) <= first.problem.tolerance * abs(first.at)
    alike = np.isclose(first.frequency, second.frequency, rtol=1e-2, atol=0)
    return first.kind == second.kind and (overlap or close) and bool(alike)


def joined(first: Event, second: Event) -> Event:
    ends = (*first.bracket, *second.bracket)
    invaders = tuple(dict.fromkeys(first.invaders + second.invaders))
    multiplicity = first.multiplicity + second.multiplicity
    return replace(
        first, bracket=(min(ends), max(ends)), multiplicity=multiplicity, invaders=invaders
    )


def _nearest_zero(site: Site) -> Crossing:
    present = [modes for modes in site.first.modes if not modes.block.absent]
    modes = min(present, key=lambda each: np.abs(each.values).min())
    return Crossing(modes, int(np.abs(modes.values).argmin()), 0.5, None)


def _located(systems: Systems, site: Site, crossing: Crossing, turning: bool) -> list[Event] | None:
    """None if an event that must be there could not be located."""
    certain = turning or (crossing.rising is not None and _swing(site, crossing) > 10)
    try:
        pinned = pin(systems, site, crossing, turning)
    except ConvergenceError:
        return None if certain else []
    events = [_precise(each, _rough(systems, site, crossing, turning)) for each in pinned]
    return events or (None if certain else [])


def _swing(site: Site, crossing: Crossing) -> float:
    """By how many times the tolerance the eigenvalue changes within the site."""
    number = next(
        n for n, m in enumerate(site.first.modes) if m.block.units == crossing.modes.block.units
    )
    both = (site.first.modes[number], site.second.modes[number])
    rates = [
        m.values[m.heirs(np.array([crossing.value]), crossing.vector[None])[0]].real for m in both
    ]
    return float(np.ptp(rates)) / crossing.modes.zero


def _rough(systems: Systems, site: Site, crossing: Crossing, turning: bool) -> Event:
    """The event as the branch's own points show it."""
    place, axis = site.near(None if turning else crossing)[0], systems.axis
    system, block = systems.system(place[-1], site.face), crossing.modes.block
    at, ends = axis.value(place[-1]), [axis.value(s.point.at) for s in (site.first, site.second)]
    reach = max(abs(end - at) for end in ends)
    kind = _kind(site, crossing, turning)
    side, direction = _direction(site, crossing) if kind == "branch" else (None, None)
    return Event(
        systems.problem_at(place[-1]),
        system,
        place[:-1],
        kind=kind,
        at=at,
        bracket=(at - reach, at + reach),
        error=reach / axis.scale(at),
        located=False,
        frequency=abs(crossing.value.imag),
        touching=crossing.rising is None and not turning,
        invaders=face_names(block.units, system.discretisation) if block.absent else (),
        side=side,
        direction=direction,
    )


def _precise(pinned: Pinned, rough: Event) -> Event:
    stencil, systems, offset = pinned.own, pinned.systems, pinned.offsets[0]
    place, reach = stencil.place(offset), pinned.uncertainty(offset)
    at = systems.axis.value(place[-1])
    event = replace(
        rough,
        problem=systems.problem_at(place[-1]),
        _system=systems.system(place[-1], pinned.face),
        _vector=place[:-1],
        at=at,
        bracket=(at - reach, at + reach),
        error=pinned.error,
        located=True,
        frequency=abs(float(stencil.frequency(offset))) if rough.kind == "hopf" else 0.0,
        touching=stencil.touches(pinned.margin),
    )
    if event.kind != "fold" or not stencil.lead.turning:
        return event
    side: Side = "above" if stencil.parameter.deriv(2)(offset) > 0 else "below"
    return replace(
        event, side=side, sotomayor=_sotomayor(stencil, offset, systems.axis.slope(place[-1]))
    )


def _sotomayor(stencil: Stencil, offset: float, slope: float) -> Sotomayor:
    """On the centre manifold y + ξφ the motion is ξ′ = a(p − p₀) + bξ²/2.

    So along the branch the eigenvalue is bξ, and p − p₀ = −bξ²/2a.
    """
    change: Floats = stencil.slope(offset)[:-1]
    speed = change[np.abs(change).argmax()]
    curvature = stencil.rate.deriv()(offset) / speed
    bend = slope * stencil.parameter.deriv(2)(offset) / speed**2
    return Sotomayor(transversality=float(-curvature / bend), curvature=float(curvature))


def _kind(site: Site, crossing: Crossing, turning: bool) -> Kind:
    if crossing.modes.block.absent:
        return "branch"
    if crossing.value.imag:
        return "hopf"
    flat = max(abs(each.point.pace) for each in (site.first, site.second)) < _CUSP
    cusp = crossing.rising is None and flat and not site.turning and not site.exits
    return "fold" if (turning and site.kernel) or cusp else "branch"


def _direction(site: Site, crossing: Crossing) -> tuple[Side | None, Direction | None]:
    """On which side the new branches lie, and whether the old one is the less stable there."""
    paces = [point.pace for group, point in site.exits if crossing in group]
    sides = {pace > 0 for pace in paces if abs(pace) > _VERTICAL}
    if not sides:
        return None, "vertical" if paces else None
    simple = len(site.kernel) < 2 or crossing.modes.block.absent
    if len(sides) == 2:
        return "both", "transcritical" if simple and crossing.rising is not None else None
    side: Side = "above" if True in sides else "below"
    if crossing.rising is None or site.turning:
        return side, None
    unstable_above = crossing.rising == (site.first.point.pace > 0)
    return side, "supercritical" if unstable_above in sides else "subcritical"
