"""The Ivlev model as the predation rate γ grows, in two settings of Wang et al. (2026).

With the parameters of their Figure 6 the prey dies out. With those of their Figure 7 it persists,
and the symmetric state gives birth to two lopsided ones.

python ivlev_diagram.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import femsteady as fs


def main(out: Path, quick: bool = False) -> dict:
    problem = fs.load("ivlev")
    if quick:
        problem = problem.with_accuracy(tolerance=1e-3, effort=0.1)
    settings = {
        "prey-dies-out": ({"a": 1}, (0.01, 3)),
        "symmetry-breaks": ({"a": 3.2, "c": 2.8, "d": 4}, (1, 10)),
    }
    events = {}
    for name, (parameters, gamma) in settings.items():
        diagram = fs.branch(problem.with_parameters(**parameters), {"gamma": gamma})
        fs.export(diagram, out / name)
        events[name] = [event.at for event in diagram.events]
    return events


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "ivlev-diagram"), "--quick" in sys.argv)
