"""Analyses as plain JAX functions, in SI units. Nothing here knows of optimisation."""
