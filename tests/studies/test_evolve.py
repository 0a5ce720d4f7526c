import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import j0, jn_zeros

import femsteady as fs


def on_a_line(equations, initial, length=1, conditions=None, **keys):
    boundary = {"all": conditions or [f"dn({name}) = 0" for name in initial]}
    domain = {"interval": [0, length]}
    return fs.Problem(
        equations=equations, domain=domain, boundary=boundary, initial=initial, **keys
    )


def well_mixed(equations, initial, **keys):
    return fs.Problem(equations=equations, domain={"patches": 1}, initial=initial, **keys)


def assert_honest(course, name, exact):
    """The true error of the maxima is within the estimate, and that within the tolerance."""
    true = np.abs(course.maxima[name][1:] / exact - 1).max()
    assert course.satisfactory
    assert true <= course.error <= course.tolerance


def test_data_that_do_not_meet_the_boundary_condition():
    course = fs.evolve(
        on_a_line(["dt(u) = lap(u)"], {"u": 1}, conditions=["u = 0"]), 0.2, frames=10
    )
    waves = np.pi * np.arange(1, 99, 2)
    terms = 4 * np.sin(waves / 2) / waves * np.exp(-np.outer(course.times[1:], waves**2))
    assert_honest(course, "u", terms.sum(axis=1))
    assert course.maxima["u"][0] == pytest.approx(1)


def test_a_jump_spreads_and_keeps_its_total():
    course = fs.evolve(on_a_line(["dt(u) = lap(u)"], {"u": "where(x < 0.3, 1, 0)"}), 0.5, frames=10)
    waves = np.pi * np.arange(1, 99)
    terms = 2 * np.sin(0.3 * waves) / waves * np.exp(-np.outer(course.times[1:], waves**2))
    assert_honest(course, "u", 0.3 + terms.sum(axis=1))
    assert np.ptp(course.totals["u"][1:]) < 1e-11
    assert course.approaches["u"].max == pytest.approx(0.3, rel=1e-5)
    assert course.approach.rate == pytest.approx(-(np.pi**2), rel=1e-5)


def test_a_narrow_peak_is_not_overlooked():
    course = fs.evolve(
        on_a_line(["dt(u) = lap(u)"], {"u": "exp(-1e6*(x - 0.337)^2)"}), 1e-3, frames=4
    )
    assert_honest(course, "u", (1 + 4e6 * course.times[1:]) ** -0.5)


def test_the_mesh_follows_a_front():
    equation = "dt(u) = 1e-4*lap(u) + u*(1 - u)*(u - 0.25)"
    width = 0.01 * np.sqrt(2)
    course = fs.evolve(
        on_a_line([equation], {"u": f"1/(1 + exp((x - 0.3)/{width}))"}), 60, frames=4
    )
    x = np.linspace(0, 1, 500)
    exact = 1 / (1 + np.exp((x - 0.3 - 60 * width / 4) / width))
    assert np.abs(course.final["u"](x) - exact).max() < 1e-4
    assert course.unknowns < 250
    assert course.approaches is None


def test_nothing_invades_ahead_of_a_pulled_front():
    problem = on_a_line(["dt(u) = lap(u) + u*(1 - u)"], {"u": "where(x < 5, 1, 0)"}, length=140)
    course = fs.evolve(problem.with_accuracy(tolerance=1e-3), 40, frames=4)
    assert course.satisfactory
    assert course.final["u"](np.linspace(125, 140, 99)).max() < 1e-18
    speed = np.diff(course.totals["u"][-2:])[0] / 10
    assert speed == pytest.approx(2 - 1.5 / 35, abs=0.015)


def test_a_mode_of_the_disk():
    root = jn_zeros(0, 1)[0]
    problem = fs.Problem(
        equations=["dt(u) = lap(u) + 2*u"],
        domain={"disk": 1},
        boundary={"all": ["u = 0"]},
        initial={"u": lambda x, y: j0(root * np.hypot(x, y))},
    )
    course = fs.evolve(problem, 1, frames=4)
    assert_honest(course, "u", np.exp((2 - root**2) * course.times[1:]))


