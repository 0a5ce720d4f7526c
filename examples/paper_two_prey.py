"""Figures 2 to 5 of Zhang, Sun and Zhang (2024): two prey.

python paper_two_prey.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femsteady as fs

SLOW = {"rho_u": 0.01, "rho_v": 0.01, "rho_w": 0.02}
EXAMPLES = {  # by figure; the problem file is Example 6.4
    2: SLOW | {"b": [0.1, 0.05], "c": [0.02, 0.05], "d": [0.1, 0.1]},
    3: SLOW | {"b": [0.4, 0.1], "c": [0.1, 0.2], "d": [0.07, 0.06]},
    4: SLOW | {"b": [0.1, 0.06], "c": [0.02, 0.05], "d": [0.1, 0.05], "rho_w": 1},
    5: {},
}
STARTS = [{"u": 1, "v": 1, "w": 1}, {"u": 6, "v": 2, "w": 0.5}, {"u": 2, "v": 8, "w": 2}]


def against_dispersal(problem, rates, row):
    """The densities in each patch after a long time, as the predator's dispersal rate grows."""
    ends = [fs.evolve(problem.with_parameters(rho_w=rate), 1e4, frames=1).final for rate in rates]
    for patch, axes in enumerate(row):
        axes.semilogx(rates, [[end[name].values[patch] for name in "uvw"] for end in ends])
        axes.set(xlabel=r"$\rho_w$", ylabel=f"final densities in patch {patch + 1}")


def example(problem, starts, rates, path):
    """For each patch: densities against time, orbits, and the effect of dispersal."""
    figure = Figure(figsize=(12 if len(rates) else 8.5, 6.5), layout="constrained")
    grid = figure.add_gridspec(2, 3 if len(rates) else 2)
    traces = [fs.evolve(problem.replace(initial=each), 1500, frames=1).trace for each in starts]
    orbits = [np.stack([trace.values[name] for name in "uvw"], axis=2) for trace in traces]
    for patch in range(2):
        names = [f"${name}_{patch + 1}$" for name in "uvw"]
        in_time = figure.add_subplot(grid[patch, 0], xlabel="t", ylabel="density")
        in_time.plot(traces[0].times, orbits[0][:, patch], label=names)
        in_time.legend(frameon=False)
        in_space = figure.add_subplot(grid[patch, 1], projection="3d")
        in_space.set(xlabel=names[0], ylabel=names[1], zlabel=names[2])
        in_space.set_box_aspect(None, zoom=0.85)
        for orbit in orbits:
            in_space.plot(*orbit[:, patch].T, linewidth=0.8, marker="o", markevery=[-1])
    if len(rates):
        against_dispersal(problem, rates, [figure.add_subplot(grid[row, 2]) for row in range(2)])
    figure.savefig(path, dpi=150)
    return orbits[0][-1].T.ravel()


def main(out: Path, quick: bool = False) -> dict:
    """By figure, (u₁, u₂, v₁, v₂, w₁, w₂) at the end of the first orbit."""
    out.mkdir(parents=True, exist_ok=True)
    paper = fs.load("two-prey").with_accuracy(tolerance=1e-3 if quick else 1e-5)
    rates = {4: [0.01]} if quick else dict.fromkeys((2, 4), np.geomspace(0.003, 1, 16))
    starts = STARTS[:1] if quick else STARTS
    return {
        n: example(paper.with_parameters(**own), starts, rates.get(n, []), out / f"figure-{n}.png")
        for n, own in EXAMPLES.items()
    }


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "paper-two-prey"), "--quick" in sys.argv)
