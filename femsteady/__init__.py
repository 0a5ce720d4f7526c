"""Steady states of reaction-diffusion systems, with their stability and fixed-point indices."""
