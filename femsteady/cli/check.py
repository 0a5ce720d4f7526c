"""`femsteady check`."""

import femsteady
from femsteady.cli.request import Request


def check(request: Request) -> object:
    """Test a paper's theorems, hypothesis by hypothesis."""
    return femsteady.check(request.problem())
