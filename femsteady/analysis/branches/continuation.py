"""Pseudo-arclength continuation of the zeros of F(y; t), for t from 0 to 1.

A *place* is the vector (y, t). Lengths are root mean squares over the habitat, with each species
in units of its own maximum, so that no choice of units changes a step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femsteady.analysis.system import Face, System, Unknowns
from femsteady.arrays import Floats
from femsteady.errors import ConvergenceError
from femsteady.linalg.direct import SingularMatrixError

Family = Callable[[float], System]  # on one face, with the same unknowns for every t

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.02, 0.2, 1e-8
_LONGEST_IN_PARAMETER = 0.04
_CORNER = 1e-5  # a bend that survives a step this short is a kink of the equations
_AIMED_BEND, _SHARPEST_BEND = 0.15, 0.4  # in radians per step
_VANISHED = 1e-5  # the length of branch that is left before a unit is zero
_DIFFERENCE = 1e-6
_ROUNDING = 1e-7  # a correction this small that does not shrink is noise
_MOST_CORRECTIONS = 30
_FREE_CORRECTIONS = 5  # these may grow, as they do beside a branch point


@dataclass(frozen=True, eq=False)
class Point:
    place: Floats
    tangent: Floats  # of length 1
    metric: Floats  # the weights of the inner product here

    @property
    def state(self) -> Floats:
        return self.place[:-1]

    @property
    def at(self) -> float:
        return float(self.place[-1])

    @property
    def pace(self) -> float:
        """dt/ds along the branch."""
        return float(self.tangent[-1])

    def length(self, vector: Floats) -> float:
        return float(np.sqrt((vector * vector) @ self.metric))

    def distance(self, other: Point) -> float:
        return self.length(other.place - self.place)

    def bend(self, direction: Floats) -> float:
        cosine = (self.tangent * self.metric) @ direction / self.length(direction)
        return float(np.arccos(np.clip(cosine, -1, 1)))

    def reversed(self) -> Point:
        return replace(self, tangent=-self.tangent)


def interpolate(first: Point, second: Point, share: float) -> tuple[Floats, Floats]:
    """The place and the direction on Hermite's cubic between two points."""
    chord, length = second.place - first.place, first.distance(second)
    start = length * first.tangent - chord
    end = length * second.tangent / first.length(second.tangent) - chord
    bulge = (1 - share) * start - share * end
    place = first.place + share * chord + share * (1 - share) * bulge
    return place, chord + (1 - 2 * share) * bulge - share * (1 - share) * (start + end)


