"""Matrix products in forms that are fast on a CPU, where XLA is slow if the left factor is transposed."""

import jax
import jax.numpy as jnp
from jax import Array, lax


@jax.custom_jvp
def matmul(a: Array, b: Array) -> Array:
    """a b, with a reverse derivative that is fast too."""
    return a @ b


matmul.defjvps(
    lambda change, _, a, b: change @ b,
    lambda change, _, a, b: jnp.einsum("...ji,...jk->...ik", lax.optimization_barrier(a.mT), change),
)


def inner(a: Array, b: Array) -> Array:
    """a' b. The barrier keeps the transpose apart from the product."""
    return matmul(lax.optimization_barrier(a.mT), b)


def project(matrices: Array, shapes: Array) -> Array:
    """`shapes' @ matrix @ shapes` for each of a stack. With `shapes'` repeated, the stack need not be transposed."""
    left = lax.optimization_barrier(jnp.broadcast_to(shapes.T, matrices.shape[:-2] + shapes.T.shape))
    return matmul((left @ matrices).reshape(-1, len(shapes)), shapes).reshape(*left.shape[:-1], -1)
