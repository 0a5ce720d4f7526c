"""Apparent competition between two prey: Figure 6 of Zhang, Sun and Zhang (2024).

The faster one prey grows, the more predators it feeds, and the fewer of the other prey remain.

python two_prey_competition.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femsteady as fs


def main(out: Path, quick: bool = False) -> dict:
    rates = [0.2, 0.8] if quick else np.linspace(0.1, 1, 10)
    problem = fs.load("two-prey-competition").with_accuracy(effort=0.05 if quick else 1)
    swept = fs.sweep(problem, {"r1": rates, "r2": rates}, out=out)
    fs.export(swept, out)

    figure = Figure(figsize=(10, 5.6), layout="constrained")
    for (patch, column), axes in np.ndenumerate(figure.subplots(2, 3, sharex=True, sharey=True)):
        name = "uvw"[column]
        density = swept.array(lambda point: point.stable[0].values[name][patch])  # noqa: B023
        figure.colorbar(axes.pcolormesh(rates, rates, density.T))
        axes.set(title=f"{name} in patch {patch + 1}", xlabel="$r_1$", ylabel="$r_2$")
        axes.label_outer()
    figure.savefig(out / "densities.png", dpi=150)
    return {name: swept.array(lambda point: point.stable[0].total[name]) for name in "uvw"}  # noqa: B023


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "two-prey-competition"), "--quick" in sys.argv)
