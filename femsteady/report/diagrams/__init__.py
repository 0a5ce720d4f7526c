"""The report of `branch`."""
