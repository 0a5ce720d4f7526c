"""Where the search sets out from, on one face. Starts are vectors of that face."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from femsteady.arrays import Floats
from femsteady.discrete.system import DiscreteSystem
from femsteady.studies.amplitudes import telling_amplitudes
from femsteady.studies.examination import Examined
from femsteady.studies.profiles import Profiles

_MOST_BASES = 8


class Starts:
    def __init__(self, system: DiscreteSystem, profiles: Profiles, rim: Sequence[Examined]) -> None:
        """`rim` holds the states found on smaller faces."""
        self.system, self.profiles, self.rim = system, profiles, rim
        self.generator = np.random.default_rng(len(system.face))
        self.rate = float(np.median([state.typical_rate for state in rim])) if rim else 0.0
        self.sizes: dict[int, list[float]] = {block: [] for block in system.selection.species}
        for state in rim:
            self.learn(self.placed(state))
        nearest = sorted(rim, key=lambda state: (-len(state.system.face), -state.growth_rate))
        self.planned = [
            start for state in nearest[:_MOST_BASES] for start in self._invasions(state)
        ]
        self.planned += self._level()
        self.rate = self.rate or system.linearise(self.planned[0]).enclosure.rate

    def placed(self, state: Examined) -> Floats:
        return self.system.transfer(state.system, state.vector)

    def learn(self, vector: Floats) -> None:
        """Remember the sizes that the species have in a state."""
        for block, part in self.system.selection.split(vector).items():
            self.sizes[block] += [float(np.abs(part).max())] if part.any() else []

    def _invasions(self, state: Examined) -> Iterator[Floats]:
        """A state of a smaller face, with the missing species added in the shape they grow in."""
        system, base, options = self.system, self.placed(state), []
        for block in state.blocks:
            if block.absent and block.units <= system.face:
                mode = np.abs(system.transfer(system.restrict(block.units), block.spectrum.mode(0)))
                shape = np.where(np.isin(system.unknowns.units, list(block.units)), mode + 1e-6, 0)
                amplitudes = telling_amplitudes(system, base, shape, self.rate)
                options.append([amplitude * shape for amplitude in amplitudes])
                for addition in options[-1]:
                    self.learn(addition)
        for rank in range(max(map(len, options), default=0)):
            yield base + sum(each[min(rank, len(each) - 1)] for each in options)

    def _level(self) -> list[Floats]:
        """Every species spread over its habitat, at its smallest and at its largest size."""
        system, envelope = self.system, self.system.extract(self.profiles.envelope)
        species, unsized = (
            system.unknowns.species,
            [b for b, sizes in self.sizes.items() if not sizes],
        )
        for block in unsized * 2:
            base = np.where(species == block, 0, self._spread(max) * envelope)
            self.sizes[block] = telling_amplitudes(
                system, base, envelope * (species == block), self.rate or np.inf
            )
        signs = [
            1.0,
            np.where(system.unknowns.signed, 0.0, 1.0),
            np.where(system.unknowns.signed, -1.0, 1.0),
        ]
        choices = product((max, min), signs if system.unknowns.signed.any() else signs[:1])
        return [sign * self._spread(choose) * np.sqrt(envelope) for choose, sign in choices]

    def _spread(self, choose: object) -> Floats:
        assert callable(choose)
        sizes = np.ones(len(self.system.model.species))
        for block, known in self.sizes.items():
            sizes[block] = choose(known or [1.0])
        return sizes[self.system.unknowns.species]

    def random(self, known: Sequence[Examined]) -> Floats:
        """Some species from a known state, and the others in random shapes and sizes."""
        system, generator, profiles = self.system, self.generator, self.profiles
        bases = [*self.rim, *known]
        start = np.zeros(len(system.unknowns))
        if bases and generator.random() < 0.5:
            start = self.placed(bases[generator.integers(len(bases))]).copy()
        envelope = profiles.envelope ** generator.uniform(0.2, 1)
        redrawn = generator.choice(system.selection.species)
        for block, part in system.selection.split(start).items():
            if block == redrawn or not part.all():
                shape = generator.choice(
                    [profiles.bump, profiles.ripple, np.ones_like], p=[0.4, 0.4, 0.2]
                )
                profile = envelope if shape is np.ones_like else envelope * shape(generator)
                size = generator.choice(self.sizes[block]) * np.exp(generator.normal(0, 1))
                size *= generator.choice([-1, 1]) if system.model.species[block].signed else 1
                part[:] = size * system.selection.split(system.extract(profile))[block]
        return start

    def around(self, state: Examined, known: Sequence[Examined]) -> Iterator[Floats]:
        """Where the relatives of a new state may be: its mirror images, along its unstable modes,
        and halfway to each stable state."""
        system, vector = self.system, state.vector
        whole = system.embed(vector)
        for mirror in self.profiles.mirrors:
            image = system.extract(whole[mirror])
            if np.abs((image - vector) / system.unknowns.scales(vector)).max() > 0.05:
                yield image
        for block in state.blocks:
            rates = block.spectrum.values.real
            for number in (
                np.flatnonzero((rates > 0) & (block.spectrum.values.imag >= 0))[:4]
                if not block.absent
                else ()
            ):
                mode = system.transfer(
                    system.restrict(block.units), block.spectrum.mode(number).real
                )
                mode = mode / np.abs(mode / system.unknowns.scales(vector)).max()
                yield from (self._inside(vector, vector + step * mode) for step in (0.4, -0.4))
        stable = [
            other for other in (*self.rim, *known) if other is not state and other.growth_rate < 0
        ]
        for other in stable[:_MOST_BASES] if state.growth_rate < 0 else ():
            yield (vector + self.placed(other)) / 2

    def _inside(self, vector: Floats, moved: Floats) -> Floats:
        return np.where(self.system.unknowns.signed, moved, np.maximum(moved, vector / 20))
