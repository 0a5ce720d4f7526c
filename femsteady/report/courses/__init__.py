"""The report of `evolve`."""
