"""Populations in a current or in a moving habitat, against closed forms and collocation."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

import femsteady as fs


def growth_in_a_stream(v, length, d=0.5, r=5e-6):
    """With n = exp(vx/2D)·sin(k(L − x)), no flux upstream means tan(kL) = −2Dk/v."""
    angle = brentq(lambda a: v * np.sin(a) + 2 * d * a / length * np.cos(a), np.pi / 2, np.pi)
    return r - v**2 / (4 * d) - d * (angle / length) ** 2


def test_the_flow_that_washes_out_speirs_and_gurneys_population():
    found = fs.eigen(fs.load("drift-paradox"), critical={"v": (0.001, 0.004)})
    assert -found.eigenvalues[0] / growth_in_a_stream(0.002, 5000) == pytest.approx(1)
    washout = brentq(growth_in_a_stream, 0.001, 0.004, args=(5000,))
    assert found.critical["v"] == pytest.approx(washout)


def test_a_sweep_finds_a_population_just_where_it_can_invade_the_stream():
    grid = {"v": [0.001, 0.003], "L": [1000, 5000]}
    for point in fs.sweep(fs.load("drift-paradox"), grid, workers=1):
        growth = growth_in_a_stream(point.parameters["v"], point.parameters["L"])
        assert point.states[0].growth_rate / growth == pytest.approx(1)
        assert len(point.states) == (2 if growth > 0 else 1)


def test_the_faster_disperser_wins_where_the_flow_leaves_freely(collocation):
    problem = fs.Problem(
        equations=[
            "dt(u) = d1*dx(dx(u)) - q*dx(u) + u*(1 - u - v)",
            "dt(v) = d2*dx(dx(v)) - q*dx(v) + v*(1 - u - v)",
        ],
        parameters={"d1": 0.1, "d2": 0.2, "q": 0.3, "b": 1},
        domain={"interval": [0, 2]},
        boundary={
            "left": ["d1*dx(u) - q*u = 0", "d2*dx(v) - q*v = 0"],
            "right": ["d1*dx(u) - q*u = -b*q*u", "d2*dx(v) - q*v = -b*q*v"],
        },
    )
    grid = collocation(0, 2, 40)

    def fluxes(u, v):
        return 0.3 * u - 0.1 * grid.dx @ u, 0.3 * v - 0.2 * grid.dx @ v

    def rates(u, v):
        return [w * (1 - u - v) - grid.dx @ j for w, j in zip((u, v), fluxes(u, v), strict=True)]

    def walls(u, v):
        return [(j, j - 0.3 * w) for w, j in zip((u, v), fluxes(u, v), strict=True)]

    found = fs.solve(problem)
    assert [state.present for state in found if state.stability == "stable"] == [("v",)]
    for state in found:
        grid.confirm(state, rates, walls)


def test_a_population_that_breeds_on_the_bed_and_drifts_above_it(collocation):
    problem = fs.Problem(
        equations=[
            "dt(n) = dx(dx(n)) - 1.5*dx(n) + 1.6*b - n",
            "dt(b) = b*(1 - b) - 1.6*b + n",
        ],
        domain={"interval": [0, 10]},
        boundary={"left": "1.5*n - dx(n) = 0", "right": "n = 0"},
    )
    grid = collocation(0, 10, 80)

    def rates(n, b):
        return grid.lap @ n - 1.5 * grid.dx @ n + 1.6 * b - n, b * (1 - b) - 1.6 * b + n

    empty, settled = fs.solve(problem)
    for state in (empty, settled):
        grid.confirm(state, rates, lambda n, _: [(1.5 * n - grid.dx @ n, n), None])


def test_two_streams_join_with_one_density_and_the_sum_of_their_fluxes(tmp_path):
    lines = {"north": [[-3, 4], [0, 0]], "south": [[0, -2], [0, 0]], "stem": [[0, 0], [4, 0]]}
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "LineString", "coordinates": points},
        }
        for name, points in lines.items()
    ]
    path = tmp_path / "fork.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    problem = fs.Problem(
        equations="dt(u) = lap(u) - dx(q*u) + u*(1 - u)",
        parameters={"q": {"north": 0.3, "south": 0.6, "stem": 0.9}},
        domain={"file": str(path), "lonlat": False},
        boundary={"sources": "outflux(u) = 0", "mouths": "u = 0"},
    )
    lengths, flows = np.array([[5], [2], [4]]), np.array([[0.3], [0.6], [0.9]])

    def along(_, y):
        u, flux = y[:3], y[3:6]
        return np.vstack([lengths * (flows * u - flux), lengths * u * (1 - u), lengths.T @ u])

    def ends(a, b):
        return a[3], a[4], b[2], b[0] - a[2], b[1] - a[2], b[3] + b[4] - a[5], a[6]

    exact = solve_bvp(along, ends, np.linspace(0, 1, 50), np.ones((7, 50)), tol=1e-7)
    _, state = fs.solve(problem)
    assert (state["u"](0, 0), state["u"].total) == pytest.approx((exact.y[2, 0], exact.y[6, -1]))


def test_the_speed_of_climate_change_that_leaves_a_species_behind():
    # Without the drift's exponential, a well of depth 2 and half-width 4 holds cos(kx).
    k = brentq(lambda k: k * np.tan(4 * k) - np.sqrt(2 - k**2), 0, np.pi / 8 - 1e-9)
    found = fs.eigen(fs.load("moving-habitat"), critical={"c": (0, 3)})
    assert -found.eigenvalues[0] == pytest.approx(1 - k**2 - 1.5**2 / 4)
    assert found.critical["c"] == pytest.approx(2 * np.sqrt(1 - k**2))


def test_each_set_of_sources_gives_a_state_of_a_one_way_metapopulation():
    problem = fs.Problem(
        equations="dt(u) = lap(u) + u*(r - u)",
        parameters={"r": [1.5, 0.9, -0.5]},
        domain={"patches": ["A", "B", "sink"], "links": {"A -> sink": 0.5, "B -> sink": 0.4}},
    )
    totals = []
    for a, b in ((0, 0), (0, 0.5), (1, 0), (1, 0.5)):
        totals.append(a + b + np.roots([1, 0.5, -0.5 * a - 0.4 * b]).max())
    found = fs.solve(problem)
    assert [state["u"].total for state in found] == pytest.approx(totals)
    assert [state.growth_rate for state in found] == pytest.approx([1, 1, 0.5, -0.5])
