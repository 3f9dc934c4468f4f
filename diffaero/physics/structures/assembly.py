"""From element matrices to those of a strip, a rib or a whole cantilever."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from diffaero.numerics.block_tridiagonal import BlockTridiagonal


def assemble(matrices: Array, nodes: np.ndarray, n_nodes: int) -> Array:
    """The sum of `matrices` (elements, 4 k, 4 k) on `nodes` (elements, 4), of shape (k n_nodes, k n_nodes)."""
    k = matrices.shape[1] // 4
    blocks = matrices.reshape(-1, 4, k, 4, k).swapaxes(2, 3)
    total = jnp.zeros((n_nodes, n_nodes, k, k), blocks.dtype).at[nodes[:, :, None], nodes[:, None, :]].add(blocks)
    return total.swapaxes(1, 2).reshape(k * n_nodes, -1)


def clamped_chain(links: Array, own: ArrayLike = 0.0) -> BlockTridiagonal:
    """The stiffness of `links` (count, 2 d, 2 d) in a row, held at the first end. Each outer end adds its `own`."""
    width = links.shape[1] // 2
    diagonal = links[:, width:, width:] + own + jnp.pad(links[1:, :width, :width], ((0, 1), (0, 0), (0, 0)))
    return BlockTridiagonal(diagonal, links[:, :width, width:])


def rigid_link(offset: Array) -> Array:
    """The (6, 6) matrix from the motion of a point to that of one fixed to it at `offset`."""
    return jnp.eye(6).at[:3, 3:].set(jnp.cross(np.eye(3), offset[None]).T)
