"""`femsteady evolve`."""

from typing import Annotated

from typer import Option

import femsteady
from femsteady.cli.request import Request
from femsteady.cli.values import number_of


def evolve(
    request: Request,
    until: Annotated[str, Option(metavar="T", help="The final time.")],
    frames: Annotated[int, Option(metavar="N", help="How many moments to keep.")] = 100,
) -> object:
    """Follow the time course from [initial]."""
    problem = request.problem()
    return femsteady.evolve(problem, number_of(until, "--until", problem.values), frames=frames)
