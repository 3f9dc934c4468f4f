"""Differentiable mathematics with no physics in it."""
