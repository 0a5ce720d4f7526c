"""`femsteady mesh`."""

from femsteady.cli.request import Request


def mesh(request: Request) -> object:
    """Describe, draw and export a domain."""
    return request.problem()
