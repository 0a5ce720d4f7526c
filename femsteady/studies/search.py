"""The search for steady states: face by face from the smallest, from many starts, by many methods."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from femsteady.analysis.faces import Faces
from femsteady.analysis.hunting import per_capita_newton, projected_newton, relax
from femsteady.analysis.index import Verdict
from femsteady.analysis.system import Face
from femsteady.arrays import Floats
from femsteady.discrete.conservation import amounts, held_totals, onto_slice
from femsteady.discrete.system import DiscreteSystem
from femsteady.errors import ConvergenceError
from femsteady.studies.audit import BOUNDED, face_names, index_sum
from femsteady.studies.examination import Examined
from femsteady.studies.polishing import distance
from femsteady.studies.profiles import Profiles
from femsteady.studies.progress import announce
from femsteady.studies.settling import settle, undershoot
from femsteady.studies.starts import Starts

Method = Callable[[Floats], Floats]

FRUITLESS_STARTS = 24  # random ones in a row, at effort 1, after which a small face is left
MOST_FACES = 64
MOST_STATES = 40  # on one face, at effort 1
_PERSISTENCE = 4  # times as many starts while a face's indices do not balance
_SMALL = 400  # unknowns; larger systems get fewer starts
_NEUTRAL = 1e-7  # of the typical rate


class Search:
    """`inspect` sees each new state, and may end the search by raising."""

    def __init__(
        self,
        system: DiscreteSystem,
        effort: float,
        degree: int,
        inspect: Callable[[Examined], None],
    ) -> None:
        self.system, self.effort, self.degree, self.inspect = system, effort, degree, inspect
        self.faces, self.profiles = Faces(system), Profiles(system.discretisation)
        listed, self.every_face = self.faces.listed(round(MOST_FACES * max(effort, 1)))
        self.listed = [face for face in listed if self._is_feasible(face)]
        self.found: dict[Examined, list[Verdict]] = {}
        self.crowded: set[Face] = set()  # where there are more states than are kept
        self.continua: set[Face] = set()
        self.tried = 0

    def run(self, seeds: Sequence[tuple[DiscreteSystem, Floats]] = ()) -> None:
        """`seeds` are states known from another mesh or from nearby parameters."""
        for source, vector in seeds:
            system = self.system.restrict(source.face)
            self._try(system, system.transfer(source, vector), lambda start: start)
        for number, face in enumerate(self.listed):
            names = ", ".join(face_names(face, self.system.discretisation))
            announce(
                f"Searching for states with {names or 'no species'}", number / len(self.listed)
            )
            system = self.system.restrict(face)
            if len(system.unknowns):
                self._explore(system)
            else:
                self._keep(system, np.zeros(0))

    def states_on(self, face: Face) -> list[Examined]:
        return [state for state in self.found if state.system.face == face]

    def _explore(self, system: DiscreteSystem) -> None:
        face = system.face
        starts = Starts(system, self.profiles, [s for s in self.found if s.system.face < face])
        queue, visited = deque(starts.planned), 0
        patience = max(
            FRUITLESS_STARTS * self.effort * min(1, (_SMALL / len(system.unknowns)) ** 0.7), 3
        )
        fruitless = 0
        while face not in self.crowded | self.continua:
            for state in (known := self.states_on(face))[visited:]:
                starts.learn(state.vector)
                queue.extend(starts.around(state, known))
                visited, fruitless = visited + 1, 0
            methods = self._methods(system, starts.rate)
            if queue:
                start = queue.popleft()
                any(
                    self._try(system, start, method)
                    for method in methods[: 3 if len(system.unknowns) < 5000 or not known else 1]
                )
            elif fruitless < patience * (1 if self._is_balanced(face) else _PERSISTENCE):
                self._try(system, starts.random(known), methods[fruitless % len(methods)])
                fruitless += 1
            else:
                return

    def _methods(self, system: DiscreteSystem, rate: float) -> list[Method]:
        inside = [state.vector for state in self.states_on(system.face)]
        rim = [
            system.transfer(s.system, s.vector) for s in self.found if s.system.face < system.face
        ]
        return [
            partial(per_capita_newton, system),
            partial(projected_newton, system),
            partial(relax, system, rate=rate),
            partial(per_capita_newton, system, avoid=inside),
            partial(projected_newton, system, avoid=inside + rim),
            partial(projected_newton, system),
        ]

    def _try(self, system: DiscreteSystem, start: Floats, method: Method) -> bool:
        """Whether a start led to a new state."""
        self.tried += 1
        try:
            start = onto_slice(system, start)
            scales = system.unknowns.peaks(start) if len(start) else start
            return self._keep(*settle(system, method(start), self.faces, scales))
        except ConvergenceError:
            return False

    def _keep(self, system: DiscreteSystem, vector: Floats) -> bool:
        # Only a good mesh has a maximum principle; the polished state is judged strictly.
        slack = 0.05 if system.space.habitat.dimension else 1e-9
        known = self.states_on(system.face)
        if undershoot(system, vector) > slack or not self._is_on_slice(system, vector):
            return False
        if any(_coincide(system, vector, state.vector) for state in known):
            return False
        if len(known) >= MOST_STATES * max(self.effort, 1):
            self.crowded.add(system.face)
            return False
        state = Examined.of(system, vector, accuracy=1e-4)
        if _is_neutral(state) and sum(map(_is_neutral, known)) >= 2:
            self.continua.add(system.face)
            return False
        self.inspect(state)
        margin = _NEUTRAL * state.typical_rate
        self.found[state] = state.verdicts(
            [np.full(len(b.spectrum.values), margin) for b in state.blocks]
        )
        return True

    def _is_balanced(self, face: Face) -> bool:
        inside = [verdicts for state, verdicts in self.found.items() if state.system.face <= face]
        audited = self.degree == BOUNDED or face == self.system.face
        return not audited or index_sum(inside, face) in (None, self.degree)

    def _is_feasible(self, face: Face) -> bool:
        """Whether the face's species can make up each conserved total."""
        if not self.system.model.constraints:
            return True
        totals = held_totals(
            self.system.equations, np.isin(self.system.unknowns.units, list(face)) * 1.0
        )
        return bool(np.all((totals != 0) | (amounts(self.system.equations) == 0)))

    def _is_on_slice(self, system: DiscreteSystem, vector: Floats) -> bool:
        if not system.model.constraints:
            return True
        whole, equations = system.embed(vector), system.equations
        misses = np.abs(held_totals(equations, whole) - amounts(equations))
        return bool(np.all(misses <= 1e-6 * np.abs(whole).max() * system.space.measures.sum()))


def _coincide(system: DiscreteSystem, first: Floats, second: Floats) -> bool:
    """Two states born at a fold are close together, but their determinants differ in sign."""
    apart = distance(system, first, second)
    if not 1e-6 < apart < 1e-4:
        return apart <= 1e-6
    signs = {system.linearise(each).pencil.factor().determinant_sign() for each in (first, second)}
    return len(signs) == 1


def _is_neutral(state: Examined) -> bool:
    present = (block.spectrum.values for block in state.blocks if not block.absent)
    return any(np.abs(values).min() < _NEUTRAL * state.typical_rate for values in present)
