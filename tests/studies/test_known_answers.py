"""The true error stays below the tolerance, and the estimate stays near the true error."""

from math import cos, pi, sin, sqrt, tan, tanh

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ai_zeros, i0, j0, j1, jn_zeros, jnp_zeros, mathieu_b, y0

import femsteady as fs

ROUNDING = 2e-11  # a true error below this says nothing about the estimate
UNIT = {"interval": [0, 1]}
L_SHAPE = {"polygon": [[-1, -1], [1, -1], [1, 0], [0, 0], [0, 1], [-1, 1]]}
LAPLACE = "-lap(u) = lambda*u"
LETHAL, WALL = {"all": "u = 0"}, {"all": "dn(u) = 0"}


def root(function, low, high):
    return brentq(function, low, high, xtol=1e-15, rtol=1e-15)


# Each is an equation, a domain, its boundary, and the exact lowest eigenvalues.
EIGENPROBLEMS = {
    # The first three have no closed form; these are their published values.
    "corner": (LAPLACE, L_SHAPE, LETHAL, [9.6397238440219, 15.197251926454]),
    "corner between walls": (LAPLACE, L_SHAPE, WALL, [0, 1.47562182408]),
    # Half of a square with a slit from its centre to one side.
    "slit": (
        LAPLACE,
        {"rectangle": [[-1, 1], [0, 1]], "boundaries": {"axis": "x < 0 and y < 1e-9"}},
        {"axis": "dn(u) = 0", "rest": "u = 0"},
        [8.3713297112],
    ),
    "triangle": (
        LAPLACE,
        {"polygon": [[0, 0], [1, 0], [0.5, sqrt(3) / 2]]},
        LETHAL,
        [16 * pi**2 / 3, 112 * pi**2 / 9, 112 * pi**2 / 9],
    ),
    "disk": (LAPLACE, {"disk": 1}, LETHAL, [jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1, 2, 2)]),
    "disk with a wall": (LAPLACE, {"disk": 1}, WALL, [0, *[jnp_zeros(1, 1)[0] ** 2] * 2]),
    "leaky disk": (
        LAPLACE,
        {"disk": 1},
        {"all": "dn(u) + 30*u = 0"},
        [root(lambda k: k * j1(k) - 30 * j0(k), 1, 2.4) ** 2],
    ),
    "annulus": (
        LAPLACE,
        {"annulus": [0.1, 1]},
        LETHAL,
        [root(lambda k: j0(k / 10) * y0(k) - j0(k) * y0(k / 10), 2.5, 4) ** 2],
    ),
    "mixed conditions": (
        LAPLACE,
        {"rectangle": [[0, 1], [0, 3]]},
        {"left": "u = 0", "rest": "dn(u) = 0"},
        [pi**2 * (1 / 4 + n**2 / 9) for n in range(4)],
    ),
    "jump in diffusion": (
        "-div(where(x < 0.3, 0.001, 1)*grad(u)) = lambda*u",
        UNIT,
        LETHAL,
        [root(lambda k: tan(0.3 * k / 1e-3**0.5) + 1e-3**0.5 * tan(0.7 * k), 0.2, 0.34) ** 2],
    ),
    "deep well": (
        "-lap(u) + where(x < 0.3, 0, 1e4)*u = lambda*u",
        UNIT,
        LETHAL,
        [root(lambda k: k * cos(0.3 * k) + sqrt(1e4 - k * k) * sin(0.3 * k), 6, 10.47) ** 2],
    ),
    "narrow well": ("-lap(u) - 2e6/cosh(1e3*(x - 0.37))^2*u = lambda*u", UNIT, LETHAL, [-1e6]),
    "oscillator": (
        "-lap(u) + 100*(x^2 + y^2)*u = lambda*u",
        {"rectangle": [[-2, 2], [-2, 2]]},
        LETHAL,
        [20, 40, 40],
    ),
    "boundary layer": (LAPLACE, UNIT, {"left": "dn(u) = 200*u", "right": "u = 0"}, [-4e4]),
    "Mathieu": (
        "-lap(u) + 50*cos(2*x)*u = lambda*u",
        {"interval": [0, "pi"]},
        LETHAL,
        [mathieu_b(n, 25) for n in (1, 2, 3)],
    ),
    "Airy": (
        "-lap(u) + 1e6*x*u = lambda*u",
        UNIT,
        LETHAL,
        list(-1e4 * ai_zeros(2)[0]),
    ),
    "strong drift": ("-0.005*lap(u) + dx(u) = lambda*u", UNIT, LETHAL, [50 + 0.005 * pi**2]),
    "drift in the plane": (
        "-lap(u) + 8*dx(u) + 6*dy(u) = lambda*u",
        {"disk": 1},
        LETHAL,
        [25 + jn_zeros(0, 1)[0] ** 2],
    ),
    "weight of both signs": (
        "-lap(u) = lambda*where(x < 0.05, 1, -1)*u",
        UNIT,
        WALL,
        [root(lambda k: tan(0.05 * k) - tanh(0.95 * k), 1, 31) ** 2],
    ),
    "chain of patches": (
        LAPLACE,
        {"patches": 200, "links": {f"{n} <-> {n + 1}": 1 for n in range(1, 200)}},
        {},
        [4 * sin(pi * n / 400) ** 2 for n in range(3)],
    ),
}


