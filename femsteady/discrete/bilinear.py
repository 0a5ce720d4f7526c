"""The terms that are linear in the unknowns and assembled once: mass and plain diffusion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsteady.arrays import Floats
from femsteady.discrete.numbering import Numbering
from femsteady.discrete.quadrature import Coefficient
from femsteady.linalg.multigrid import Hierarchy


@dataclass(frozen=True, eq=False)
class Bilinear:
    """∫ c ∇φ·∇ψ if `stiffness`, and else ∫ c φ ψ."""

    test: Numbering
    trial: Numbering
    stiffness: bool
    coefficients: Sequence[Coefficient]  # c on each chunk

    @cached_property
    def local(self) -> Floats:
        """The matrix of each cell. Only direct solvers ask for it, so only they pay to keep it."""
        return self._local()

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return assemble(self._local(), self.test, self.trial)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.matrix)

    def action(self, local: Floats) -> Floats:
        """On a function given at the nodes of each cell, prescribed values included."""
        nodes = local.shape[1]
        return self.test.scatter(self._local().reshape(-1, nodes, nodes) @ local[..., None])

    def _local(self) -> Floats:
        space = self.test.space
        cells, nodes = space.shape
        axes = range(space.habitat.dimension) if self.stiffness else [None]
        local = np.empty((cells, nodes * nodes))
        for chunk, coefficient in zip(space.chunks, self.coefficients, strict=True):
            local[chunk.rows] = chunk.matrices((axis, axis, coefficient) for axis in axes)
        if self.stiffness and space.order > 2:
            # Rounding in the tables is the same in every cell, and would act as a reaction.
            local[:, :: nodes + 1] -= local.reshape(cells, nodes, nodes).sum(axis=2)
        return local


@dataclass(frozen=True)
class Term:
    """A multiple of a bilinear form, in the row and column of two species."""

    row: int
    column: int
    factor: float
    form: Bilinear


def assemble(local: Floats, test: Numbering, trial: Numbering) -> sparse.csr_array:
    """The matrix between the unknowns, as a sparse product: that sums without sorting."""
    nodes, count = test.slots.shape[1], test.slots.size
    index = np.int32 if count * nodes < 2**31 else np.int64
    columns = np.repeat(trial.slots.astype(index), nodes, axis=0)
    entries = local.reshape(columns.shape)
    beyond = columns >= trial.free
    entries[beyond], columns[beyond] = 0, 0
    starts = np.arange(0, entries.size + 1, nodes, dtype=index)
    by_node = sparse.csr_array((entries.ravel(), columns.ravel(), starts), (count, trial.free or 1))
    sums = sparse.csc_array(
        (np.ones(count), test.slots.ravel().astype(index), np.arange(count + 1, dtype=index)),
        (test.free + test.fixed + 1, count),
    ).tocsr()
    sums.resize((test.free, count))
    product = sums @ by_node
    product.resize((test.free, trial.free))
    return product
