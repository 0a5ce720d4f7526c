"""States on the mesh of the answer: Newton's method at two orders, and their comparison."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femsteady.analysis.newton import TOLERANCE, newton
from femsteady.arrays import Floats
from femsteady.discrete.adaptivity.marking import Marking
from femsteady.discrete.system import DiscreteSystem
from femsteady.discrete.validity.positivity import hollow
from femsteady.domains.mesh import Mesh
from femsteady.domains.sites import Habitat
from femsteady.errors import ConvergenceError
from femsteady.problem.problem import Problem
from femsteady.studies.accuracy import refine_to_tolerance, resolve_modes, safety_factor
from femsteady.studies.judging.estimate import Estimate, Standard
from femsteady.studies.judging.examination import Examined
from femsteady.studies.progress import announce
from femsteady.studies.systems import order_of, system_of

Rough = tuple[DiscreteSystem, Floats]  # a state on its own face, on any discretisation
SAME = 1e-6  # states nearer than this, relative to their maxima, count as one
_CHEAP_MESH = 1500  # cells; up to here a state that fails is worth a finer mesh of its own
_COLLAPSED = 1e-9  # of its former maximum; then a species has left the state


@dataclass(frozen=True, eq=False)
class Polished:
    """All the states on one mesh."""

    problem: Problem
    system: DiscreteSystem
    estimates: list[Estimate]
    stubborn: list[Rough]  # for which Newton's method failed here
    count: int = 1  # of the rightmost eigenvalues that are asked for
    patience: int = 2  # how many more meshes the stubborn ones are tried on
    last_blur: float = np.inf  # the most halvings that the modes needed on the mesh before

    @cached_property
    def error(self) -> float:
        return max((estimate.error for estimate in self.estimates), default=0.0)

    @cached_property
    def _blurred(self) -> Floats:
        size = self.system.space.habitat.size
        return np.max([np.zeros(size), *(estimate.blurred for estimate in self.estimates)], axis=0)

    def mark(self, marking: Marking) -> None:
        for estimate in self.estimates:
            estimate.mark(marking)
        # At a singular coefficient, such as the 1/x of a radial problem, halving gains nothing.
        if self._blurred.max() < self.last_blur - 0.5:
            resolve_modes(self.problem, marking, self._blurred)
        if self.stubborn and self.patience and marking.mesh.size < _CHEAP_MESH:
            marking.everywhere()

    def on(self, mesh: Mesh) -> Polished:
        states = [(e.reference.system, e.reference.vector) for e in self.estimates]
        retried = self.stubborn if self.patience else []
        guides = [estimate.reference for estimate in self.estimates]
        finer = polish(self.problem, mesh, states + retried, self.count, guides)
        return replace(
            finer,
            stubborn=finer.stubborn + ([] if self.patience else self.stubborn),
            patience=max(self.patience - bool(retried), 0),
            last_blur=self._blurred.max() or np.inf,
        )


def polish_to_tolerance(
    problem: Problem, habitat: Habitat, states: Sequence[Rough], count: int = 1
) -> tuple[Polished, tuple[str, ...]]:
    return refine_to_tolerance(problem, polish(problem, habitat, states, count), Polished.on)


def polish(
    problem: Problem,
    habitat: Habitat,
    states: Sequence[Rough],
    count: int = 1,
    guides: Sequence[Examined] = (),
) -> Polished:
    """`guides` are the first of the states on an earlier mesh, whose modes serve as guesses."""
    system, accuracy = system_of(problem, habitat), max(problem.tolerance / 300, 1e-13)
    finer = system_of(problem, habitat, order_of(problem) + 1) if problem.accuracy.adapt else None
    kept: list[Examined] = []
    references, stubborn, places = [], [], "cells" if habitat.dimension else "patches"
    for number, rough in enumerate(states):
        announce(f"Judging the states on {habitat.size} {places}", number / len(states))
        try:
            face, state = carry_over(*rough, system, accuracy)
        except ConvergenceError:
            stubborn.append(rough)
            continue
        known = (distance(face, own.vector, state) for own in kept if own.system.face == face.face)
        if min(known, default=1) > max(SAME, 10 * accuracy) and _is_sound(rough, face, state):
            guide = guides[number] if number < len(guides) else None
            kept.append(Examined.of(face, state, accuracy, count, guide))
            references.append(_reference(kept[-1], finer, accuracy, count))
    rate = float(np.median([own.typical_rate for own in kept if own.typical_rate] or [1.0]))
    standard = Standard(problem.tolerance, rate, safety_factor(system), count)
    estimates = [Estimate(*pair, standard) for pair in zip(kept, references, strict=True)]
    return Polished(problem, system, estimates, stubborn, count)


def carry_over(
    source: DiscreteSystem, vector: Floats, target: DiscreteSystem, accuracy: float
) -> Rough:
    """The same state on another discretisation. Only in 2D is a last step worth saving."""
    face, choose = target.restrict(source.face), max if target.model.dimension == 2 else min
    return face, newton(face, face.transfer(source, vector), choose(accuracy, TOLERANCE))


def distance(system: DiscreteSystem, first: Floats, second: Floats) -> float:
    """The largest difference, relative to each species' maximum."""
    if not len(first):
        return 0.0
    return float(
        np.abs((first - second) / system.unknowns.scales(np.abs(first) + np.abs(second))).max()
    )


def _reference(
    own: Examined, finer: DiscreteSystem | None, accuracy: float, count: int
) -> Examined:
    if finer is None:
        return own
    vector = own.vector
    if finer.discretisation is own.system.discretisation:
        # A network has no next order. Solving again from nearby shows what rounding does.
        vector = vector * (1 + 1e-6 * np.random.default_rng(0).uniform(-1, 1, len(vector)))
    try:
        return Examined.of(*carry_over(own.system, vector, finer, accuracy), accuracy, count, own)
    except ConvergenceError:
        return own


def _is_sound(rough: Rough, face: DiscreteSystem, state: Floats) -> bool:
    """Whether the state is still one of its face: no density has vanished or turned negative."""
    before = rough[0].selection.split(rough[1])
    for block, part in face.selection.split(state).items():
        floor = max(_COLLAPSED * before[block].max(initial=0), -part.min(initial=0))
        if len(part) and not face.model.species[block].signed and part.max() <= floor:
            return False
    return hollow(face, state) is None
