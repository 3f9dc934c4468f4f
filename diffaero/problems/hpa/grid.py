"""The beam's equal cells, and which of their nodes a span position falls on.

Positions are fractions of the half span. Joints and ply ends often lie on a node, so the last bit decides their
side of it: everything here rounds as the author's program does.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.rounding import product, running_sum


@jax.tree_util.register_static
@dataclass(frozen=True)
class Grid:
    """Nodes 0 to `cells`. Cell k runs from node k to the next."""

    cells: int

    @property
    def inner_nodes(self) -> Array:
        """The number of each cell's inner node."""
        return jnp.arange(self.cells, dtype=jnp.int32)

    def position(self, node: Array) -> Array:
        """Where nodes are."""
        return jnp.where(node == self.cells, 1.0, product(node.astype(float), 1 / self.cells))

    def first_from(self, position: Array) -> Array:
        """The first node at or beyond each position."""
        node = self._node(jnp.round(position * self.cells))
        return node + (self.position(node) < position)

    def first_past(self, position: Array) -> Array:
        """The first node strictly beyond each position."""
        node = self._node(jnp.round(position * self.cells))
        return node + (self.position(node) <= position)

    def nearest(self, position: Array) -> Array:
        """The nearest node, the inner one on a tie."""
        node = self.cell(position)
        return node + (self.position(node + 1) - position < position - self.position(node))

    def cell(self, position: Array) -> Array:
        """The cell that holds each position."""
        return jnp.minimum(self._node(position * self.cells), self.cells - 1)

    def place(self, cells: Array, values: Array) -> Array:
        """For each cell, the sum of the values put in it. Values beyond the last cell are dropped."""
        return (
            jnp.zeros((self.cells, *values.shape[cells.ndim :]))
            .at[cells]
            .add(values, mode="drop", wrap_negative_indices=False)
        )

    def spread(self, first: Array, stop: Array, values: Array) -> Array:
        """For each cell, the sum of the values whose range of cells, from `first` to before `stop`, holds it."""
        values = jnp.broadcast_to(values, first.shape + values.shape[first.ndim :])
        return running_sum(self.place(jnp.stack([first, stop]), jnp.stack([values, -values])))

    def _node(self, number: Array) -> Array:
        return lax.stop_gradient(number).astype(jnp.int32)


def span_position(inner: Array, outer: Array, fraction: Array) -> Array:
    """The position of a fraction of the way from a segment's inner joint to its outer."""
    return jnp.where(fraction == 1, outer, product(fraction, outer - inner) + inner)
