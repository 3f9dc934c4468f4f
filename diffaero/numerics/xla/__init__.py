"""Workarounds for XLA, JAX's compiler."""
