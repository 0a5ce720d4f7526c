"""Equations, conditions and their derivatives. Knows no geometry."""
