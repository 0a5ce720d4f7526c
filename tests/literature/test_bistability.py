"""Outbreaks and strong Allee effects, against the time map and exhaustive searches."""

from itertools import product

import numpy as np
import pytest
from numpy.polynomial.legendre import leggauss
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar, root

import femsteady as fs

_NODES, _WEIGHTS = leggauss(200)


def width(growth, peak):
    """The length of the interval on which u″ + f(u) = 0 rises from 0 to the peak and returns.

    With u = peak·(1 − s²) it is 4∫ √(peak/2m) ds over (0, 1), where m is the mean of f above u.
    """
    share = (_NODES + 1) / 2
    mean = growth(peak * (1 - np.outer(share**2, share))) @ _WEIGHTS / 2
    return 2 * _WEIGHTS @ np.sqrt(peak / (2 * mean))


def budworm(u):
    return 0.55 * u * (1 - u / 15) - u**2 / (1 + u**2)


def test_a_wide_forest_has_a_low_state_a_threshold_and_an_outbreak():
    found = fs.solve(fs.load("budworm"))
    assert [state.index for state in found] == [0, 1, -1, 1]
    for state in found[1:]:
        spread = np.array([1 - state.error, 1 + state.error])
        widths = [width(budworm, peak) for peak in state["u"].max * spread]
        assert min(widths) < 12 < max(widths)


def test_the_narrowest_forests_that_hold_budworm_and_an_outbreak():
    fold = minimize_scalar(lambda peak: width(budworm, peak), bounds=(4, 11), method="bounded")
    events = fs.branch(fs.load("budworm"), {"L": (3, 12)}).events
    assert [event.kind for event in events] == ["branch", "fold"]
    assert [event.at for event in events] == pytest.approx([np.pi / np.sqrt(0.55), fold.fun])


def allee(**domain):
    equation = "dt(u) = lap(u) + u*(1 - u)*(u - 0.3)"
    return fs.Problem(equations=equation, domain=domain, boundary={"all": "u = 0"})


def test_the_threshold_of_a_strong_allee_effect_is_found_far_from_the_walls():
    found = fs.solve(allee(interval=[0, 60]))
    assert [state.stability for state in found] == ["stable", "unstable", "stable"]
    # On the whole line its peak is the zero of ∫f.
    assert found[1]["u"].max == pytest.approx(np.roots([15, -26, 9]).min())


def test_a_strong_allee_effect_on_a_disk_has_the_states_that_shooting_gives():
    def at_the_rim(peak):
        def radial(r, y):
            return y[1], -y[1] / r - y[0] * (1 - y[0]) * (y[0] - 0.3)

        return solve_ivp(radial, (1e-8, 12), [peak, 0], "DOP853", rtol=1e-10, atol=1e-12).y[0, -1]

    found = fs.solve(allee(disk=12))
    assert [state.index for state in found] == [1, -1, 1]
    for state, bracket in zip(found[1:], [(0.6, 0.9), (0.9, 0.9999)], strict=True):
        assert state["u"].max == pytest.approx(brentq(at_the_rim, *bracket), rel=state.error)


def test_three_weakly_linked_patches_have_every_combination_of_their_own_states():
    movement = 0.02 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])

    def jacobian(u):
        return movement + np.diag(-3 * u**2 + 2.6 * u - 0.3)

    expected = {}
    for start in product([0, 0.1, 0.2, 0.3, 0.4, 1], repeat=3):
        solved = root(lambda u: movement @ u + u * (1 - u) * (u - 0.3), start, tol=1e-13)
        if np.abs(solved.fun).max() < 1e-14:
            expected[tuple(solved.x.round(8))] = np.linalg.eigvalsh(jacobian(solved.x)).max()
    found = fs.solve(fs.load("range-pinning"))
    given = {tuple(np.round(state["u"].values, 8)): state.growth_rate for state in found}
    assert given == pytest.approx(expected)
