"""Algorithms that see only a System: Newton, spectrum, index, continuation, time stepping."""
