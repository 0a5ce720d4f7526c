"""Turing patterns in the Ivlev model, which arise if the predator far outruns its prey.

python ivlev_turing.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import femsteady as fs


def main(out: Path, quick: bool = False) -> dict:
    problem = fs.load("ivlev-turing")
    if quick:
        problem = problem.with_accuracy(tolerance=1e-3, effort=0.1)
    diagram = fs.branch(problem, {"D": (25, 45) if quick else (20, 80)})
    fs.export(diagram, out)

    ends = [end for branch in diagram.branches for end in (branch.points[0], branch.points[-1])]
    patterns = [end for end in ends if end.at == diagram.range[1] and end.stability == "stable"]
    for number, pattern in enumerate(patterns, 1):
        fs.plot(pattern).savefig(out / f"pattern-{number}.png")
    return {"onset": diagram.events[0].at, "stable patterns": len(patterns)}


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "ivlev-turing"), "--quick" in sys.argv)
