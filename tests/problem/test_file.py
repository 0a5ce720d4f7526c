import pytest

from femsteady.errors import InputError
from femsteady.problem import examples, file
from femsteady.problem.file import load

CLEAN = """title = "A café's pond"
equations = ["dt(u) = lap(u) + u*(γ - u) + b"]  # γ = growth

[parameters]
"γ" = 2
b = -0.5

[domain]
interval = [0, "2*pi"]

[boundary]
all = ["u = 0"]
"""


def saved(folder, text, encoding="utf-8"):
    path = folder / "pond.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace("\n", "\r"), "utf-16"),
        (CLEAN.replace('"γ"', "γ"), "utf-8"),
        (CLEAN.replace('"u = 0"', "“u = 0”").replace('"2*pi"', '"2*pi”'), "utf-8"),
        (CLEAN.replace("b = -0.5", "b\u00a0=\u00a0−0.5"), "utf-8"),
        (f"```toml\n{CLEAN}```\n", "utf-8"),
        ("format = 1\n" + CLEAN.replace('["u = 0"]', '"u = 0"'), "utf-8"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    clean = load(saved(tmp_path, CLEAN))
    assert clean.values == {"γ": 2, "b": -0.5}
    assert load(saved(tmp_path, text, encoding)).as_table() == clean.as_table()


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("b = 1\nb = 2", "line 7, 'b = 2'"),
        ("b = 1\nb = 2", "twice"),
        ("b = 0,5", "point"),
        ("b = .5", "each side"),
        ("b = 2*pi", "quotes"),
        ("b = True", "lower case"),
        ('b = "C:\\data"', "write /"),
        ("b = [1, 2", "brackets"),
        ("b = 1979-05-27", "not a number"),
        ("b = " + "[" * 5000, "nest"),
        ("b = " + "9" * 5000, "long"),
        ("b = 1\ndegree = 0", "above the first table"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_name_the_file_and_a_remedy(tmp_path, line, says):
    with pytest.raises(InputError, match=r"^pond\.toml") as caught:
        load(saved(tmp_path, CLEAN.replace('"γ"', "γ").replace("b = -0.5", line)))
    assert says in str(caught.value)


def test_a_file_cut_short_anywhere_is_refused(tmp_path):
    for length in range(len(CLEAN) - 1):
        with pytest.raises(InputError):
            load(saved(tmp_path, CLEAN[:length]))


def test_an_example_is_found_by_name_unless_a_file_has_that_name(tmp_path, monkeypatch):
    bundled = tmp_path / "bundled"
    bundled.mkdir()
    saved(bundled, CLEAN)
    for module in (examples, file):
        monkeypatch.setattr(module, "examples_folder", lambda: bundled)
    monkeypatch.chdir(tmp_path)
    assert load("pond").title == "A café's pond"
    with pytest.raises(InputError, match="Did you mean 'pond'"):
        load("pound")
    with pytest.raises(InputError, match=r"nowhere\.toml"):
        load("nowhere.toml")
    (tmp_path / "pond").write_text(CLEAN.replace("A café's", "My"), encoding="utf-8")
    assert load("pond").title == "My pond"


def test_latex_that_toml_would_read_as_a_line_end_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 2 holds \\nu"):
        load(saved(tmp_path, CLEAN.replace("+ b", r"- \nu*u")))
    assert load(saved(tmp_path, CLEAN.replace("A café", r"A\nnumb café"))).title[1] == "\n"


def test_a_problem_is_no_path(tmp_path):
    with pytest.raises(InputError, match="needs no loading"):
        load(load(saved(tmp_path, CLEAN)))
