"""Matrix products in forms that are fast on a CPU, where XLA is slow if the left factor is transposed."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.versions import in_use


def matmul(a: Array, b: Array) -> Array:
    """a b, with a reverse derivative that is fast too."""
    if not in_use("products"):
        return a @ b
    return _matmul(a, b)


def inner(a: Array, b: Array) -> Array:
    """a' b."""
    if not in_use("products"):
        return a.mT @ b
    # The barrier keeps the transpose apart from the product.
    return _matmul(lax.optimization_barrier(a.mT), b)


def project(matrices: Array, shapes: Array) -> Array:
    """`shapes' @ matrix @ shapes` for each of a stack."""
    if not in_use("products"):
        return shapes.T @ matrices @ shapes
    # With `shapes'` repeated, the stack need not be transposed.
    left = lax.optimization_barrier(jnp.broadcast_to(shapes.T, matrices.shape[:-2] + shapes.T.shape))
    rows = (left @ matrices).reshape(-1, len(shapes))
    return _matmul(rows, shapes).reshape(*left.shape[:-1], -1)


@jax.custom_jvp
def _matmul(a: Array, b: Array) -> Array:
    return a @ b


_matmul.defjvps(
    lambda tangent, _, a, b: tangent @ b,
    lambda tangent, _, a, b: jnp.einsum("...ji,...jk->...ik", lax.optimization_barrier(a.mT), tangent),
)
