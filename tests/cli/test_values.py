import math

import pytest

from femsteady import InputError
from femsteady.cli.values import grids_of, ranges_of, settings_of


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a=2", 2),
        (" a = -1e-3 ", -0.001),
        ("a=2*pi", "2*pi"),
        ('a="2*pi"', "2*pi"),
        ("a=where(x >= 1, 2, 0)", "where(x >= 1, 2, 0)"),
        ("a=[1, max(b, 2), 0.5,]", [1, "max(b, 2)", 0.5]),
        ('a={marsh = 2*b, "north, east" = 1}', {"marsh": "2*b", "north, east": 1}),
        ("a=1979-05-27", "1979-05-27"),
    ],
)
def test_a_setting_needs_no_quotes(text, value):
    assert settings_of([text]) == {"a": value}


def test_a_name_survives_an_ascii_locale():
    assert settings_of(["γ=2".encode().decode("ascii", "surrogateescape")]) == {"γ": 2}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("a", "gamma=2"),
        ("a=", "gamma=2"),
        ("a=0,5", "with a point"),
        ("a=1,b=2", "one --set for each"),
        ("a=[1, 2", "Close the bracket"),
        ("a=" + "[" * 500 + "]" * 500, "nests"),
    ],
)
def test_a_bad_setting_gets_a_remedy(text, remedy):
    with pytest.raises(InputError, match=remedy):
        settings_of([text])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a=-0.1:0.3:5", [-0.1, 0, 0.1, 0.2, 0.3]),
        ("a=1e-3:10:5:log", [0.001, 0.01, 0.1, 1, 10]),
        ("a=1,max(b, 1),pi", [1, 2, math.pi]),
        ("a=3:4:1", [3]),
    ],
)
def test_grids_hold_round_values(text, values):
    assert grids_of([text], "--vary", {"b": 2}) == {"a": values}


@pytest.mark.parametrize("text", ["0:1", "0:1:0.1", "0:1:1e9", "0:1:3:log", "1:2:3:ln", "1,,2"])
def test_a_bad_grid_is_refused(text):
    with pytest.raises(InputError, match="--vary a"):
        grids_of([f"a={text}"], "--vary", {})


def test_ranges():
    assert ranges_of(["L=-b:2*pi"], "--vary", {"b": 1}) == {"L": (-1, 2 * math.pi)}
    with pytest.raises(InputError, match="twice"):
        ranges_of(["L=0:1", "L=1:2"], "--vary", {})
    with pytest.raises(InputError, match="LO:HI"):
        ranges_of(["L=0:1:5"], "--vary", {})
