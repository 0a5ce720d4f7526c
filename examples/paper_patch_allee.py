"""Figures 1 and 2 of Zhu, Yang and Zhou: a refuge.

python paper_patch_allee.py FOLDER [--quick]
"""

import sys
from itertools import combinations, product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femsteady as fs

NAMES = ("$x_1$", "$x_2$", "$y$")
STARTS = [(0.6, 0.2, 0.4), (3, 3, 1), (2.5, 0.5, 3), (0.3, 2.5, 2), (1, 1, 4.5)]
BOX = [(1, 3), (1, 3), (0.4, 3.5)]  # the paper's bounds on the limits


def orbit(problem, start, until):
    """The times, and x₁, x₂ and y at each."""
    initial = {"x": list(start[:2]), "y": start[2]}
    trace = fs.evolve(problem.replace(initial=initial), until, frames=1).trace
    return trace.times, np.column_stack([trace.values["x"], trace.values["y"][:, 0]])


def convergence(problem, starts, path):
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    in_time, in_space = figure.add_subplot(121), figure.add_subplot(122, projection="3d")
    orbits = [orbit(problem, start, 15) for start in starts]
    in_time.plot(*orbits[0], label=NAMES)
    in_time.set(xlabel="t", ylabel="density")
    in_time.legend(frameon=False)
    for _, densities in orbits:
        in_space.plot(*densities.T, marker="o", markevery=[-1])
    for edge in combinations(product(*BOX), 2):
        if np.count_nonzero(np.subtract(*edge)) == 1:
            in_space.plot(*np.transpose(edge), color="red", linewidth=0.6)
    in_space.set(xlabel=NAMES[0], ylabel=NAMES[1], zlabel=NAMES[2])
    in_space.set_box_aspect(None, zoom=0.9)
    figure.savefig(path, dpi=150)
    return [densities[-1] for _, densities in orbits]


def mortality(problem, rates, path):
    figure, predators = Figure(figsize=(10, 3.2), layout="constrained"), {}
    panels = figure.subplots(1, 3)
    for s in rates:
        times, densities = orbit(problem.with_parameters(s=s), STARTS[0], 30)
        predators[s] = densities[-1, 2]
        for axes, name, density in zip(panels, NAMES, densities.T, strict=True):
            axes.plot(times, density, label=f"s = {s}")
            axes.set(xlabel="t", ylabel=name)
    figure.legend(handles=panels[0].lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)
    return predators


def main(out: Path, quick: bool = False) -> dict:
    out.mkdir(parents=True, exist_ok=True)
    paper = fs.load("patch-allee").with_accuracy(tolerance=1e-3 if quick else 1e-6)
    rates = [0.97, 2.5] if quick else [0.97, 1.003, 2.5, 4]
    return {
        1: convergence(paper, STARTS[:1] if quick else STARTS, out / "figure-1.png"),
        2: mortality(paper, rates, out / "figure-2.png"),
    }


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "paper-patch-allee"), "--quick" in sys.argv)
