import csv
import json
import runpy

import numpy as np
import pytest

import femsteady as fs
from femsteady.problem.examples import examples_folder
from femsteady.report.report import report_of

ALLEE = fs.Problem(
    equations=["dt(u) = u*(u - a)*(1 - u/K)"],
    parameters={"a": 0.2, "K": 1},
    domain={"patches": 1},
    accuracy={"effort": 0.1},
)
# Its eigenvalue is q − r/s.
PATCH = fs.Problem(
    equations=["(q - r/s)*phi - lap(phi) = lambda*phi"],
    eigenvalue="lambda",
    parameters={"q": 0, "r": 1, "s": 1},
    domain={"patches": 1},
)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_a_regime_map_shows_each_point_in_its_place(tmp_path):
    swept = fs.sweep(ALLEE, {"a": [0.5, 0, -0.5], "K": [0, 2]})
    assert "2 | A ? B\n0 | ! ! !" in repr(swept)
    assert "Failed at a = 0.5, K = 0 and 2 other points" in repr(swept)
    names = ["u", "no species | u", "failed", "undecided", "several stable states"]
    assert legend(fs.plot(swept)) == names

    fs.export(swept, tmp_path)
    assert [row["regime"] for row in rows(tmp_path / "points.csv")] == list(swept.regimes.flat)
    maxima = [float(row["max u"]) for row in rows(tmp_path / "states.csv") if row["a"] == "0.5"]
    assert maxima == pytest.approx([0, 0.5, 2])
    failed, point, *_ = json.loads((tmp_path / "result.json").read_text())["points"]
    assert failed["failure"] and point["parameters"] == {"a": 0.5, "K": 2}
    alone = report_of(fs.solve(ALLEE.with_parameters(a=0.5, K=2))).document()
    assert point.keys() >= alone.keys() and point["states"][0].keys() == alone["states"][0].keys()


def test_curves_join_only_states_that_correspond():
    swept = fs.sweep(ALLEE, {"a": [-0.6, -0.3, 0.3, 0.6], "K": [1]})
    lines = [line for line in fs.plot(swept).axes[0].lines if line.get_linestyle() != "None"]
    ends = np.concatenate([line.get_xydata().reshape(-1, 3, 2)[:, :2, 0] for line in lines])
    assert len(ends) == 5 and (ends.prod(axis=1) > 0).all()
    assert "0.3 1 3 no species 0 -0.30000000" in " ".join(repr(swept).split())


def test_the_zero_line_is_where_the_eigenvalue_vanishes():
    swept = fs.sweep(PATCH, {"q": [0.1, 1.1, 2.1], "s": [1, 2], "r": [0, 1, 3]})
    for axes, s in zip(fs.plot(swept).axes, (1, 2), strict=False):
        q, r = axes.collections[-1].get_paths()[0].vertices.T
        assert axes.get_title() == f"s = {s}" and q == pytest.approx(r / s)


def test_a_change_of_sign_is_bracketed_whatever_the_order_of_the_values():
    swept = fs.sweep(PATCH, {"q": [100, 0.1, 10, 0.01]})
    assert "changes sign between q = 0.1 and 10." in " ".join(repr(swept).split())
    assert fs.plot(swept).axes[0].get_xscale() == "log"


def test_the_ivlev_map_has_each_species_above_its_threshold(tmp_path):
    # Alone, the prey needs a > m/b + 1/4 and the predator c > 1/4.
    found = runpy.run_path(examples_folder() / "ivlev_regimes.py")["main"](tmp_path, quick=True)
    assert found["regimes"] == [["no species", "v"], ["u", "u + v"]]


def test_either_prey_gains_at_the_cost_of_the_other(tmp_path):
    script = runpy.run_path(examples_folder() / "two_prey_competition.py")
    totals = script["main"](tmp_path, quick=True)
    assert totals["u"][0, 1] == 0 < totals["u"][0, 0] < totals["u"][1, 0]
    assert totals["v"][1, 0] < totals["v"][0, 0] < totals["v"][0, 1]
    assert totals["w"][0, 0] < min(totals["w"][0, 1], totals["w"][1, 0])
    assert (tmp_path / "densities.png").exists()
