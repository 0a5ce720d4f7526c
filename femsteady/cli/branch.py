"""`femsteady branch`."""

from typing import Annotated

from typer import Option

import femsteady
from femsteady.cli.request import Request
from femsteady.cli.values import ranges_of


def branch(
    request: Request,
    vary: Annotated[list[str], Option(metavar="NAME=LO:HI", help="The parameter and its range.")],
) -> object:
    """Draw the bifurcation diagram in one parameter."""
    problem = request.problem()
    return femsteady.branch(problem, ranges_of(vary, "--vary", problem.values))
