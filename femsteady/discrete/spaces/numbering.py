"""Where one species' unknowns sit among the nodes of the cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsteady.arrays import Floats, Indices, Mask, Numbers
from femsteady.discrete.spaces.space import Space


@dataclass(frozen=True, eq=False)
class Numbering:
    """Each node has a *slot*: the unknowns come first, then the prescribed values, then a zero
    for the nodes outside the species' habitat.
    """

    space: Space
    slots: Indices  # (cells, nodes)
    free: int
    fixed: int
    home: Mask  # the cells of the habitat

    @classmethod
    def of(cls, space: Space, nodes: Indices, home: Mask, prescribed: Indices) -> Numbering:
        """`nodes` numbers the nodes of each cell; `prescribed` lists some of those numbers."""
        used, fixed = np.zeros((2, nodes.max() + 1), bool)
        everywhere = home.all()
        used[nodes if everywhere else nodes[home]] = True
        fixed[prescribed] = True
        free = used & ~fixed
        count, others = int(free.sum()), int(fixed.sum())
        slots = np.where(free, np.cumsum(free), count + np.cumsum(fixed))[nodes] - 1
        if not everywhere:
            slots[~home] = count + others
        return cls(space, slots, count, others, home)

    @cached_property
    def owners(self) -> Indices:
        """For each unknown, one of its places in the flattened local array."""
        owners = np.empty(self.free + self.fixed + 1, np.intp)
        owners[self.slots.ravel()] = np.arange(self.slots.size)
        return owners[: self.free]

    @property
    def cells(self) -> Indices:
        """For each unknown, a cell that holds it."""
        return self.owners // self.slots.shape[1]

    @cached_property
    def weights(self) -> Floats:
        """The share of the habitat that each unknown stands for."""
        shares = self.scatter(np.broadcast_to(self.space.measures[:, None], self.slots.shape))
        return shares / (shares.sum() or 1.0)

    def gather(self, unknowns: Numbers, prescribed: Floats | None = None) -> Numbers:
        """The values at the nodes of each cell."""
        rest = np.zeros(self.fixed + 1) if prescribed is None else prescribed
        return np.concatenate([unknowns, rest]).take(self.slots)

    def scatter(self, local: Floats) -> Numbers:
        """For each unknown, the sum over the nodes that share it."""
        return np.bincount(self.slots.ravel(), local.ravel(), self.free)[: self.free]

    def pick(self, local: Numbers) -> Numbers:
        """The unknowns of a function that is given at the nodes of each cell."""
        return np.broadcast_to(local, self.slots.shape).ravel()[self.owners]
