"""Steady states of reaction-diffusion systems, with their stability and fixed-point indices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femsteady.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from femsteady.problem.file import load
    from femsteady.problem.problem import Problem
    from femsteady.report.export import export
    from femsteady.report.plot import plot
    from femsteady.studies.branch import branch
    from femsteady.studies.eigen import eigen, principal_eigenvalue
    from femsteady.studies.evolve import evolve
    from femsteady.studies.single import newton, stability
    from femsteady.studies.solve import solve
    from femsteady.studies.sweep import sweep
    from femsteady.theorems.check import check

__version__ = "0.1.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "Problem",
    "branch",
    "check",
    "eigen",
    "evolve",
    "export",
    "load",
    "newton",
    "plot",
    "principal_eigenvalue",
    "solve",
    "stability",
    "sweep",
]

# Each name is imported when it is first used, so that `femsteady --help` loads no numerics.
_HOMES = {
    "Problem": "problem.problem",
    "branch": "studies.branch",
    "check": "theorems.check",
    "eigen": "studies.eigen",
    "evolve": "studies.evolve",
    "export": "report.export",
    "load": "problem.file",
    "newton": "studies.single",
    "plot": "report.plot",
    "principal_eigenvalue": "studies.eigen",
    "solve": "studies.solve",
    "stability": "studies.single",
    "sweep": "studies.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'femsteady' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"femsteady.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
