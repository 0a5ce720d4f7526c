import numpy as np
import pytest
from scipy import sparse

from femsteady.errors import ConvergenceError
from femsteady.linalg.direct import Pattern, negative_eigenvalues
from femsteady.linalg.pencil import Pencil

# (size, reach of the links): small enough to be dense, narrow enough to be banded, and neither.
SHAPES = [(20, 20), (300, 3), (400, 400)]


def random_pattern(size, reach, generator):
    rows = generator.integers(size, size=6 * size)
    columns = np.clip(rows + generator.integers(-reach, reach + 1, size=len(rows)), 0, size - 1)
    shuffled, diagonal = generator.permutation(size), np.arange(size)
    return Pattern(np.r_[shuffled[rows], diagonal], np.r_[shuffled[columns], diagonal], size)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_factors_solve_and_know_the_sign_of_the_determinant(shape, seed):
    generator = np.random.default_rng(seed)
    pattern = random_pattern(*shape, generator)
    entries, right = generator.normal(size=len(pattern.rows)), generator.normal(size=shape[0])
    dense, factors = pattern.matrix(entries).toarray(), pattern.factor(entries)
    assert factors.solve(right) == pytest.approx(np.linalg.solve(dense, right), rel=1e-6)
    assert factors.determinant_sign() == np.linalg.slogdet(dense).sign


@pytest.mark.parametrize("shape", SHAPES)
def test_a_singular_or_infinite_matrix_is_reported(shape):
    pattern = random_pattern(*shape, np.random.default_rng(0))
    with pytest.raises(ConvergenceError, match="singular"):
        pattern.factor(np.where(pattern.rows == 1, 0.0, 1.0))
    with pytest.raises(ConvergenceError, match="not finite"):
        pattern.factor(np.where(pattern.rows == 1, np.inf, 1.0))


def test_inertia_counts_the_modes_of_a_string():
    size = 200
    string = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    exact = 2 - 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    for level in (-1, 0.01, 0.7, 3.3):
        shifted = sparse.csr_array(string - level * sparse.eye_array(size))
        assert negative_eigenvalues(shifted) == np.count_nonzero(exact < level)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_border_stands_for_a_term_of_low_rank(shape):
    generator = np.random.default_rng(1)
    inner, size = random_pattern(*shape, generator), shape[0]
    every, last = np.arange(size), np.full(size, size)
    rows = np.r_[inner.rows, every, last, every, size]
    columns = np.r_[inner.columns, last, every, every, size]
    own, left, right = (generator.normal(size=n) for n in (len(inner.rows), size, size))
    masses = np.r_[np.zeros(len(own) + 2 * size), np.ones(size), 0]
    entries = np.r_[own, left, right, np.zeros(size), -1]
    pencil = Pencil(Pattern(rows, columns, size + 1), entries, masses, size)
    full, vector = inner.matrix(own).toarray() + np.outer(left, right), generator.normal(size=size)
    assert pencil.apply(vector) == pytest.approx(full @ vector)
    shifted = (0.3 + 2j) * np.eye(size) - full
    assert shifted @ pencil.factor(0.3 + 2j).solve(vector + 0j) == pytest.approx(vector, abs=1e-7)
    assert pencil.factor().determinant_sign() == np.linalg.slogdet(-full).sign


def test_a_pencil_within_some_unknowns_is_the_submatrix():
    generator = np.random.default_rng(3)
    matrix, chosen = generator.normal(size=(9, 9)), np.arange(9) % 3 > 0
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    pencil = Pencil(Pattern(rows, columns, 9), matrix.ravel(), np.eye(9).ravel(), 9).within(chosen)
    expected = np.linalg.inv(2 * np.eye(6) - matrix[chosen][:, chosen])
    assert pencil.factor(2.0).solve(np.eye(6)) == pytest.approx(expected)


def test_one_ordering_serves_matrices_with_different_zeros():
    generator, size = np.random.default_rng(4), 300
    rows, columns = np.hstack([generator.integers(size, size=(2, 1500)), [np.arange(size)] * 2])
    pattern, right = Pattern(rows, columns, size, slender=False), generator.normal(size=size)
    for share in (0.0, 0.5, 1.0):
        entries = generator.normal(size=len(rows)) * (generator.random(len(rows)) < share)
        entries[-size:] = generator.choice([-3, 3], size)
        dense, factors = pattern.matrix(entries).toarray(), pattern.factor(entries)
        assert dense @ factors.solve(right) == pytest.approx(right)
        assert factors.determinant_sign() == np.linalg.slogdet(dense).sign
