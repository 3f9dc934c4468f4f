"""A user's own wing, from a wing file or from the same tables in Python. See docs/wing-file.md."""

from lazy_loader import attach_stub

# The public names stand in __init__.pyi. Each is imported when it is first used, so a file is read without JAX.
__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
