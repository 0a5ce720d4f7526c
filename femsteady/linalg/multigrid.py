"""A V-cycle for diffusion-dominated systems: smooth each species alone, couple them below."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsteady.arrays import Floats
from femsteady.linalg.krylov import Operator

_SMALLEST_LEVEL = 500


@dataclass(frozen=True, eq=False)
class Level:
    """A diffusion matrix, and the embedding of the next coarser level into its unknowns."""

    matrix: sparse.csr_array
    prolongation: sparse.csr_array
    degree: int  # of the Chebyshev smoother

    @cached_property
    def restriction(self) -> sparse.csc_array:
        return self.prolongation.T

    @cached_property
    def dampings(self) -> list[Floats]:
        """Jacobi weights at the Chebyshev points of the upper part of the spectrum."""
        diagonal = self.matrix.diagonal()
        highest = (abs(self.matrix) @ np.ones(len(diagonal)) / diagonal).max()
        lowest = highest / (2 + self.degree**2)
        angles = np.pi * (np.arange(self.degree) + 0.5) / self.degree
        roots = (highest + lowest) / 2 + (highest - lowest) / 2 * np.cos(angles)
        return [1 / (root * diagonal) for root in roots]

    def smooth(self, right: Floats, guess: Floats | None = None) -> Floats:
        dampings = iter(self.dampings)
        solution = next(dampings) * right if guess is None else guess
        for damping in dampings:
            defect = self.matrix @ solution
            defect -= right
            defect *= damping
            solution -= defect
        return solution


class Hierarchy:
    """Algebraic levels below a diffusion matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        from pyamg import ruge_stuben_solver

        found = ruge_stuben_solver(sparse.csr_matrix(matrix), max_coarse=_SMALLEST_LEVEL).levels
        self.matrices = [sparse.csr_array(level.A) for level in found]
        self.levels = [
            Level(own, sparse.csr_array(level.P), degree=2)
            for own, level in zip(self.matrices, found[:-1], strict=False)
        ]
        self._embeddings = [sparse.eye_array(matrix.shape[0], format="csr")]

    def depth_with(self, fewest: float) -> int:
        """How many levels down there are still so many unknowns."""
        return sum(matrix.shape[0] >= fewest for matrix in self.matrices[1:])

    def embedding(self, depth: int) -> sparse.csr_array:
        for level in self.levels[len(self._embeddings) - 1 : depth]:
            self._embeddings.append(self._embeddings[-1] @ level.prolongation)
        return self._embeddings[depth]


def cycle(levels: Sequence[Level], factors: Sequence[float], coarse: Operator) -> Operator:
    """An approximate inverse of an operator whose i-th block is led by factorᵢ × levelᵢ's matrix.

    `coarse` inverts the whole operator, coupling included, on the coarser level.
    """
    fine_cuts = np.cumsum([level.prolongation.shape[0] for level in levels])[:-1]
    coarse_cuts = np.cumsum([level.prolongation.shape[1] for level in levels])[:-1]

    def invert(right: Floats) -> Floats:
        parts = np.split(right, fine_cuts)
        guesses = [level.smooth(part) for level, part in zip(levels, parts, strict=True)]
        defects = [
            level.restriction @ (part - level.matrix @ guess)
            for level, part, guess in zip(levels, parts, guesses, strict=True)
        ]
        corrections = np.split(coarse(np.concatenate(defects)), coarse_cuts)
        blocks = zip(levels, factors, parts, guesses, corrections, strict=True)
        return np.concatenate(
            [
                level.smooth(part, guess + level.prolongation @ (factor * correction)) / factor
                for level, factor, part, guess, correction in blocks
            ]
        )

    return invert
