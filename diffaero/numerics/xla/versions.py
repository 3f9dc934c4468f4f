"""The versions of JAX on which each workaround for speed is used.

On any other version its module takes the plain form, which gives the same values to the accuracy that it states.
To list a version, run `tests/numerics/xla` on it, and time both forms.
"""

import jax

JAX_VERSION = ".".join(jax.__version__.split(".")[:2])

# `deadlocks` and `rounding` have no row: right results depend on them, so they are used on every version.
_USED_ON = {
    "kernels": ("0.10",),  # On 0.12 the plain form is about as fast, or faster.
    "ordering": ("0.10", "0.11", "0.12"),
    "products": ("0.10", "0.11", "0.12"),
    "trigonometry": ("0.10", "0.11", "0.12"),
    "vectorized": ("0.10", "0.11", "0.12"),
}


def in_use(workaround: str) -> bool:
    """Whether the module of this name uses its workaround on the installed JAX."""
    return JAX_VERSION in _USED_ON[workaround]
