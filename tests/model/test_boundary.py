import pytest

from femsteady.errors import InputError
from femsteady.model.boundary import boundary_inflow

POINT = {"u": 2.0, "v": 3.0, "x": 1.0, "normal(x)": -1.0, "dx(v)": 7.0, "total[0]": 4.0}
DRIFT = "dt(u) = d*lap(u) - dx(b*u)"
TAXIS = "dt(u) = div(grad(u) - a*u*grad(v)); dt(v) = d*lap(v)"
CROSS = "dt(u) = lap((1 + v)*u); dt(v) = lap((1 + u)*v)"


@pytest.mark.parametrize(
    ("equations", "conditions", "dimension"),
    [
        ("dt(u) = d*lap(u)", "dn(u) = 0", 2),
        ("dt(u) = d*lap(u)", "dx(u) = 0", 1),
        ("dt(u) = u*lap(u)", "dn(u) = 0", 2),
        ("dt(u) = lap(J*u)", "dn(u) = 0", 2),
        (DRIFT, "outflux(u) = 0", 1),
        (DRIFT, "d*dx(u) - b*u = 0", 1),
        (TAXIS, "dn(u) = 0; dn(v) = 0", 2),
        (TAXIS, "dn(u) = a*u*dn(v); dn(v) = 0", 2),
        (CROSS, "dn(u) = 0; dn(v) = 0", 2),
        (CROSS, "outflux(u) = 0; outflux(v) = 0", 2),
    ],
)
def test_a_wall_lets_exactly_nothing_in(build, equations, conditions, dimension):
    model = build(equations, conditions, dimension)
    assert boundary_inflow(model, model.conditions) == dict.fromkeys(model.names, 0)


@pytest.mark.parametrize(
    ("equations", "conditions", "expected"),
    [
        ("dt(u) = d*lap(u)", "dn(u) + a*u = 0", {"u": -12}),
        ("dt(u) = J*lap(u)", "dn(u) = 1", {"u": 1}),
        ("dt(u) = div(J*grad(u))", "dn(u) = 1", {"u": 5}),
        ("dt(u) = lap(J*u)", "dn(u) = 1", {"u": 5}),
        ("dt(u) = lap((1 + x)*u)", "dn(u) = 0", {"u": -2}),
        ("dt(u) = d*lap(u)", "dx(u) = total(u)", {"u": -8}),
        (DRIFT, "dn(u) = 0", {"u": 1}),
        (DRIFT, "outflux(u) = u^2", {"u": -4}),
        (TAXIS, "dn(u) = 0; v = 1", {"u": 42}),
        (TAXIS, "dn(v) = v; dn(u) = 0", {"u": -18, "v": 6}),
        (TAXIS, "dn(u) = 0; outflux(v) = 4", {"u": 12, "v": -4}),
        (TAXIS, "dn(u) + dn(v) = 3; dn(v) - dn(u) = 1", {"u": -11, "v": 4}),
        (TAXIS, "outflux(u) = -outflux(v); dn(v) = 1", {"u": -2, "v": 2}),
        (CROSS, "dn(u) = 0; outflux(v) = -3", {"u": 2, "v": 3}),
    ],
)
def test_inflows_match_those_worked_by_hand(build, at, equations, conditions, expected):
    model = build(equations, conditions)
    inflows = boundary_inflow(model, model.conditions)
    assert {name: at(inflow, POINT) for name, inflow in inflows.items()} == pytest.approx(expected)


def test_under_anisotropy_only_the_gradient_along_the_wall_is_read(build, at):
    model = build("dt(u) = a*dx(dx(u)) + dy(dy(u))", "dn(u) = 1", dimension=2)
    (inflow,) = boundary_inflow(model, model.conditions).values()
    # The gradient is n + 2τ = (−1, 2), whatever the normal part of the one supplied.
    for error in (0, 5):
        gradient = {"dx(u)": -1 + 0.6 * error, "dy(u)": 2 + 0.8 * error}
        found = at(inflow, {"normal(x)": 0.6, "normal(y)": 0.8, **gradient})
        assert found == pytest.approx(3 * -1 * 0.6 + 2 * 0.8)


def test_a_value_tied_to_another_species_becomes_a_stiff_inflow(build, at):
    model = build("dt(u) = lap(u); dt(v) = lap(v)", "u = 2*v; 3*v = 6")
    tied, fixed = model.conditions
    assert (tied.value, fixed.value) == (None, 2)
    inflow = boundary_inflow(model, model.conditions)["u"]
    assert at(inflow, {"u": 4.0, "v": 2.0}) == 0
    assert at(inflow, {"u": 3.0, "v": 2.0}) > 1e9


def test_a_factor_that_is_divided_out_is_noted(build):
    assert "not sought" in build("dt(u) = lap(u)", "u*dn(u) + (1 - u)*u = 0").notes[0]
    assert not build("dt(u) = lap(u)", "dn(u) + (1 - u)*u = 0").notes


def test_drift_alone_is_refused_before_its_conditions_are_missed(build):
    with pytest.raises(InputError, match="does not diffuse"):
        build("dt(u) = lap(u); dt(v) = u - dx(v)", "u = 0")


def test_a_species_that_stays_needs_no_condition(build):
    model = build("dt(u) = lap(u); dt(v) = u - v", "u = 0; v = 0")
    assert [condition.species for condition in model.conditions] == ["u"]
    assert "v does not move" in model.notes[0]


@pytest.mark.parametrize(
    ("equations", "conditions", "says"),
    [
        (TAXIS, "u = 0", "v moves"),
        (DRIFT, "u = 0; dn(u) = 0", "one condition"),
        (DRIFT, "u^2 = 1", "u = ..."),
        (DRIFT, "u = dn(x)", "cannot hold dn"),
        (DRIFT, "neumann", "dn(u) = 0"),
        (DRIFT, "dn(u)^2 = 1", "dn(u) = ..."),
        (DRIFT, "(d - 2)*dn(u) + u = 0", "factor is zero"),
        (DRIFT, "lap(u) = 0", "second derivative"),
        (DRIFT, "outflux(2*u) = 0", "name of a species"),
        ("dt(u) = lap(u) - dx(u)", "outflux(u) = 0", "div form"),
        ("dt(u) = u*lap(u)", "outflux(u) = 0", "div form"),
        (TAXIS, "dn(u) = dn(v); dn(v) = dn(u)", "cannot be solved"),
    ],
)
def test_conditions_that_settle_nothing_are_refused(build, equations, conditions, says):
    with pytest.raises(InputError, match="boundary") as caught:
        build(equations, conditions)
    assert says in str(caught.value)
