"""Figures 1 to 9 of Wang et al. (2026), the Ivlev model.

python paper_ivlev.py FOLDER [--quick]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import femsteady as fs

SET_11 = {"a": 1, "gamma": 0.0001}
SET_12 = {"a": 3.2, "c": 2.8, "d": 4, "gamma": 3000}
TIME_COURSES = {
    1: {"a": 0.1, "c": 0.2},
    2: {"a": 0.7, "c": 0.2},
    3: {"a": 0.1, "c": 0.6},
    4: {"a": 3, "c": 0.3},
    5: SET_11,
    7: SET_12,
}


def time_course(problem, until, path):
    course = fs.evolve(problem, until, frames=60)
    fs.plot(course, path)
    return course.max


def predation_rates(problem, rates, path):
    """The stable state at each γ. At γ = 2.8 it has no prey."""
    figure, peaks = Figure(figsize=(9, 3.4), layout="constrained"), {}
    panels = dict(zip("uv", figure.subplots(1, 2), strict=True))
    for gamma in rates:
        found = fs.solve(problem.with_parameters(gamma=gamma))
        (state,) = (each for each in found if each.stability == "stable")
        peaks[gamma] = state["u"].max
        for name, axes in panels.items():
            axes.plot(state[name].points, state[name].values, label=f"γ = {gamma}")
            axes.set(xlabel="x", ylabel=name)
    figure.legend(handles=panels["u"].lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)
    return peaks


def initial_sizes(problem, sizes, until, path):
    """The maxima against time, from initial values of several sizes h."""
    figure, ends = Figure(figsize=(9, 3.4), layout="constrained"), {}
    panels = dict(zip("uv", figure.subplots(1, 2), strict=True))
    for h in sizes:
        course = fs.evolve(problem.with_parameters(h=h), until, frames=1)
        ends[h] = course.max["u"]
        for name, axes in panels.items():
            axes.plot(course.trace.times, course.trace.maxima[name], label=f"h = {h}")
            axes.set(xlabel="t", ylabel=f"max {name}")
    figure.legend(handles=panels["u"].lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=150)
    return ends


def main(out: Path, quick: bool = False) -> dict:
    out.mkdir(parents=True, exist_ok=True)
    paper = fs.load("ivlev").with_accuracy(tolerance=1e-2 if quick else 1e-4)
    slow, fast = paper.with_parameters(**SET_11), paper.with_parameters(**SET_12)
    numbers = {}
    for n, values in TIME_COURSES.items():
        until = 20 if values is SET_12 else 100
        numbers[n] = time_course(paper.with_parameters(**values), until, out / f"figure-{n}.png")
    rates = [2, 2.8] if quick else [0.001, 0.1, 1, 2, 2.8]
    numbers[6] = predation_rates(slow, rates, out / "figure-6.png")
    sizes = [1.2] if quick else [0.1, 0.4, 0.8, 1.2]
    numbers[8] = initial_sizes(slow, sizes, 150, out / "figure-8.png")
    numbers[9] = initial_sizes(fast, sizes, 20, out / "figure-9.png")
    return numbers


if __name__ == "__main__":
    folders = [word for word in sys.argv[1:] if word != "--quick"]
    main(Path(folders[0] if folders else "paper-ivlev"), "--quick" in sys.argv)
