import json
import math
from pathlib import Path

import pytest

from femsteady.problem.examples import examples_folder

LAGOON = examples_folder().parent / "meshes" / "lagoon.msh"
RING = """
[parameters]
R = 2
[domain]
annulus = [1, "R"]
regions = { east = "x > 0" }
"""


def described(run, *arguments):
    done = run("mesh", *map(str, arguments), "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "equations", ["", 'equations = ["dt(u) = lap(u"]', 'equations = ["dt(u) = lap(u)"]']
)
def test_a_domain_is_described_before_the_rest_is_right(run, equations):
    Path("ring.txt").write_text(equations + RING)
    document = described(run, "ring.txt", "--set", "R=3")
    assert (document["dimension"], document["pieces"]) == (2, 1)
    assert document["measure"] == pytest.approx(8 * math.pi)
    assert document["regions"] == {"east": pytest.approx(4 * math.pi)}
    assert document["boundaries"] == pytest.approx({"outer": 6 * math.pi, "inner": 2 * math.pi})
    assert "Only the domain could be read" in document["notes"][0]


def test_a_bad_domain_is_still_refused(run):
    Path("ring.toml").write_text(RING.replace("annulus", "anulus"))
    done = run("mesh", "ring.toml")
    assert done.exit_code == 2
    assert "Did you mean 'annulus'" in done.stderr


def test_a_mesh_is_told_by_its_content_and_a_part_has_both_its_names(run):
    Path("lagoon.toml").write_bytes(LAGOON.read_bytes())
    assert "inlet = 1" in run("mesh", "lagoon.toml").stdout
    assert "needs equations" in run("solve", "lagoon.toml").stderr


def test_an_exported_mesh_reads_back_the_same(run):
    first = described(run, LAGOON, "--refine", 1, "--to", "fine.vtu")
    second = described(run, "fine.vtu", "--out", "out")
    assert first["cells"] == second["cells"] == 4 * described(run, LAGOON)["cells"]
    assert second["boundaries"] == pytest.approx(first["boundaries"])
    assert {"figure.png", "figure.pdf", "mesh.vtu", "parts.csv"} < {
        path.name for path in Path("out").iterdir()
    }


def test_the_source_is_not_overwritten(run):
    Path("lagoon.msh").write_bytes(LAGOON.read_bytes())
    assert run("mesh", "lagoon.msh", "--to", "lagoon.msh").exit_code == 2
    assert Path("lagoon.msh").read_bytes() == LAGOON.read_bytes()


def test_a_network(run):
    Path("net.toml").write_text('[domain.links]\n"a <-> b" = 1\n"c -> d" = 2\n')
    document = described(run, "net.toml")
    assert [document[key] for key in ("dimension", "cells", "links", "pieces")] == [0, 4, 3, 2]
