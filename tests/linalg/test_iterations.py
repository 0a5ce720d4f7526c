import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from femsteady.linalg.davidson import Davidson
from femsteady.linalg.krylov import gmres
from femsteady.linalg.multigrid import Hierarchy, cycle


def laplacian(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(line, line))


@pytest.mark.parametrize("side", [40, 120])
def test_the_cycle_makes_the_iterations_independent_of_the_size(side):
    matrix, calls = laplacian(side), []
    hierarchy = Hierarchy(matrix)
    invert = splu(3 * hierarchy.matrices[-1].tocsc()).solve
    for level in reversed(hierarchy.levels):
        invert = cycle([level], [3.0], invert)
    right = np.random.default_rng(0).normal(size=side**2)
    solution = gmres(lambda x: calls.append(1) or 3 * (matrix @ x), right, invert, 1e-8)
    assert np.linalg.norm(3 * (matrix @ solution) - right) <= 1e-8 * np.linalg.norm(right)
    assert len(calls) <= 10


def test_gmres_gives_up_early_when_it_would_be_slow():
    matrix, calls = laplacian(100), []
    right = np.ones(matrix.shape[0])
    assert gmres(lambda x: calls.append(1) or matrix @ x, right, np.copy, 1e-10) is None
    assert len(calls) <= 8


def test_davidson_finds_complex_pairs_from_rough_guesses():
    side = 12
    turning = sparse.kron(np.array([[0, -2.0], [2.0, 0]]), sparse.eye_array(side**2))
    matrix = sparse.csr_array(turning - sparse.block_diag([laplacian(side)] * 2))
    wave = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    guesses = np.kron(np.eye(2), np.kron(wave, wave))
    guesses += 0.1 * np.random.default_rng(0).normal(size=guesses.shape)
    invert = splu(sparse.csc_array(-matrix)).solve
    found = Davidson(matrix.dot, np.copy, invert, skewness=2).improve(guesses, 2, error=1e-2)
    exact = -4 + 4 * np.cos(np.pi / (side + 1))
    assert found.values == pytest.approx([exact + 2j, exact - 2j], abs=1e-2)