@pytest.mark.parametrize("seed", range(2))
def test_random_networks_agree_with_scipy(seed):
    generator = np.random.default_rng(seed)
    rates = generator.uniform(0, 1, (4, 4)) * (1 - np.eye(4))
    growth, start = generator.uniform(0.5, 2, 4), generator.uniform(0.1, 1, (2, 4))
    problem = fs.Problem(
        equations=["dt(u) = lap(u) + u*(r - u - v)", "3*dt(v) = 50*lap(v) + v*(u - 0.3)"],
        parameters={"r": growth.tolist()},
        domain={"patches": 4, "matrix": rates.tolist()},
        initial={"u": start[0].tolist(), "v": start[1].tolist()},
    )
    course, moves = fs.evolve(problem, 10, frames=5), rates - np.diag(rates.sum(axis=0))

    def slopes(_, state):
        u, v = state.reshape(2, 4)
        return np.r_[moves @ u + u * (growth - u - v), (50 * moves @ v + v * (u - 0.3)) / 3]

    exact = solve_ivp(slopes, (0, 10), start.ravel(), "LSODA", course.times, rtol=1e-12, atol=1e-14)
    for frame, state in zip(course.frames[1:], exact.y.T[1:], strict=True):
        for name, values in zip("uv", state.reshape(2, 4), strict=True):
            assert np.abs(frame[name].values - values).max() <= course.error * values.max()


def test_a_prey_that_falls_to_almost_nothing_recovers_on_time():
    problem = well_mixed(["dt(u) = u*(1 - v)", "dt(v) = v*(u - 1)"], {"u": 70, "v": 1})
    course = fs.evolve(problem, 80, frames=8)

    def slopes(_, logarithms):
        return [1 - np.exp(logarithms[1]), np.exp(logarithms[0]) - 1]

    exact = solve_ivp(
        slopes, (0, 80), [np.log(70), 0], "LSODA", course.times, rtol=1e-12, atol=1e-12
    )
    assert course.trace.maxima["u"].min() < 1e-28
    assert np.log(course.maxima["u"]) == pytest.approx(exact.y[0], abs=1e-3)


def test_a_cycle_has_its_period():
    equations = ["dt(a) = a*(1 - a^2 - b^2) - 2*b", "dt(b) = b*(1 - a^2 - b^2) + 2*a"]
    course = fs.evolve(well_mixed(equations, {"a": 0.5, "b": 0}, signed=["a", "b"]), 20)
    assert course.oscillating
    assert course.approaches is None
    assert abs(course.period - np.pi) <= course.period_error < 1e-2


def test_a_slow_decay_is_not_taken_for_coexistence():
    course = fs.evolve(fs.load("ivlev").with_parameters(a=1, gamma=2.8), 50)
    assert course.max == pytest.approx({"u": 0.0998, "v": 0.1756}, rel=1e-3)
    assert course.approaches.present == ("v",)
    assert course.approach.vanishing["u"] == pytest.approx(-0.0209, abs=1e-4)
    assert "u does not persist" in repr(course)


PREDATION = ["dt(u) = lap(u) + u*(1 - u - v)", "dt(v) = lap(v) + v*(2*u - 1)"]


def test_a_species_that_starts_absent_stays_absent():
    course = fs.evolve(on_a_line(PREDATION, {"u": "x", "v": 0}), 60, frames=5)
    assert not course.maxima["v"].any()
    assert course.approaches.invasion["v"] == pytest.approx(1)
    assert course.approach.rate == pytest.approx(-1)


def test_a_saddle_is_named_as_such():
    course = fs.evolve(on_a_line(PREDATION, {"u": 1, "v": 1e-30}), 10, frames=5)
    assert course.max["v"] / 1e-30 == pytest.approx(np.exp(10), rel=1e-4)
    assert course.approaches is None
    assert course.passing.present == ("u",)


def test_a_disturbance_below_the_tolerance_still_grows():
    course = fs.evolve(well_mixed(["dt(u) = u - 1"], {"u": 1 + 1e-8}), 20, frames=5)
    assert course.max["u"] == pytest.approx(1 + 1e-8 * np.exp(20), rel=1e-2)


@pytest.mark.parametrize("constraints", [None, ["total(S + I) = 5"]])
def test_a_conserved_total_is_that_of_the_initial_values(constraints):
    equations = ["dt(S) = lap(S) - 2*S*I + I", "dt(I) = 0.1*lap(I) + 2*S*I - I"]
    problem = on_a_line(equations, {"S": "1 + x", "I": 0.5}, constraints=constraints)
    course = fs.evolve(problem, 10, frames=5)
    assert course.totals["S"][1:] + course.totals["I"][1:] == pytest.approx(2, abs=1e-10)
    assert course.approaches["I"].total == pytest.approx(1.5)
    assert any("constraint" in note for note in course.notes) == bool(constraints)


def test_the_end_can_start_another_computation():
    problem = on_a_line(["dt(u) = lap(u) + u*(20 - u)"], {"u": "x"}, conditions=["u = 1"])
    half = fs.evolve(problem, 0.1, frames=2)
    whole, rest = (
        fs.evolve(problem, 0.2, frames=2),
        fs.evolve(problem.replace(initial=half.final), 0.1, frames=2),
    )
    assert rest.max["u"] == pytest.approx(whole.max["u"], rel=1e-4)
    assert fs.newton(problem, fs.evolve(problem, 1, frames=2).final)["u"].max > whole.max["u"]


