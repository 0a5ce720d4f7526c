"""The saddle-node bifurcation of Figure 2 in Xia et al. (2023).

As the Allee constant m grows, the two states that fill both patches merge and vanish.

python two_patch_fold.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import femsteady as fs


def main(out: Path, quick: bool = False) -> dict:
    problem = fs.load("two-patch").with_parameters(e=0.1, delta=0.1, s=0.9, h=0.9)
    diagram = fs.branch(problem.with_accuracy(effort=0.1 if quick else 1), {"m": (0.1, 1)})
    fs.export(diagram, out)
    return {event.face: event.at for event in diagram.events if event.kind == "fold"}


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "two-patch-fold"), "--quick" in sys.argv)
