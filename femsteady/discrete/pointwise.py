"""The coefficients of a linearised system at the quadrature points, as rates.

For species i and j, with Sᵢ the storage, the system is

    Sᵢ ∂ₜzᵢ = div(Dᵢⱼ ∇zⱼ − cᵢⱼ zⱼ) + bᵢⱼ·∇zⱼ + Rᵢⱼ zⱼ,

and each coefficient is divided by √(Sᵢ Sⱼ). Arrays have the shape (cells, points).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsteady.arrays import Floats
from femsteady.discrete.forms import Channel, Coupling
from femsteady.discrete.integral import Pair, Slopes
from femsteady.discrete.quadrature import Coefficient
from femsteady.discrete.selection import Selection
from femsteady.discrete.space import Space
from femsteady.discrete.tangent import Tangent


@dataclass(frozen=True, eq=False)
class Pointwise:
    tangent: Tangent
    selection: Selection

    @property
    def space(self) -> Space:
        return self.selection.discretisation.space

    @cached_property
    def weights(self) -> Floats:
        """The measure that each point stands for."""
        return self._joined(chunk.volume * chunk.rule.weights for chunk in self.space.chunks)

    @cached_property
    def slopes(self) -> list[Slopes]:
        """Without the terms that restore a total: on the slice they change no eigenvalue."""
        restoring = self.selection.discretisation.forms.restoring
        return [slopes for slopes in self.tangent.slopes if slopes.form is not restoring]

    @cached_property
    def storage(self) -> dict[int, Floats]:
        terms = (term for term in self.tangent.equations.storage if term.row == term.column)
        return {term.row: abs(term.factor) * self._joined(term.form.coefficients) for term in terms}

    @cached_property
    def coefficients(self) -> dict[Coupling, Floats]:
        """Each test and trial channel's coefficient in the weak form."""
        blocks, shape = self.selection.blocks, self.weights.shape
        found: dict[Coupling, Floats] = {}
        for slopes in self.slopes:
            for coupling, slope in slopes.entries if slopes.chunk.rule.facet is None else ():
                if coupling[0].block in blocks and coupling[1].block in blocks:
                    found.setdefault(coupling, np.zeros(shape))[slopes.chunk.rows] += slope
        for block, term in self.tangent.equations.diffusion.items():
            for axis in range(self.space.habitat.dimension) if block in blocks else ():
                coupling = (Channel(block, axis), Channel(block, axis))
                diffusivity = term.factor * self._joined(term.form.coefficients)
                found[coupling] = found.get(coupling, 0) - diffusivity
        return {coupling: self._as_rate(coupling, array) for coupling, array in found.items()}

    def _as_rate(self, coupling: Coupling, array: Floats) -> Floats:
        first, second = coupling[0].block, coupling[1].block
        inside = self.selection.cells(first) & self.selection.cells(second)
        with np.errstate(all="ignore"):
            rate = array / np.sqrt(self.storage.get(first, 1.0) * self.storage.get(second, 1.0))
        return np.where(inside[:, None], rate, 0.0)

    @cached_property
    def reaction(self) -> dict[Pair, Floats]:
        species = self.selection.species
        return {
            (test.block, trial.block): array
            for (test, trial), array in self.coefficients.items()
            if test.axis is trial.axis is None and test.block in species and trial.block in species
        }

    @cached_property
    def diffusion(self) -> dict[int, Floats]:
        """The least eigenvalue of Dᵢᵢ's symmetric part, for each species that has one."""
        least = {}
        for block in self.selection.species:
            if any(self._entry(block, axis, axis) is not None for axis in (0, 1)):
                xx, yy, xy, yx = (
                    0.0 if (entry := self._entry(block, *axes)) is None else -entry
                    for axes in ((0, 0), (1, 1), (0, 1), (1, 0))
                )
                planar = (xx + yy) / 2 - np.hypot(xx - yy, xy + yx) / 2
                least[block] = np.asarray(planar if self.space.habitat.dimension == 2 else xx)
        return least

    def _entry(self, block: int, test: int | None, trial: int | None) -> Floats | None:
        return self.coefficients.get((Channel(block, test), Channel(block, trial)))

    def velocity(self, block: int) -> Floats:
        """The part of a species' own drift that is not symmetric: (axes, cells, points)."""
        velocity = np.zeros((self.space.habitat.dimension, *self.weights.shape))
        for axis, component in enumerate(velocity):
            for sign, axes in ((1, (None, axis)), (-1, (axis, None))):
                if (entry := self._entry(block, *axes)) is not None:
                    component += sign * entry
        return velocity

    def sizes(self, test_gradient: bool, trial_gradient: bool) -> dict[Pair, Floats]:
        """For each pair of blocks, the size of its coefficients with these derivatives."""
        squares: dict[Pair, Floats] = {}
        for (test, trial), array in self.coefficients.items():
            if (test.axis is not None, trial.axis is not None) == (test_gradient, trial_gradient):
                pair = (test.block, trial.block)
                squares[pair] = squares.get(pair, 0) + array**2
        return {pair: np.sqrt(square) for pair, square in squares.items()}

    def mean(self, array: Floats) -> float:
        """Over the cells in which the selection lives."""
        inside = np.any([self.selection.cells(block) for block in self.selection.species], axis=0)
        return float((array * self.weights).sum() / self.weights[inside].sum())

    def _joined(self, parts: Iterable[Coefficient]) -> Floats:
        chunks = self.space.chunks
        shapes = ((len(chunk.cells), len(chunk.rule.weights)) for chunk in chunks)
        return np.concatenate([np.broadcast_to(p, s) for p, s in zip(parts, shapes, strict=True)])
