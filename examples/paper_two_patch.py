"""Figures 1, 3 to 5 and 7 to 13 of Xia et al. (2023).

The paper leaves the values in its legends, and all the coefficients of its PDEs, out of its text.
Those here show each of its cases.

python paper_two_patch.py FOLDER [--quick]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import femsteady as fs

PORTRAITS = {
    "e < B": {"e": 0.04},
    "e > B, m < m₀": {"e": 0.3, "m": 0.1},
    "e > B, m₀ < m < m*": {"e": 0.3, "m": 0.25},
    "e > B, m > m*": {"e": 0.3, "m": 0.5},
}
STARTS = [[0.8, 0.05], [0.3, 0.02], [0.02, 0.05], [0.02, 1.2], [0.25, 1.2], [0.9, 1.2]]
BUMPS = "exp(-(x - {})^2/0.008) + {}*exp(-(x - 0.4)^2/0.008)"
PDES = {  # by figure: the problem, its two dispersal rates, the border L₁, and the initial values
    7: ("two-patch-pde", (0.4, 0.004), "pi/2", "3 + x^2"),
    8: ("two-patch-pde", (0.4, 0.004), "pi/3", BUMPS.format(1.8, 1)),
    9: ("two-patch-pde", (0.4, 0.004), "pi/2", BUMPS.format(1.9, 1)),
    10: ("two-patch-pde", (0.4, 0.004), "pi/2", BUMPS.format(1.9, 0.65)),
    11: ("two-patch-pde-nonlinear", (2, 3), "pi/2", "5"),
    12: ("two-patch-pde-nonlinear", (2, 3), "pi/3", "5"),
    13: ("two-patch-pde-nonlinear", (2, 3), "pi/2", "0.0001 + " + BUMPS.format(1.9, 1)),
}


def portraits(problem, starts, path):
    """Orbits in the plane, with stable states filled and unstable ones hollow."""
    figure, counts = Figure(figsize=(8, 7), layout="constrained"), []
    for axes, (case, values) in zip(figure.subplots(2, 2).flat, PORTRAITS.items(), strict=True):
        own = problem.with_parameters(**values)
        for start in starts:
            trace = fs.evolve(own.replace(initial={"u": start}), 200, frames=1).trace
            axes.plot(*trace.values["u"].T, color="C0", linewidth=0.8)
        found = fs.solve(own)
        for state in found:
            fill = "black" if state.stability == "stable" else "white"
            axes.plot(*state["u"].values, "o", color="black", markerfacecolor=fill)
        axes.set(title=case, xlabel="u", ylabel="v")
        counts.append(len(found))
    figure.savefig(path, dpi=150)
    return counts


def curves(problem, name, values, until, path):
    """Both patches against time, at several values of one parameter."""
    figure, ends = Figure(figsize=(9, 3.4), layout="constrained"), {}
    panels = figure.subplots(1, 2)
    for value in values:
        trace = fs.evolve(problem.with_parameters(**{name: value}), until, frames=1).trace
        ends[value] = trace.values["u"][-1]
        for axes, patch, density in zip(panels, "uv", trace.values["u"].T, strict=True):
            axes.plot(trace.times, density, label=f"{name} = {value}")
            axes.set(xlabel="t", ylabel=patch)
    figure.legend(handles=panels[0].lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)
    return ends


def continuum(problem, rates, path):
    """For each dispersal rate, the density in space and time, and the last profile."""
    figure, x = (
        Figure(figsize=(4 * len(rates) + 4, 3.2), layout="constrained"),
        np.linspace(0, np.pi, 200),
    )
    last, *panels = figure.subplots(1, len(rates) + 1)
    courses = {d: fs.evolve(problem.with_parameters(delta=d), 50, frames=50) for d in rates}
    for axes, (delta, course) in zip(panels, courses.items(), strict=True):
        densities = np.array([frame["u"](x) for frame in course.frames])
        picture = axes.pcolormesh(x, course.times, densities, vmin=0, vmax=1.2)
        axes.set(title=f"δ = {delta}", xlabel="x", ylabel="t")
        last.plot(x, densities[-1], label=f"δ = {delta}, t = {course.time:.3g}")
    figure.colorbar(picture, extend="max")
    last.set(xlabel="x", ylabel="density", ylim=(0, 1.1))
    last.legend(frameon=False)
    figure.savefig(path, dpi=150)
    return {delta: course.max["u"] for delta, course in courses.items()}


def main(out: Path, quick: bool = False) -> dict:
    out.mkdir(parents=True, exist_ok=True)
    accuracy, some = {"tolerance": 1e-2 if quick else 1e-4}, slice(None, None, 3 if quick else 1)
    nonlinear = fs.load("two-patch").with_accuracy(**accuracy)
    rare = nonlinear.with_parameters(m=0.7, e=0.04).replace(initial={"u": [0.02, 0.5]})
    linear = fs.load("two-patch-linear").with_accuracy(**accuracy)
    numbers = {
        1: portraits(nonlinear, STARTS[: 0 if quick else None], out / "figure-1.png"),
        3: curves(rare, "delta", [0, 0.03, 0.1, 1][some], 300, out / "figure-3.png"),
        4: curves(rare, "m", [0.3, 1, 2, 5][some], 300, out / "figure-4.png"),
        5: curves(linear, "delta", [0.5, 1, 1.5, 3][some], 80, out / "figure-5.png"),
    }
    for n in [7, 13] if quick else PDES:
        name, rates, border, initial = PDES[n]
        problem = fs.load(name).with_parameters(L1=border).replace(initial={"u": initial})
        numbers[n] = continuum(problem.with_accuracy(**accuracy), rates, out / f"figure-{n}.png")
    return numbers


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "paper-two-patch"), "--quick" in sys.argv)
