"""`femsteady sweep`."""

from typing import Annotated

from typer import Option

import femsteady
from femsteady.cli.request import Request
from femsteady.cli.values import grids_of


def sweep(
    request: Request,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=LO:HI:N[:log]",
            help="A parameter and its values, which may also be listed: NAME=1,2,5. Repeatable.",
        ),
    ],
    workers: Annotated[int | None, Option(metavar="N", help="How many processes to use.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")
    ] = None,
    count: Annotated[int, Option(metavar="K", help="How many eigenvalues at each point.")] = 1,
) -> object:
    """Solve, or find eigenvalues, over a grid of parameters."""
    problem = request.problem()
    grids = grids_of(vary, "--vary", problem.values)
    return femsteady.sweep(
        problem, grids, workers=workers, scheduler=scheduler, out=request.out, count=count
    )