# Each is an equation, a domain, its boundary, a guess, and the exact profile and growth rate.
STEADY_STATES = {
    "layers at both ends": (
        "dt(u) = 1e-6*lap(u) + 1 - u",
        UNIT,
        LETHAL,
        1,
        lambda x: 1 - np.exp(-1e3 * x) - np.exp(-1e3 * (1 - x)),
        -1 - 1e-6 * pi**2,
    ),
    "spike": (
        "dt(u) = lap(u) - u + u^3",
        {"interval": [0, 40]},
        WALL,
        "1.3/cosh(x)",
        lambda x: sqrt(2) / np.cosh(x),
        3,
    ),
    "layer on a curve": (
        "dt(u) = lap(u) + 100*(1 - u)",
        {"disk": 1},
        LETHAL,
        1,
        lambda x, y: 1 - i0(10 * np.hypot(x, y)) / i0(10),
        -100 - jn_zeros(0, 1)[0] ** 2,
    ),
}


def assert_honest(true, estimate, tolerance):
    assert max(true, estimate) <= tolerance
    assert true < ROUNDING or true / 10 <= estimate <= 10 * true


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
@pytest.mark.parametrize("name", EIGENPROBLEMS)
def test_eigenvalues(name, tolerance):
    equation, domain, boundary, exact = EIGENPROBLEMS[name]
    problem = fs.Problem(equations=equation, eigenvalue="lambda", domain=domain, boundary=boundary)
    found = fs.eigen(problem.with_accuracy(tolerance=tolerance), len(exact))
    true = max(
        abs(value - known) / max(abs(known), found.typical_rate / 100)
        for value, known in zip(found.eigenvalues, exact, strict=True)
    )
    assert_honest(true, found.error, tolerance)


@pytest.mark.parametrize("name", STEADY_STATES)
def test_steady_states(name):
    equation, domain, boundary, guess, profile, growth_rate = STEADY_STATES[name]
    problem = fs.Problem(equations=equation, domain=domain, boundary=boundary, initial={"u": guess})
    state = fs.stability(fs.newton(problem))
    points = state["u"].points.T
    misfit = np.abs(state["u"].values - profile(*points)) / state["u"].max
    # On a line the whole profile is held to the tolerance, and in the plane its mean square.
    in_profile = misfit.max() if len(points) == 1 else np.sqrt(np.mean(misfit**2))
    true = max(in_profile, abs(state.growth_rate / growth_rate - 1))
    assert_honest(true, state.error, problem.tolerance)
