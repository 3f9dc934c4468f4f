"""NSGA-II's measure of how much room a design has in its front (Deb et al. 2002)."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.ordering import order_by, run_starts


def crowding_distances(f: Array, ranks: Array) -> Array:
    """The sum over the objectives of the gap between a design's neighbours in its front, over that front's range.

    It is infinite at the ends of a front.
    """
    rank, position = lax.sort(ranks, is_stable=False), jnp.arange(len(f))
    first, last = run_starts(rank), len(f) - 1 - run_starts(rank[::-1])[::-1]

    def add(total: Array, values: Array) -> tuple[Array, None]:
        order = order_by(ranks, values)
        values = values[order]
        span = values[last] - values[first]
        gaps = (jnp.roll(values, -1) - jnp.roll(values, 1)) / jnp.where(span > 0, span, 1)
        gaps = jnp.where((position == first) | (position == last), jnp.inf, gaps)
        return total.at[order].add(jnp.where(span > 0, gaps, 0)), None

    return lax.scan(add, jnp.zeros(len(f)), f.T)[0]
