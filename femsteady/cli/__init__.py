"""The command line: arguments in, one library call, exit status out."""

from femsteady.cli.application import main

__all__ = ["main"]
