"""`femsteady example`."""


def example() -> None:
    """List the bundled problems, or copy one."""
