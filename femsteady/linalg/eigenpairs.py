"""Eigenvalues of a real pencil with their vectors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsteady.arrays import Floats, Indices, Mask, Numbers


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    values: Numbers
    vectors: Numbers  # one in each row

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | Mask | Indices) -> Eigenpairs:
        return Eigenpairs(self.values[which], self.vectors[which])

    def descending(self) -> Eigenpairs:
        """By real part, and the upper of a conjugate pair first."""
        return self[np.lexsort((-self.values.imag, -self.values.real))]

    def first(self, count: int) -> Eigenpairs:
        """The first `count`, and one more where that would part a conjugate pair."""
        return self[: count + int(count < len(self) and self.values[count - 1].imag > 0)]

    def real_basis(self) -> Floats:
        """Real rows that span the same space, if conjugates come in pairs."""
        return np.where(self.values.imag[:, None] < 0, self.vectors.imag, self.vectors.real)


def joined(parts: Sequence[Eigenpairs]) -> Eigenpairs:
    values = np.concatenate([part.values for part in parts])
    return Eigenpairs(values, np.concatenate([part.vectors for part in parts])).descending()


def with_conjugates(pairs: Eigenpairs, noise: float) -> Eigenpairs:
    """Those on or above the real axis and their mirror images; within `noise`, a value is real."""
    upper, real = pairs[pairs.values.imag > noise], pairs[np.abs(pairs.values.imag) <= noise]
    # Rounding may split a double real eigenvalue into a pair; both real directions are kept.
    turned = real.vectors / _phases(real.vectors)
    twin = (real.values.imag < 0) & np.isin(real.values.conj(), real.values)
    vectors = np.where(twin[:, None], turned.imag, turned.real)
    lower = Eigenpairs(upper.values.conj(), upper.vectors.conj())
    return joined([Eigenpairs(real.values.real + 0j, vectors), upper, lower])


def _phases(vectors: Numbers) -> Numbers:
    peaks = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    return peaks / np.abs(peaks)
