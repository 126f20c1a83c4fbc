"""Rotations of spin ensembles and their derivatives, in pure JAX."""
