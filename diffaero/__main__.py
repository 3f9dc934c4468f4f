"""`python -m diffaero`."""

from diffaero.cli import main

main()
