"""Aerodynamics of lifting surfaces."""
