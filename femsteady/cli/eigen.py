"""`femsteady eigen`."""

from typing import Annotated

from typer import Option

import femsteady
from femsteady.cli.habitats import Feature, Lonlat, Piece, bare_domain, refuse_for_problem
from femsteady.cli.request import Request
from femsteady.cli.values import ranges_of


def eigen(
    request: Request,
    count: Annotated[int, Option(metavar="K", help="How many of the lowest eigenvalues.")] = 1,
    bounds: Annotated[
        bool, Option("--bounds", help="Enclose the first one between guaranteed bounds.")
    ] = False,
    critical: Annotated[
        list[str] | None,
        Option(metavar="NAME=LO:HI", help="Find where in this range the first one is zero."),
    ] = None,
    potential: Annotated[
        str | None, Option(metavar="Q", help="For a bare file, q in -lap(u) + q*u = lambda*w*u.")
    ] = None,
    weight: Annotated[str | None, Option(metavar="W", help="For a bare file, w in that.")] = None,
    lonlat: Lonlat = None,
    feature: Feature = None,
    piece: Piece = None,
) -> object:
    """Find eigenvalues. FILE may also be a bare mesh or outline, with u = 0 on its boundary."""
    from femsteady.problem.bare import eigenproblem_on

    if domain := bare_domain(request.file, lonlat=lonlat, feature=feature, piece=piece):
        problem = request.applied_to(eigenproblem_on(domain, potential or 0, weight or 1))
    else:
        refuse_for_problem("in its equation", potential=potential, weight=weight)
        problem = request.problem()
    ranges = ranges_of(critical, "--critical", problem.values) if critical else None
    return femsteady.eigen(problem, count=count, bounds=bounds, critical=ranges)
