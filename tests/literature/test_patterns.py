"""Turing and cross-diffusion patterns, against dispersion relations and collocation."""

import numpy as np
import pytest

import femsteady as fs


def stable(found):
    return [state for state in found if state.stability == "stable"]


def test_schnakenbergs_patterns_have_the_right_spectra(collocation):
    grid = collocation(0, 1, 90)

    def rates(u, v):
        made = u**2 * v
        return grid.lap @ u + 300 * (0.1 - u + made), 20 * grid.lap @ v + 300 * (0.9 - made)

    found = fs.solve(fs.load("schnakenberg"))
    assert len(stable(found)) == 3
    assert found.degree.balanced
    for state in found:
        grid.confirm(state, rates)


def test_patterns_leave_the_even_state_where_the_dispersion_relation_says():
    # With z = (nπ)²/γ, the determinant of the linearisation is γ²(20z² − 15z + 1).
    onsets = [(n * np.pi) ** 2 / z for n in (1, 2) for z in np.roots([20, -15, 1])]
    events = fs.branch(fs.load("schnakenberg"), {"gamma": (5, 65)}).events
    even = [event.at for event in events if event["u"].max - event["u"].min < 1e-4]
    assert even == pytest.approx(sorted(at for at in onsets if at < 65))


def test_cross_diffusion_separates_two_weak_competitors(collocation):
    grid = collocation(0, 1)

    def rates(u, v):
        fleeing = grid.lap @ ((0.02 + 3 * v) * u)
        return fleeing + u * (5 - 3 * u - v), 0.02 * grid.lap @ v + v * (2 - u - 3 * v)

    found = fs.solve(fs.load("cross-diffusion"))
    one, other = stable(found)
    assert one["u"](0.0) == pytest.approx(other["u"](1.0), rel=1e-5)
    for state in found:
        grid.confirm(state, rates)


def test_plants_persist_in_clumps_where_an_even_cover_cannot(collocation):
    grid = collocation(0, 20, 80)

    def rates(w, n):
        return 100 * grid.lap @ w + 0.75 - w - w * n**2, grid.lap @ n + w * n**2 - 0.45 * n

    found = stable(fs.solve(fs.load("dryland")))
    peaks = [[x for x in (0, 10, 20) if state["n"](x) > 1] for state in found]
    assert sorted(peaks) == [[], [0], [0, 20], [10], [20]]
    for state in found:
        grid.confirm(state, rates)


def test_a_one_way_ring_of_brusselators_is_unstable_to_a_travelling_wave():
    problem = fs.Problem(
        equations=["dt(u) = lap(u) + 1 - 10*u + 30*u^2*v", "dt(v) = 7*lap(v) + 9*u - 30*u^2*v"],
        domain={"patches": 12, "links": {f"{n + 1} -> {(n + 1) % 12 + 1}": 5 for n in range(12)}},
    )
    (even,) = fs.solve(problem)
    waves = 5 * (np.exp(2j * np.pi * np.arange(12) / 12) - 1)
    spectrum = np.linalg.eigvals([[[8 + z, 30], [-9, -30 + 7 * z]] for z in waves]).ravel()
    first = spectrum[spectrum.real.argmax()]
    assert (even.growth_rate, even.frequency) == pytest.approx((first.real, abs(first.imag)))
    assert even.unstable_modes == np.count_nonzero(spectrum.real > 0)