def test_blow_up_is_timed():
    course = fs.evolve(well_mixed(["dt(u) = u^2"], {"u": 1}), 2, frames=5)
    assert course.stopped == "u blows up"
    assert not course.satisfactory
    assert course.time == pytest.approx(1, abs=1e-5)
    assert course.maxima["u"][:3] == pytest.approx([1, 1 / 0.6, 1 / 0.2], rel=1e-5)


def test_a_density_that_the_equations_drive_negative_stops_the_run():
    course = fs.evolve(well_mixed(["dt(u) = -0.5 - u"], {"u": 1}), 5)
    assert "negative" in course.stopped
    assert course.time == pytest.approx(np.log(3), rel=0.05)


@pytest.mark.parametrize(
    ("until", "frames"), [(0, 5), (-1, 5), (np.nan, 5), (np.inf, 5), ("1", 5), (1, 0), (1, 2.5)]
)
def test_bad_times_are_refused(until, frames):
    with pytest.raises(fs.InputError, match=r"until|frames"):
        fs.evolve(well_mixed(["dt(u) = -u"], {"u": 1}), until, frames=frames)


def test_missing_initial_values_are_refused():
    with pytest.raises(fs.InputError, match="no value for u"):
        fs.evolve(fs.Problem(equations=["dt(u) = -u"], domain={"patches": 1}), 1)


def test_a_species_that_does_not_move_keeps_its_jump():
    initial = {"u": 1, "v": "where(x < 0.3, 1, 0)"}
    problem = on_a_line(["dt(u) = lap(u) + 1 - u", "dt(v) = v*(2*u - v)"], initial, 1, ["u = 1"])
    course = fs.evolve(problem, 2, frames=2)
    assert_honest(course, "v", 2 / (1 + np.exp(-2 * course.times[1:])))
    assert course.total["v"] == pytest.approx(0.3 * course.max["v"])


def test_the_total_is_kept_where_dispersal_jumps():
    problem = on_a_line(["dt(u) = lap(where(x < 0.25, 0.2, 1)*u)"], {"u": 1})
    course = fs.evolve(problem, 3, frames=2)
    assert course.satisfactory
    assert course.total["u"] == pytest.approx(1, rel=1e-6)
    assert course.max["u"] == pytest.approx(2.5, rel=1e-5)
    assert course.approaches["u"].max == pytest.approx(2.5, rel=1e-5)


def test_a_porous_medium_spreads_as_barenblatt_found():
    problem = on_a_line(["dt(u) = div(u*grad(u))"], {"u": "max(1 - x^2/6, 0)"}, length=8)
    course = fs.evolve(problem.with_accuracy(tolerance=2e-3), 7, frames=2)
    assert_honest(course, "u", (1 + course.times[1:]) ** (-1 / 3))
    x = np.linspace(0, 8, 999)
    assert np.std(2 * course.final["u"](x) - np.maximum(1 - x**2 / 24, 0)) < course.error
    assert course.final["u"].min > -1e-7


@pytest.mark.parametrize("background", [1e-4, 1e-8])
def test_a_faint_background_that_multiplies_diffusion_sets_the_speed(background):
    problem = on_a_line(["dt(u) = u*lap(u)"], {"u": f"{background} + exp(-30*x^2)"})
    course = fs.evolve(problem.with_accuracy(tolerance=2e-2), 2, frames=2)
    x = (np.arange(300) + 0.5) / 300

    def slopes(_, logarithms):
        return np.diff(np.pad(np.exp(logarithms), 1, "edge"), 2) * len(x) ** 2

    start, bands = np.log(background + np.exp(-30 * x**2)), {"lband": 1, "uband": 1}
    exact = solve_ivp(slopes, (0, 2), start, "LSODA", [1, 2], rtol=1e-7, **bands).y
    assert_honest(course, "u", np.exp(exact.max(axis=0)))


@pytest.mark.parametrize(
    ("equation", "initial", "cause"),
    [
        ("dt(u) = div((1 - u)*grad(u)) + u*(2 - u)", "0.3 + 0.1*cos(pi*x)", "backward diffusion"),
        ("dt(u) = u*lap(u)", "max(1 - 2*x, 0)", "small background"),
    ],
)
def test_a_diffusion_that_cannot_be_followed_stops_the_run(equation, initial, cause):
    course = fs.evolve(on_a_line([equation], {"u": initial}), 5, frames=2)
    assert cause in course.stopped
    assert course.max["u"] < 1.1
