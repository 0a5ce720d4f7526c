"""Problems as people write them, and as they miswrite them."""

import random
import re
from math import sqrt

import pytest

import femsteady as fs

PROBLEM = """
equations = ["dt(u) = div(d*grad(u)) + u*(r - u - v)", "dt(v) = lap(v) + v*(u/(1 + u) - 0.2)"]
parameters = { d = { west = 0.5, rest = 1 }, r = "2 + sin(x)", L = 3 }
domain = { interval = [0, "L"], regions = { west = "x < 1" } }
boundary = { left = ["u = 0", "dn(v) = 0"], rest = ["outflux(u) = 0", "dn(v) + v = 0"] }
initial = { u = "abs(x)", v = 1 }
accuracy = { order = 1, adapt = false }
"""
SPARE = " 0 -1 1e308 1e-308 u v x L west dt dx lap total log sqrt - ^ / ( ) [ ] , < ="


@pytest.mark.parametrize(
    ("domain", "size"), [({"interval": [0, 3]}, 3), ({"links": {"A <-> B": 1}}, 2)]
)
def test_a_lumped_species_stands_beside_a_total(domain, size):
    problem = fs.Problem(
        equations=["dt(S) = lap(S) - S^2 + y", "dt(y) = total(S^2 - y)"],
        lumped="y",
        constraints="total(S) + y = 10",
        domain=domain,
        boundary={"all": "dn(S) = 0"},
    )
    (state,) = fs.solve(problem).states
    assert state["S"].max == pytest.approx((sqrt(size**2 + 40) - size) / 2, rel=1e-6)


def test_a_steep_switch_has_its_three_states():
    problem = fs.Problem(
        equations="dt(u) = 0.1 + 1/(1 + exp(-5000*(u - 0.6))) - u", domain={"patches": 1}
    )
    states = fs.solve(problem).states
    assert [state["u"].max for state in states] == pytest.approx([0.1, 0.6, 1.1])
    assert [state.growth_rate for state in states] == pytest.approx([-1, 1249, -1])


@pytest.mark.filterwarnings("error")
def test_a_mistyped_problem_gives_an_answer_or_a_message(tmp_path):
    generator, file, outcomes = random.Random(0), tmp_path / "mistyped.toml", set()
    words = re.findall(r"[\w.]+\s*|\W\s*", PROBLEM)
    for _ in range(150):
        changed = list(words)
        changed[generator.randrange(len(words))] = generator.choice(SPARE.split(" "))
        file.write_text("".join(changed))
        try:
            outcomes.add(type(fs.newton(fs.load(file))).__name__)
        except (fs.InputError, fs.ConvergenceError) as failure:
            outcomes.add(type(failure).__name__)
    assert {"Solution", "InputError"} <= outcomes
