"""The `diffaero` command. Exit status: 0 done, 2 bad input, 1 anything else."""

from diffaero.cli.app import main

__all__ = ["main"]
