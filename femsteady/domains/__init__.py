"""Shapes, outlines, mesh files, refinement and networks. Knows no equations."""
