"""Calling other people's solvers: Python functions and external commands, here or on many workers."""
