"""The eigenproblem −Δφ + qφ = λwφ on a habitat that comes with no equations."""

from os import PathLike, fspath
from pathlib import Path
from typing import Any

from femsteady.domains.domain import read_domain
from femsteady.problem.problem import Problem


def eigenproblem_on(
    domain: Any, potential: Any = 0, weight: Any = 1, condition: str = "phi = 0"
) -> Problem:
    """The domain is a Domain, a [domain] table, a file's path or a scikit-fem mesh.

    The potential q and the weight w are numbers, texts, functions of the coordinates or fields.
    """
    if isinstance(domain, str | PathLike):
        domain = {"file": fspath(domain)}
    has_boundary = read_domain(domain, {}, Path.cwd(), ("phi",)).dimension > 0
    return Problem(
        equations="-lap(phi) + q*phi = lambda*w*phi",
        eigenvalue="lambda",
        parameters={"q": potential, "w": weight},
        domain=domain,
        boundary={"all": condition} if has_boundary else None,
    )
