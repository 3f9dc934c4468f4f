"""Quality indicators of a Pareto front. Every objective is minimised."""

from diffaero.metrics.indicators import hypervolume, igd, igd_plus

__all__ = ["hypervolume", "igd", "igd_plus"]
