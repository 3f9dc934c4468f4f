"""Workarounds for XLA, JAX's compiler, and its runtime. `versions` says on which versions of JAX each is used."""
