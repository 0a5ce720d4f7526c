"""The hypotheses and conclusions of published theorems, tested against computed states."""
