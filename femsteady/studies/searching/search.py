"""The search for steady states on one discretisation: face by face, from the smallest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from femsteady.analysis.faces import Faces
from femsteady.analysis.spectra.index import Verdict
from femsteady.analysis.system import Face
from femsteady.discrete.assembly.selection import face_names
from femsteady.discrete.system import DiscreteSystem
from femsteady.discrete.validity.conservation import amounts, held_totals
from femsteady.errors import ConvergenceError
from femsteady.studies.judging.audit import BOUNDED
from femsteady.studies.judging.examination import Examined
from femsteady.studies.judging.polishing import Rough
from femsteady.studies.progress import announce
from femsteady.studies.searching.catalogue import Catalogue
from femsteady.studies.searching.exploration import Exploration
from femsteady.studies.searching.settling import settle

MOST_FACES = 64  # at effort 1
_MANY_UNITS = 24  # beyond which a state costs more to examine, and fewer faces are searched
_MOST_PASSES = 3


class Search:
    """`inspect` sees each new state, and may end the search by raising."""

    def __init__(
        self,
        system: DiscreteSystem,
        effort: float,
        degree: int | None,
        inspect: Callable[[Examined], None] | None = None,
    ) -> None:
        self.system, self.degree, self.faces = system, degree, Faces(system)
        most = MOST_FACES * max(effort, 1) * min(_MANY_UNITS / len(system.face), 1)
        listed, self.every_face = self.faces.listed(max(round(most), 8))
        self.listed = [face for face in listed if self._is_feasible(face)]
        self.catalogue = Catalogue(self.faces, set(self.listed), effort, inspect)

    @property
    def found(self) -> dict[Examined, list[Verdict]]:
        return self.catalogue.found

    def run(self, seeds: Sequence[Rough] = ()) -> None:
        """`seeds` are states known from another mesh or from nearby parameters."""
        for seed in seeds:
            self._plant(seed)
        explorations: dict[Face, Exploration] = {}
        # A state that turns up after its face was left opens new leads there and above.
        for _ in range(_MOST_PASSES):
            for number, face in enumerate(self.listed):
                self._announce(face, number / len(self.listed))
                system = self.system.restrict(face)
                if not len(system.unknowns):
                    self.catalogue.add(system, np.zeros(0))
                    continue
                if face not in explorations:
                    explorations[face] = Exploration(system, self.catalogue, self._degree_of(face))
                explorations[face].run()

    def _plant(self, seed: Rough) -> None:
        source, vector = seed
        # At a dispersal rate of zero, or on another network, the units are other ones.
        if source.discretisation.whole != self.system.face or not len(vector):
            return
        system = self.system.restrict(self.faces.closure(source.face | self.faces.smallest))
        with suppress(ConvergenceError):
            start = system.transfer(source, vector)
            self.catalogue.add(*settle(system, start, self.faces, system.unknowns.peaks(start)))

    def _announce(self, face: Face, share: float) -> None:
        names = ", ".join(face_names(face, self.system.discretisation))
        announce(f"Searching for states with {names}" if names else "Starting the search", share)

    def _degree_of(self, face: Face) -> int | None:
        """What the indices on a face must sum to; None if the states found cannot show it."""
        audited = self.degree == BOUNDED or face == self.system.face
        return self.degree if audited and self.every_face else None

    def _is_feasible(self, face: Face) -> bool:
        """Whether the face's species can make up each conserved total."""
        if not self.system.model.constraints:
            return True
        inside = np.isin(self.system.unknowns.units, list(face))
        totals = held_totals(self.system.equations, inside * 1.0)
        return bool(np.all((totals != 0) | (amounts(self.system.equations) == 0)))
