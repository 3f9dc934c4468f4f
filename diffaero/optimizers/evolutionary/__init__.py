"""Evolutionary and swarm optimisers for several objectives, which use no derivatives."""