@dataclass(frozen=True, eq=False)
class Continuation:
    """A species that falls below its `floors` is measured against them, and so can reach zero."""

    family: Family
    floors: Floats  # for each unknown
    mortal: Face = frozenset()  # the units at whose vanishing a branch ends
    accuracy: float = 1e-9

    @cached_property
    def unknowns(self) -> Unknowns:
        return self.family(0.5).unknowns

    @cached_property
    def across(self) -> Floats:
        """The direction in which only t changes."""
        return np.append(np.zeros(len(self.floors)), 1.0)

    def scales(self, place: Floats) -> Floats:
        peaks = self.unknowns.peaks(place[:-1]) if len(self.floors) else self.floors
        return np.append(np.maximum(peaks, self.floors), 1.0)

    def metric(self, place: Floats) -> Floats:
        return np.append(self.unknowns.weights, 1.0) / self.scales(place) ** 2

    def follow(
        self, point: Point, inspect: Callable[[Point, Point], None] = lambda *step: None
    ) -> Iterator[Point]:
        """The points ahead, until t leaves its range or a mortal unit vanishes.

        `inspect` sees each step, and has it shortened by raising ConvergenceError.
        """
        length = _FIRST_STEP
        while not (point.at >= 1 and point.pace > 0) and not (point.at <= 0 and point.pace < 0):
            if (room := min(self.room(point).values(), default=np.inf)) < _VANISHED:
                return
            length = min(length, 0.9 * room, _LONGEST_IN_PARAMETER / max(abs(point.pace), 1e-9))
            try:
                ahead = self._advance(point, length)
                inspect(point, ahead)
            except ConvergenceError:
                if (length := length / 2.5) < _SHORTEST_STEP:
                    raise
                continue
            growth = np.clip(_AIMED_BEND / max(point.bend(ahead.tangent), 1e-9), 0.5, 2)
            point, length = ahead, min(length * growth, _LONGEST_STEP)
            yield point

    def room(self, point: Point) -> dict[int, float]:
        """For each mortal unit that declines, how far along the tangent it is zero."""
        units, weights = self.unknowns.units, self.unknowns.weights
        amounts, slopes = (
            np.bincount(units, weights * v[:-1]) for v in (point.place, point.tangent)
        )
        return {u: amounts[u] / -slopes[u] for u in self.mortal if slopes[u] < 0 < amounts[u]}

    def point(self, place: Floats, heading: Floats) -> Point:
        """A zero of F with its tangent, which makes an acute angle with `heading`."""
        metric = self.metric(place)
        tangent = self._linearised(place)[1]
        tangent = tangent * np.copysign(1, (tangent * metric) @ heading)
        return Point(place, tangent / np.sqrt((tangent * tangent) @ metric), metric)

    def between(self, first: Point, second: Point, share: float) -> Point:
        guess, direction = interpolate(first, second, share)
        point = self.point(self.correct(guess, direction), direction)
        length = first.distance(second)
        if point.length(point.place - guess) > 0.1 * length or point.bend(direction) > 0.5:
            raise ConvergenceError("two points that seemed to be neighbours lie on two branches")
        return point

    def passes(self, first: Point, second: Point, place: Floats) -> bool:
        """Whether a zero of F lies on the branch between two neighbouring points."""
        lowest, highest = sorted((first.at, second.at))
        slack = 0.05 * _LONGEST_STEP if first.pace * second.pace <= 0 else 1e-6
        if not lowest - slack <= place[-1] <= highest + slack:
            return False
        chord, length = second.place - first.place, first.distance(second)
        normal, share = chord * first.metric / length**2, 0.0
        for _ in range(3):
            share += float(normal @ (place - interpolate(first, second, share)[0]))
            if not -0.1 < share < 1.1:
                return False
        guess = interpolate(first, second, share)[0]
        if abs(share - 0.5) > 0.501 or first.length(place - guess) > 0.05 * length + 1e-6:
            return False
        try:
            found = self.correct(guess + chord * (normal @ (place - guess)), chord, first.metric)
        except ConvergenceError:
            return False
        return first.length(found - place) < max(50 * self.accuracy, 1e-6)

    @np.errstate(all="ignore")
    def correct(self, guess: Floats, normal: Floats, metric: Floats | None = None) -> Floats:
        """The zero of F in the hyperplane through a guess, by Newton's method with old factors."""
        if not len(self.floors):
            return guess
        place, scales, before = guess, self.scales(guess), np.inf
        row = normal * (self.metric(guess) if metric is None else metric)
        (solve, tangent), fresh = self._linearised(place), True
        for number in range(_MOST_CORRECTIONS):
            step = np.append(solve(self.family(place[-1]).residual(place[:-1])), 0.0)
            step -= tangent * (row @ step) / (row @ tangent)
            size = np.abs(step / scales).max()
            if size <= self.accuracy or before / 2 < size < _ROUNDING:
                return place + step
            if not fresh and not size < 0.1 * before:
                (solve, tangent), fresh = self._linearised(place), True
            elif size < (1 if number < _FREE_CORRECTIONS else before):
                place, before, fresh = place + step, size, False
            else:
                break
        raise ConvergenceError("Newton's method did not return to the branch")

    def _advance(self, point: Point, length: float) -> Point:
        place = point.place + length * point.tangent
        if 0 <= place[-1] <= 1:
            place = self.correct(place, point.tangent)
        if not 1e-9 < place[-1] < 1 - 1e-9 and abs(place[-1] - point.at) > 1e-9:
            end = float(place[-1] > 0.5)
            guess = point.place + (place - point.place) * (end - point.at) / (place[-1] - point.at)
            place = np.append(self.correct(np.append(guess[:-1], end), self.across)[:-1], end)
        still = np.append(point.state, place[-1])
        if not point.tangent[:-1].any() and point.length(place - still) < self.accuracy / 100:
            place = still  # t does not act on this state, whose spectra can then be kept too
        ahead, chord = self.point(place, point.tangent), place - point.place
        bend = max(point.bend(ahead.tangent), 2 * point.bend(chord), 2 * ahead.bend(chord))
        if not bend < _SHARPEST_BEND and not point.length(chord) < _CORNER:
            raise ConvergenceError("the branch bends too sharply")
        turns = point.pace * ahead.pace < 0
        shares = np.linspace(0, 1, 17) if turns else ()
        if any(abs(interpolate(point, ahead, share)[0][-1] - 0.5) > 0.5 + 1e-7 for share in shares):
            raise ConvergenceError("the branch turns outside the range")
        return ahead

    @np.errstate(all="ignore")
    def _linearised(self, place: Floats) -> tuple[Callable[[Floats], Floats], Floats]:
        """−J⁻¹, and the direction (dy/dt, 1)."""
        state, at = place[:-1], float(place[-1])
        if not len(state):
            return np.negative, self.across
        system, step = self.family(at), np.copysign(_DIFFERENCE, 0.5 - at)
        slope = (self.family(at + step).residual(state) - system.residual(state)) / step
        linearisation, shift = system.linearise(state), 0.0
        try:
            drift = linearisation.solve(slope, accuracy=1e-7)
        except SingularMatrixError:
            shift = 1e-12 * linearisation.enclosure.rate
            drift = linearisation.solve(slope, shift)
        if not np.isfinite(drift).all():
            raise ConvergenceError("the equations are not finite")
        return lambda right: linearisation.solve(right, shift, 1e-4), np.append(drift, 1.0)
