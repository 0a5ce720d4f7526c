import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import femsteady as fs

HABITATS = {
    "interval": {"interval": [0, 1]},
    "patches": {"patches": 2, "links": {"1 <-> 2": 1}},
    "plane": {"rectangle": [[0, 1], [0, 1]]},
}


@pytest.mark.parametrize("habitat", HABITATS)
def test_the_export_holds_the_course_at_its_real_times(habitat, tmp_path):
    problem = fs.Problem(
        equations=["dt(u) = lap(u) + u*(1 - u)"],
        domain=HABITATS[habitat],
        boundary={"all": ["dn(u) = 0"]},
        initial={"u": 0.5},
    )
    course = fs.evolve(problem, 3, frames=2)
    fs.export(course, tmp_path)
    exact = 1 / (1 + np.exp(-np.array([0, 1.5, 3])))
    document = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))
    assert document["time"] == 3
    assert document["max"]["u"] == pytest.approx(exact[-1], rel=document["tolerance"])
    assert document["approaches"]["present"] == ["u"]
    with (tmp_path / "course.csv").open(encoding="utf-8") as file:
        assert [float(row["max_u"]) for row in csv.DictReader(file)] == pytest.approx(exact, 1e-3)
    series = ElementTree.parse(tmp_path / "steps.pvd").iter("DataSet")
    assert [float(entry.get("timestep")) for entry in series] == [0, 1.5, 3]
    assert max(map(len, repr(course).splitlines())) <= 80
