import json
from pathlib import Path

import femsteady as fs
from femsteady.problem.examples import example_names


def test_every_example_is_listed_with_a_title(run):
    listed = json.loads(run("example", "--json").stdout)["examples"]
    assert set(example_names()) <= {each["name"] for each in listed}
    assert all(each["title"] for each in listed)
    assert max(map(len, run("example").stdout.split("\n"))) <= 80
    assert not list(Path().iterdir())


def test_every_copy_loads_where_it_lands(run):
    for name in example_names():
        assert run("example", name, "--out", f"deep/{name}").exit_code == 0
        assert fs.load(f"deep/{name}/{name}.toml").title


def test_an_edited_copy_is_not_overwritten(run):
    assert run("example", "lake").exit_code == run("example", "lake").exit_code == 0
    Path("lake.toml").write_text("mine")
    done = run("example", "lake")
    assert (done.exit_code, Path("lake.toml").read_text()) == (2, "mine")
    assert "lake.toml" in done.stderr


def test_a_copy_takes_new_values_and_keeps_its_comments(run):
    assert run("example", "ivlev", "--set", "gamma=2", "--set", "a=2*c").exit_code == 0
    assert fs.load("ivlev.toml").values["gamma"] == 2
    assert 'a = "2*c"        # ' in Path("ivlev.toml").read_text(encoding="utf-8")


def test_an_unknown_name_gets_the_nearest(run):
    assert "Did you mean 'lagoon'" in run("example", "lagon").stderr
