"""From error indicators to a finer mesh.

Halving a cell divides its error by 2ᵖ at order p, but by only 2ᵅ at a singular corner. So the
halvings that each cell needs are foreseen, and many are made between two solves.
"""

from functools import cached_property

import numpy as np

from femsteady.arrays import Floats, Indices
from femsteady.discrete.corners import corner_exponents
from femsteady.discrete.discretisation import Discretisation
from femsteady.domains.mesh import Mesh
from femsteady.domains.refinement import refine

_AIM = 0.4  # of the tolerance, since the forecast is rough
_MOST_HALVINGS = {1: 3, 2: 2}
_MOST_AT_A_CORNER = 10


class Marking:
    """The number of times that each cell is to be halved."""

    def __init__(self, discretisation: Discretisation) -> None:
        mesh = discretisation.space.habitat
        assert isinstance(mesh, Mesh)
        self.discretisation, self.mesh = discretisation, mesh
        self.halvings = np.zeros(mesh.size, int)

    @cached_property
    def exponents(self) -> Floats:
        return corner_exponents(self.discretisation)

    @cached_property
    def _rates(self) -> Floats:
        return np.minimum(
            self.exponents[self.mesh.cells].min(axis=1), self.discretisation.space.order
        )

    @cached_property
    def _most(self) -> Indices:
        singular = self._rates < self.discretisation.space.order
        return np.where(singular, _MOST_AT_A_CORNER, _MOST_HALVINGS[self.mesh.dimension])

    def __bool__(self) -> bool:
        return bool(self.halvings.any())

    def reduce_sum(self, shares: Floats, excess: float) -> None:
        """An error is `excess` times too large, and is the sum of these squared indicators."""
        if not shares.any():
            return self.everywhere()
        logarithms = np.log2(np.maximum(shares / shares.max(), 1e-300))
        target, low, high = _AIM * shares.sum() / excess, -100.0, 0.0
        for _ in range(20):
            threshold = (low + high) / 2
            halvings = np.ceil(np.maximum(logarithms - threshold, 0) / (2 * self._rates))
            enough = shares @ 0.25 ** (halvings * self._rates) <= target
            low, high = (threshold, high) if enough else (low, threshold)
        # Far from the tolerance the indicators are a poor guide to the smaller shares.
        return self._ask((logarithms - max(low, -24.0)) / (2 * self._rates))

    def reduce_each(self, excess: Floats, power: int = 1) -> None:
        """Each cell's error, or this power of it, is so many times too large."""
        logarithms = np.log2(np.maximum(excess, 1e-300) / _AIM)
        self._ask(np.where(excess > 1, logarithms / (power * self._rates), 0))

    def halve(self, halvings: Floats) -> None:
        """Whole cells, whether they lie at a corner or not."""
        self._ask(np.minimum(halvings, _MOST_HALVINGS[self.mesh.dimension]))

    def everywhere(self) -> None:
        self._ask(np.ones(self.mesh.size))

    def _ask(self, halvings: Floats) -> None:
        self.halvings = np.maximum(
            self.halvings, np.clip(np.ceil(halvings), 0, self._most).astype(int)
        )

    def refined(self, most_cells: float) -> Mesh | None:
        """The finer mesh, as far as the limit allows; None if it allows nothing worth a solve."""
        mesh, halvings = self.mesh, self.halvings
        graded = self._rates < self.discretisation.space.order
        corners = np.flatnonzero(self.exponents < self.discretisation.space.order)
        while (marked := (halvings > 0) & (mesh.diameters > 1e3 * mesh.rounding)).any():
            finer = refine(mesh, marked)
            if finer.size > most_cells or finer.parent is None:
                break
            mesh, halvings, graded = (
                finer,
                halvings[finer.parent.cells] - 1,
                graded[finer.parent.cells],
            )
            halvings[graded & ~np.isin(mesh.cells, corners).any(axis=1)] = 0
        return None if mesh is self.mesh else mesh
