"""Every bundled problem loads, and the quick ones give what the gallery says of them."""

import pytest

import femsteady as fs
from femsteady.problem.examples import example_names


@pytest.mark.parametrize("name", example_names())
def test_a_bundled_problem_loads_with_a_title_and_nothing_to_remark(name):
    problem = fs.load(name)
    assert problem.title
    assert problem.notes == ()


@pytest.mark.parametrize(
    ("name", "stable"),
    [
        ("lake", [("u",)]),
        ("river", [("u",)]),
        ("patch-allee", [("x", "y")]),
        ("two-patch-linear", [("u",)]),
        ("two-prey-competition", [("v", "w")]),
    ],
)
def test_a_quick_problem_is_solved(name, stable):
    found = fs.solve(fs.load(name))
    assert found.satisfactory
    assert [state.present for state in found if state.stability == "stable"] == stable


@pytest.mark.parametrize("name", ["dispersal-threshold", "reproduction-number"])
def test_a_quick_eigenproblem_is_solved(name):
    found = fs.eigen(fs.load(name))
    assert found.satisfactory
    assert found.principal == found.eigenvalues
