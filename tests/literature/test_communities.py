"""Competitors, food chains and epidemics, against closed forms and collocation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import femsteady as fs


def between_walls(equations, length=1, **keywords):
    conditions = [f"dn({text[3 : text.index(')')]}) = 0" for text in equations]
    domain = {"interval": [0, length]}
    return fs.Problem(equations=equations, domain=domain, boundary={"all": conditions}, **keywords)


def test_the_slower_disperser_excludes_one_that_is_a_hundredth_faster(collocation):
    grid = collocation(0, 1, 30)
    quality = 1 + 0.5 * np.cos(np.pi * grid.x)

    def rates(u, v):
        room = quality - u - v
        return 0.1 * grid.lap @ u + u * room, 0.101 * grid.lap @ v + v * room

    found = fs.solve(fs.load("slower-disperser"))
    assert [(s.present, s.index) for s in found] == [((), 0), (("u",), 1), (("v",), 0)]
    for state in found:
        grid.confirm(state, rates)


def test_may_and_leonards_three_competitors_have_no_stable_state():
    alpha, beta = 0.8, 1.3
    found = fs.solve(
        between_walls(
            [
                "dt(u) = 0.01*lap(u) + u*(1 - u - alpha*v - beta*w)",
                "dt(v) = 0.01*lap(v) + v*(1 - beta*u - v - alpha*w)",
                "dt(w) = 0.01*lap(w) + w*(1 - alpha*u - beta*v - w)",
            ],
            parameters={"alpha": alpha, "beta": beta},
        )
    )
    assert [state.index for state in found] == [0, 0, 0, 0, 1]
    assert found[1].invasion == pytest.approx({"v": 1 - beta, "w": 1 - alpha})
    root = np.exp(2j * np.pi / 3)
    leading = -(1 + alpha * root + beta * root**2) / (1 + alpha + beta)
    assert (found[4].growth_rate, found[4].frequency) == pytest.approx(
        (leading.real, abs(leading.imag))
    )
    assert found[4].unstable_modes == 2


def food_chain(x, y, z):
    grazed, hunted = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
    return x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z


def test_hastings_and_powells_food_chain_has_four_unstable_states(collocation):
    grid = collocation(0, 1, 24)

    def rates(*chain):
        return [0.01 * grid.lap @ u + f for u, f in zip(chain, food_chain(*chain), strict=True)]

    found = fs.solve(fs.load("food-chain"))
    assert [len(state.present) for state in found] == [0, 1, 2, 3]
    for state in found:
        grid.confirm(state, rates)


def test_an_even_food_chain_follows_its_kinetics():
    start = {"X": 0.8, "Y": 0.2, "Z": 9}
    problem = fs.Problem(**{**fs.load("food-chain").keywords, "initial": start})
    final = fs.evolve(problem, until=40).final
    kinetics = solve_ivp(
        lambda _, y: food_chain(*y), (0, 40), list(start.values()), "DOP853", rtol=1e-11, atol=1e-13
    )
    assert [final[name].max for name in start] == pytest.approx(kinetics.y[:, -1], rel=1e-5)


def test_a_predator_whose_capacity_is_its_prey_leaves_every_state_unstable():
    equations = [
        "dt(u) = 0.01*lap(u) + u*(1 - u) - u*v/(0.1 + u)",
        "dt(v) = 0.01*lap(v) + 0.1*v*(1 - v/u)",
    ]
    found = fs.solve(between_walls(equations))
    assert [state.index for state in found] == [0, 0, 1]
    assert not np.isfinite(found[0].invasion["v"])
    assert found[2]["v"].max == pytest.approx(np.roots([1, 0.1, -0.1]).max())


def test_the_unstirred_chemostat_goes_to_the_thriftier_microbe(collocation):
    grid = collocation(0, 1, 24)

    def rates(s, u, v):
        first, second = 2 * s * u / (1 + s), 1.2 * s * v / (0.3 + s)
        return grid.lap @ s - first - second, grid.lap @ u + first, grid.lap @ v + second

    def walls(s, u, v):
        return [(grid.dx @ w + feed, grid.dx @ w + w) for w, feed in ((s, 1), (u, 0), (v, 0))]

    found = fs.solve(fs.load("chemostat"))
    assert [state.present for state in found if state.stability == "stable"] == [("S", "v")]
    for state in found:
        grid.confirm(state, rates, walls)


def test_nonlocal_crowding_makes_the_first_wave_oscillate():
    found = fs.solve(
        between_walls(
            [
                "dt(u) = 0.1*lap(u) + u*(1 - total(u)/(2*pi)) - 3*u*v/(1 + u)",
                "dt(v) = 0.2*lap(v) - v + 3*u*v/(1 + u)",
            ],
            length="2*pi",
        )
    )
    (state,) = found.with_present("u", "v")
    # At (1/2, 1/4), a wave cos(x/2) has no total, and so escapes the crowding.
    leading, _ = np.linalg.eigvals([[1 / 6 - 0.1 / 4, -1], [1 / 3, -0.2 / 4]])
    assert (state.growth_rate, state.frequency) == pytest.approx((leading.real, abs(leading.imag)))
    assert state.unstable_modes == 2


def test_prey_taxis_in_an_uneven_habitat(collocation):
    grid = collocation(0, 4)
    capacity = 2.5 + 1.5 * np.cos(np.pi * grid.x / 4)

    def rates(u, v):
        eaten, flux = u * v / (1 + u), 0.5 * v * (grid.dx @ u) - 0.1 * grid.dx @ v
        return 0.1 * grid.lap @ u + u * (1 - u / capacity) - eaten, 2 * eaten - v - grid.dx @ flux

    equations = [
        "dt(u) = 0.1*lap(u) + u*(1 - u/K) - u*v/(1 + u)",
        "dt(v) = div(0.1*grad(v) - 0.5*v*grad(u)) + v*(2*u/(1 + u) - 1)",
    ]
    found = fs.solve(between_walls(equations, 4, parameters={"K": "2.5 + 1.5*cos(pi*x/4)"}))
    assert [state.index for state in found] == [0, 0, 1]
    for state in found:
        grid.confirm(state, rates)


def test_an_sis_epidemic_is_judged_at_a_fixed_population(collocation):
    grid = collocation(0, 1, 50)

    def rates(s, i):
        infected = (1 + 0.8 * np.cos(np.pi * grid.x)) * s * i / (s + i) - 1.1 * i
        return 0.01 * grid.lap @ s - infected, 0.05 * grid.lap @ i + infected

    healthy, endemic = fs.solve(fs.load("sis-epidemic"))
    assert endemic["S"].total + endemic["I"].total == pytest.approx(1000)
    for state in (healthy, endemic):
        grid.confirm(state, rates, conserved=True)


def test_measles_in_metres_and_seconds():
    day, people = 86400, 1e-3
    beta, sigma, gamma, mu = 4.5 / day, 1 / (8 * day), 1 / (5 * day), 1 / (70 * 365 * day)
    equations = [
        "dt(S) = lap(S) + mu*N - beta*S*I/N - mu*S",
        "dt(E) = lap(E) + beta*S*I/N - (sigma + mu)*E",
        "dt(I) = lap(I) + sigma*E - (gamma + mu)*I",
    ]
    values = {"beta": beta, "sigma": sigma, "gamma": gamma, "mu": mu, "N": people}
    healthy, endemic = fs.solve(between_walls(equations, 1e4, parameters=values))
    outbreak = np.linalg.eigvals([[-sigma - mu, beta], [sigma, -gamma - mu]]).max()
    reproduction = beta * sigma / (sigma + mu) / (gamma + mu)
    assert healthy.growth_rate / outbreak == pytest.approx(1)
    assert endemic["S"].max * reproduction / people == pytest.approx(1)
    assert endemic["I"].max / (people * mu / beta) == pytest.approx(reproduction - 1)
    assert endemic.stability == "stable"
