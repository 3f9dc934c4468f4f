"""NSGA-II's measure of how much room a design has in its front (Deb et al. 2002)."""

import jax
import jax.numpy as jnp
from jax import Array


def crowding_distances(f: Array, ranks: Array) -> Array:
    """The sum over the objectives of the gap between a design's neighbours in its front, over that front's range.

    It is infinite at the ends of a front.
    """

    def along(values: Array) -> Array:
        order = jnp.lexsort((values, ranks))
        values, rank = values[order], ranks[order]
        first, last = jnp.searchsorted(rank, rank, "left"), jnp.searchsorted(rank, rank, "right") - 1
        span, position = values[last] - values[first], jnp.arange(len(values))
        gaps = (jnp.roll(values, -1) - jnp.roll(values, 1)) / jnp.where(span > 0, span, 1)
        gaps = jnp.where((position == first) | (position == last), jnp.inf, gaps)
        return jnp.zeros_like(values).at[order].set(jnp.where(span > 0, gaps, 0))

    return jax.vmap(along)(f.T).sum(axis=0)
