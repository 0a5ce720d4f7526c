"""Chebyshev collocation on an interval, which shares no code with the package."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.linalg import eigvals

# Second derivatives by collocation lose about this much to rounding.
_ROUNDING = 1e-8


class Collocation:
    """u′ = F(u) at Chebyshev points. Functions take a column of values for each species.

    `walls` gives, for each species, what vanishes at the left and at the right end, or None if the
    species does not move. By default the derivatives vanish.
    """

    def __init__(self, left, right, degree=60):
        nodes = chebyshev.chebpts2(degree + 1)
        coefficients = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        slopes = chebyshev.chebval(nodes, chebyshev.chebder(coefficients)).T
        self.x = (left + (right - left) * (nodes[:, None] + 1) / 2).clip(left, right)
        self.dx = slopes * 2 / (right - left)
        self.lap = self.dx @ self.dx

    def confirm(self, state, rates, walls=None, conserved=False):
        """Assert that the state's profiles and spectrum are right within its own error."""
        claimed = np.array([state[name](self.x[:, 0]) for name in state])
        exact = claimed.copy()
        for _ in range(3):
            residual, jacobian, moving = self._linearise(exact, rates, walls)
            exact -= np.linalg.lstsq(jacobian, residual, rcond=1e-13)[0].reshape(exact.shape)
        allowed = state.error + _ROUNDING
        for name, given, right in zip(state, claimed, exact, strict=True):
            if name in state.present:
                assert np.abs(given - right).max() <= allowed * right.max()

        spectrum = _spectrum(jacobian, moving)
        if conserved:
            spectrum = np.delete(spectrum, np.abs(spectrum).argmin())
        first = spectrum[spectrum.real.argmax()]
        gap = complex(state.growth_rate - first.real, state.frequency - abs(first.imag))
        assert abs(gap) <= allowed * max(abs(first), state.typical_rate / 100)
        assert state.unstable_modes == np.count_nonzero(spectrum.real > 0)
        assert state.stability == ("unstable" if first.real > 0 else "stable")

    def _linearise(self, values, rates, walls):
        """The residual, its Jacobian by complex steps, and which rows have a time derivative."""
        steps = 1e-30j * np.eye(values.size)
        species = (values.reshape(-1, 1) + steps).reshape(*values.shape, -1)
        rows, moving = np.array(rates(*species)), np.ones(values.shape, dtype=bool)
        ends = walls(*species) if walls else [(self.dx @ u, self.dx @ u) for u in species]
        for number, pair in enumerate(ends):
            if pair:
                rows[number, 0], rows[number, -1] = pair[0][0], pair[1][-1]
                moving[number, [0, -1]] = False
        rows = rows.reshape(values.size, -1)
        return rows[:, 0].real, rows.imag / 1e-30, moving.ravel()


def _spectrum(jacobian, moving):
    inner, outer = jacobian[moving], jacobian[~moving]
    eliminated = np.linalg.solve(outer[:, ~moving], outer[:, moving])
    return eigvals(inner[:, moving] - inner[:, ~moving] @ eliminated)


@pytest.fixture
def collocation():
    return Collocation
