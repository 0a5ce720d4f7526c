"""`femsteady solve`."""

from typing import Annotated

from typer import Option

import femsteady
from femsteady.cli.request import Request


def solve(
    request: Request,
    single: Annotated[
        bool, Option("--single", help="Only the state that Newton's method reaches from [initial].")
    ] = False,
) -> object:
    """Find the steady states, with their stability and indices."""
    return femsteady.solve(request.problem(), single=single)
