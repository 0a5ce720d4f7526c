import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import pytest

import femsteady as fs


@pytest.fixture(scope="module")
def diagram():
    """A backward bifurcation at a = 2, whose branch folds at a = 1."""
    problem = fs.Problem(
        equations=["dt(u) = u*(a - 1 - (u - 1)^2)"],
        parameters={"a": 1},
        domain={"patches": 1},
        accuracy={"effort": 0.1},
    )
    return fs.branch(problem, {"a": (0.5, 3)})


def test_the_text_tells_regimes_and_events_in_order(diagram):
    assert max(map(len, repr(diagram).splitlines())) <= 80
    text = " ".join(repr(diagram).split())
    parts = ["0.5 to 1: 1 state", "fold on u", "Stable: extinction; u.", "(subcritical)", "2 to 3"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_only_events_that_cannot_be_told_apart_share_a_line(diagram):
    fold = diagram.events[0]
    twin, other = replace(fold), replace(fold, at=1.001, bracket=(1.001, 1.001))
    text = " ".join(repr(replace(diagram, events=(*diagram.events, twin, other))).split())
    assert (text.count(": 2 folds on u"), text.count(": fold on u")) == (1, 1)


def test_stable_stretches_are_solid_and_unstable_ones_dashed(diagram):
    lines = [line for line in fs.plot(diagram).axes[0].lines if len(line.get_xdata()) > 1]
    heights = [(line.get_linestyle(), *sorted(line.get_ydata()[[0, -1]])) for line in lines]
    rounded = {(style, round(low, 3), round(high, 3)) for style, low, high in heights}
    assert rounded == {("-", 0, 0), ("--", 0, 0), ("--", 0, 1), ("-", 1, 2.414)}


def test_a_fold_is_drawn_round_and_no_farther_than_it_goes(diagram):
    lines = [line.get_xydata().T for line in fs.plot(diagram).axes[0].lines]
    curves = [(at, height) for at, height in lines if height.max() > 0.5 and len(at) > 1]
    assert len(curves) == 2
    for at, height in curves:
        assert at.min() == pytest.approx(1, abs=1e-8)
        middles = [(each[1:] + each[:-1]) / 2 for each in (at, height)]
        assert middles[0] == pytest.approx(1 + (middles[1] - 1) ** 2, abs=3e-3)


def test_the_files_agree_with_each_other(diagram, tmp_path):
    fs.export(diagram, tmp_path)
    document = json.loads((tmp_path / "result.json").read_text())
    events = [(event["kind"], event["at"], event["present"]) for event in document["events"]]
    assert events == [("fold", pytest.approx(1), ["u"]), ("branch", pytest.approx(2), [])]
    with (tmp_path / "branches.csv").open() as file:
        rows = list(csv.DictReader(file))
    points = [point for branch in document["branches"] for point in branch["points"]]
    assert [float(row["max u"]) for row in rows] == [point["max"]["u"] for point in points]
    series = ElementTree.parse(tmp_path / "steps.pvd").iter("DataSet")
    assert [float(each.get("timestep")) for each in series] == [int(row["step"]) for row in rows]
