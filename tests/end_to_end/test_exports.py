"""What one run writes, another reads."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

HABITATS = {
    "interval": 'domain = { interval = [0, 3] }\nboundary = { all = "u = 0" }',
    "disk": 'domain = { disk = 2 }\nboundary = { all = "u = 0" }\n'
    "accuracy = { order = 2, size = 1, adapt = false }",
    "network": 'domain = { links = { "x <-> a<b" = 1, "a<b -> =cmd" = 2, "=cmd -> λ 1" = 3, '
    '"λ 1 -> x" = 1 } }',
}
LOGISTIC = 'equations = "dt(u) = lap(u) + u*(3 - u)"\n'


@pytest.mark.parametrize("habitat", HABITATS.values(), ids=HABITATS)
def test_an_exported_state_serves_as_a_field_and_as_initial_values(answer, habitat):
    first = f"{LOGISTIC}initial = {{ u = 3 }}\n{habitat}"
    (state,) = answer("solve", first, "--single", "--out", "first")["states"]
    # A positive state is the principal eigenfunction of its own per-capita equation.
    linear = 'equations = "-lap(u) + (s - 3)*u = k*u"\neigenvalue = "k"\n'
    found = answer("eigen", f'{linear}fields = {{ s = "first/state-1.vtu" }}\n{habitat}')
    assert found["principal"] == pytest.approx([0], abs=1e-5)
    again = f'{LOGISTIC}initial = {{ u = "first/state-1.vtu" }}\n{habitat}'
    course = answer("evolve", again, "--until", "0.001")
    assert course["total"]["u"] == pytest.approx(state["total"]["u"], rel=1e-5)


def test_names_stay_text_where_the_locale_is_ascii(tmp_path):
    problem = f'title = "λ < $1"\nequations = "dt(β) = lap(β) + β*(3 - β)"\n{HABITATS["network"]}'
    (tmp_path / "names.toml").write_text(problem, encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "femsteady", "solve", "names.toml", "--out", "out"],
        cwd=tmp_path,
        env=os.environ | ascii_only,
        capture_output=True,
        timeout=120,
    )
    assert (done.returncode, b"beta" in done.stdout) == (0, True), done.stderr
    result = json.loads(Path(tmp_path, "out/result.json").read_bytes())
    assert result["patches"] == ["x", "a<b", "=cmd", "λ 1"]
    with open(tmp_path / "out/profiles.csv", encoding="utf-8-sig", newline="") as table:
        assert {row["patch"] for row in csv.DictReader(table)} == {"x", "a<b", "'=cmd", "λ 1"}


def test_a_file_of_several_states_is_not_taken_for_one(run, answer):
    problem = LOGISTIC + HABITATS["interval"]
    answer("solve", problem, "--out", "first")
    for file, remedy in (("profiles.csv", "more than one state"), ("states.pvd", "state-2.vtu")):
        Path("again.toml").write_text(f'{problem}\ninitial.u = "first/{file}"')
        result = run("solve", "again.toml", "--single")
        assert result.exit_code == 2
        assert "[initial] u" in result.output and remedy in result.output
