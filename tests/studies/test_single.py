import numpy as np
import pytest

import femsteady as fs


def test_newton_and_stability_agree_with_the_search():
    problem = fs.load("ivlev").replace(initial={"u": "3*sin(x/2)", "v": "0.7*sin(x/2)"})
    state, (searched,) = fs.stability(fs.newton(problem)), fs.solve(problem).with_present("u", "v")
    assert state["v"].max == pytest.approx(searched["v"].max, rel=1e-6)
    assert (state.growth_rate, state.index) == pytest.approx((searched.growth_rate, 1), rel=1e-6)


def test_a_solution_starts_the_next_one():
    problem = fs.Problem(
        equations="dt(u) = u*(a - u)", parameters={"a": 1}, domain={"patches": 1}, initial={"u": 1}
    )
    solution = fs.newton(problem)
    for a in (1.5, 2, 3):
        solution = fs.newton(problem.with_parameters(a=a), solution)
    assert solution["u"].max == pytest.approx(3)


def test_a_species_that_dies_on_the_way_is_absent():
    problem = (
        fs.load("ivlev").with_parameters(c=0.1).replace(initial={"u": "3*sin(x/2)", "v": 0.01})
    )
    (state,) = fs.solve(problem, single=True)
    assert (state.present, state["v"].max) == (("u",), 0)
    assert state.invasion == pytest.approx({"v": -0.15})


def test_several_rightmost_eigenvalues_meet_the_tolerance():
    problem = fs.Problem(
        equations="dt(u) = lap(u) + 1",
        domain={"interval": [0, "pi"]},
        boundary={"all": "u = 0"},
        initial={"u": 0},
    )
    state = fs.stability(fs.newton(problem), count=12)
    assert state.eigenvalues == pytest.approx(-(np.arange(1, 13) ** 2), rel=1e-6)


@pytest.mark.parametrize(
    "equation, initial, error, words",
    [
        ("dt(u) = 1 + u^2", {"u": 1}, fs.ConvergenceError, "No steady state was reached"),
        ("dt(u) = -1 - u", {"u": 1}, fs.ConvergenceError, "negative densities"),
        ("dt(u) = 1 - u", None, fs.InputError, r"\[initial\]: there is no value for u"),
        ("dt(u) = 1 - u", {"u": -1}, fs.InputError, "negative in places"),
    ],
)
def test_a_failure_says_what_to_change(equation, initial, error, words):
    with pytest.raises(error, match=words):
        fs.newton(fs.Problem(equations=equation, domain={"patches": 1}, initial=initial))
