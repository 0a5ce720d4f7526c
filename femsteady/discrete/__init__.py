"""A model on a mesh or on a network, as a System."""
