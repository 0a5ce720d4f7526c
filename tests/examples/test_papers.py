"""The scripts that redraw the papers' figures, against values computed by other methods."""

import runpy

import pytest

from femsteady.problem.examples import examples_folder


@pytest.fixture
def figures(tmp_path):
    def run(paper):
        script = runpy.run_path(str(examples_folder() / f"paper_{paper}.py"))
        numbers = script["main"](tmp_path, quick=True)
        assert {path.stem for path in tmp_path.glob("*.png")} == {f"figure-{n}" for n in numbers}
        return numbers

    return run


def near(expected):
    return pytest.approx(expected, rel=2e-3, abs=1e-3)


def test_ivlev(figures):
    numbers = figures("ivlev")
    assert numbers[1] == near({"u": 0, "v": 0})
    assert numbers[2] == near({"u": 0.156, "v": 0})
    assert numbers[3] == near({"u": 0, "v": 1.07965})
    assert numbers[4] == near({"u": 2.71, "v": 0.6433})
    assert numbers[5]["u"] == near(0.64353) == numbers[8][1.2]
    assert numbers[6] == near({2: 0.21213, 2.8: 0})
    assert numbers[7] == near({"u": 2.142347, "v": 1.986282})
    assert numbers[9][1.2] == near(2.142347)


def test_patch_allee(figures):
    numbers = figures("patch_allee")
    assert numbers[1][0] == near([1.303798, 1.190443, 3.456584])
    assert numbers[2] == near({0.97: 3.511724, 2.5: 0})


def test_two_prey(figures):
    numbers = figures("two_prey")
    assert numbers[2] == near([10.04327, 10.91239, 12.08514, 12.94258, 0, 0]) == numbers[4]
    assert numbers[3] == near([0.7515, 0.4097, 0.3388, 3.1592, 0.451055, 1.0462])
    assert numbers[5] == near([0.376, 0.388, 0.305, 0.603, 0.489, 0.935])


def test_two_patch(figures):
    numbers = figures("two_patch")
    assert numbers[1] == [5, 6, 4, 2]
    assert numbers[3][0] == near([0, 1])
    assert numbers[3][1] == near([0.672364, 0.827560])
    assert numbers[4][5] == near([0.063092, 0.906309])
    assert numbers[5][3] == near([0, 0])
    assert numbers[7] == near({0.4: 0.950607, 0.004: 1})
    assert numbers[13] == near({2: 0.84716, 3: 0.82642})
