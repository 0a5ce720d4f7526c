"""The manual's code is run, page by page and in order, in an empty folder.

A block is passed over if the line above it is `<!-- not run: the reason -->`.
"""

import re
import shlex
import shutil
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import femsteady as fs
from femsteady.cli.application import application
from femsteady.report.report import report_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?P<lead>.*)\n+```(?P<kind>\w*)\n(?P<text>(?:.*\n)*?)```$", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e-?\d+)?)")
# The work done and the size of an error estimate differ from machine to machine.
EFFORT = re.compile(r"[\d,]+ (?=unknowns|steps)|(?<!tolerance )(?<![\d.])\d(\.\d)?e-\d+")

# What the pages' fragments take for granted.
DATA = {
    "survey.csv": "x,y,K,chlorophyll,v\n-2,-9,1,2,3\n19,0,2,3,4\n-2,9,3,4,5\n",
    "capacity.csv": "patch,K\nsource,1\npool,2\nmouth,3\n",
}
EARLIER = {
    "equations": "dt(u) = lap(u) + 1",
    "domain": {"file": "meshes/lagoon.msh"},
    "boundary": {"all": "u = 0"},
    "initial": {"u": 0},
    "accuracy": {"order": 1},
}


def blocks_of(page):
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [block for block in blocks if not block["lead"].startswith("<!-- not run:")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "meshes", "meshes")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_does_what_it_shows(page, folder):
    names, shapes = {"fs": fs}, []
    for block in blocks_of(page):
        text, named = block["text"], re.search(r"`([\w-]+\.toml)`:$", block["lead"])
        if block["kind"] == "python":
            exec(compile(text, page.name, "exec"), names)
        elif block["kind"] == "console":
            run_session(text)
        elif block["kind"] != "toml":
            for line in re.findall(r"^femsteady (.*)", text, re.MULTILINE):
                parse_command(line)
        elif named:
            Path(named[1]).write_text(text, encoding="utf-8")
            fs.load(named[1])
        else:
            load_fragment(tomllib.loads(text), shapes)


def run_session(text):
    for command, shown in re.findall(r"^\$ femsteady (.*)\n((?:[^$].*\n|\n)*)", text, re.MULTILINE):
        result = CliRunner().invoke(application, shlex.split(command), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        assert shows(shown, result.stdout), f"femsteady {command} now prints:\n{result.stdout}"


def parse_command(line):
    """Commands that are shown without their output can take minutes, so they are only read."""
    verb, *arguments = shlex.split(line, comments=True)
    with get_command(application).commands[verb].make_context(verb, arguments) as context:
        file = context.params.get("file")
    assert file is None or Path(file).exists() or fs.load(file)


def load_fragment(table, shapes):
    """Part of a problem is completed, if need be with the first shape that its page gave."""
    if "equations" in table:
        fs.Problem(**table)
        return
    provide_data()
    domain = table.get("domain", {})
    if domain.keys() <= {"regions"}:
        domain = (shapes[0] if shapes else {"interval": [0, 1]}) | domain
    shapes.append(domain)
    fs.Problem(
        equations=["dt(u) = lap(u) - u", "dt(v) = lap(v) - v"],
        boundary={"all": ["u = 0", "v = 0"]},
        **table | {"domain": domain, "parameters": {"L": 2, "d": 1} | table.get("parameters", {})},
    )


def provide_data():
    for name, text in DATA.items():
        Path(name).write_text(text, encoding="utf-8")
    shutil.copy(Path("meshes", "lake.geojson"), ".")
    Path("earlier").mkdir(exist_ok=True)
    report_of(fs.newton(fs.Problem(**EARLIER))).write_paraview(Path("earlier"))


def shows(shown, printed):
    """Whether the texts agree, but for spacing, last digits and what a line `...` leaves out."""
    parts = [words_of(part) for part in re.split(r"^\.\.\.$", shown, flags=re.MULTILINE)]
    words, place = words_of(printed), 0
    for number, part in enumerate(parts):
        starts = range(place, len(words) - len(part) + 1)
        if number == 0:
            starts = starts[:1]
        if number == len(parts) - 1:
            starts = [start for start in starts if start + len(part) == len(words)]
        start = next((s for s in starts if all(map(agree, part, words[s:]))), None)
        if start is None:
            return False
        place = start + len(part)
    return True


def words_of(text):
    unruled = re.sub(r"--+", "--", EFFORT.sub("", " ".join(text.split())))
    return NUMBER.sub(r" \1 ", unruled).split()


def agree(shown, printed):
    if not (NUMBER.fullmatch(shown) and NUMBER.fullmatch(printed)):
        return shown == printed
    last_place = max(Decimal(number).as_tuple().exponent for number in (shown, printed))
    return abs(Decimal(shown) - Decimal(printed)) <= 2 * Decimal(10) ** last_place


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("u  stable 1.2346\nerror 3e-8, tolerance 1e-6; 1,200 unknowns.", True),
        ("u stable 1.23457\n...", True),
        ("u stable 1.2351\n...", False),
        ("u stable -1.2346\n...", False),
        ("u unstable\n...", False),
        ("u stable", False),
        ("stable\n...", False),
        ("...\ntolerance 1e-4;\n...", False),
    ],
)
def test_the_comparison_forgives_only_what_may_vary(shown, expected):
    printed = "u stable 1.234567\nerror 8.9e-7, tolerance 1e-6; 158 unknowns."
    assert shows(shown, printed) is expected
