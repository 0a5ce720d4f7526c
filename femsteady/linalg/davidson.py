"""Block Davidson: improves good guesses of the rightmost eigenvectors without a factorisation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femsteady.arrays import Floats
from femsteady.linalg.eigenpairs import Eigenpairs
from femsteady.linalg.krylov import Operator

_MOST_ROUNDS = 40
_BLOCKS_KEPT = 6


@dataclass(frozen=True)
class Davidson:
    """For J x = σ M x, given J, M and an approximate inverse of sM − J as functions.

    With r a unit vector's residual and t its preconditioned residual, the eigenvalue is off by
    about |t·r| + skewness·‖t‖, where `skewness` bounds the part of J that is not symmetric.
    """

    apply: Operator
    mass: Operator
    precondition: Operator
    skewness: float

    def improve(self, guesses: Floats, wanted: int, error: float) -> Eigenpairs | None:
        """As many pairs as guesses, the first `wanted` within `error`; None if it stalls."""
        capacity = (_BLOCKS_KEPT + 1) * (len(guesses) + 1)
        space = _Subspace(self.apply, self.mass, capacity, guesses.shape[1])
        space.extend(guesses)
        for done in range(_MOST_ROUNDS):
            ritz = space.ritz_pairs().first(len(guesses))
            # Even good guesses are corrected once, so that the change shows how good they were.
            corrections = self._corrections(space, ritz.first(wanted), error if done else 0.0)
            if not len(corrections):
                return Eigenpairs(ritz.values, ritz.vectors @ space.basis)
            if space.count + len(corrections) > capacity:
                space.shrink(ritz.real_basis())
            if not space.extend(corrections) and done:
                return None
        return None

    def _corrections(self, space: "_Subspace", ritz: Eigenpairs, error: float) -> Floats:
        """The preconditioned residuals of the pairs that have not converged."""
        residuals = space.residuals(ritz)
        corrections = np.array([self.precondition(row) for row in residuals])
        energies = np.abs(np.einsum("kn,kn->k", corrections, residuals)) / space.masses(ritz)
        lengths = np.linalg.norm(corrections, axis=1) / np.linalg.norm(ritz.vectors, axis=1)
        return corrections[~(energies + self.skewness * lengths <= error)]


class _Subspace:
    """Orthonormal rows V, with JV, MV and the projections of J and M onto them."""

    def __init__(self, apply: Operator, mass: Operator, capacity: int, size: int) -> None:
        self.operators = (apply, mass)
        self.capacity, self.count = capacity, 0
        self.rows = np.empty((3, capacity, size))
        self.projections = np.zeros((2, capacity, capacity))

    @property
    def basis(self) -> Floats:
        return self.rows[0, : self.count]

    def extend(self, vectors: Floats) -> int:
        """Add the new directions among these, and say how many there were."""
        if not np.isfinite(vectors.sum()):
            return 0
        for _ in range(2):
            vectors = _orthonormal(vectors - (vectors @ self.basis.T) @ self.basis)
        new = slice(self.count, self.count + len(vectors))
        self.rows[0, new], self.count = vectors, new.stop
        for operator, images, projection in zip(
            self.operators, self.rows[1:], self.projections, strict=True
        ):
            for row, vector in enumerate(vectors, new.start):
                images[row] = operator(vector)
            projection[: new.stop, new] = self.basis @ images[new].T
            projection[new, : new.start] = vectors @ images[: new.start].T
        return len(vectors)

    def shrink(self, coordinates: Floats) -> None:
        kept, old = _orthonormal(coordinates), self.count
        self.count = new = len(kept)
        self.rows[:, :new] = kept @ self.rows[:, :old]
        self.projections[:, :new, :new] = kept @ self.projections[:, :old, :old] @ kept.T

    def ritz_pairs(self) -> Eigenpairs:
        """With their vectors as coordinates in the basis."""
        values, vectors = linalg.eig(*self.projections[:, : self.count, : self.count])
        upper = np.flatnonzero(values.imag > 0)
        values[upper + 1] = values[upper].conj()  # LAPACK's pairs differ by rounding
        return Eigenpairs(values, vectors.T).descending()

    def residuals(self, ritz: Eigenpairs) -> Floats:
        stretched = Eigenpairs(ritz.values, ritz.values[:, None] * ritz.vectors)
        images, masses = self.rows[1:, : self.count]
        return ritz.real_basis() @ images - stretched.real_basis() @ masses

    def masses(self, ritz: Eigenpairs) -> Floats:
        mass = self.projections[1, : self.count, : self.count]
        return np.abs(np.einsum("ki,ij,kj->k", ritz.vectors.conj(), mass, ritz.vectors))


def _orthonormal(vectors: Floats) -> Floats:
    """Orthonormal rows that span these, without the directions lost to rounding."""
    gram = vectors @ vectors.T
    lengths = np.sqrt(gram.diagonal()) + np.finfo(float).tiny ** 0.5
    weights, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = weights > 1e-12
    return (directions[:, kept] / np.sqrt(weights[kept]) / lengths[:, None]).T @ vectors
