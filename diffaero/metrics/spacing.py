"""The extent of a set of points, and how to thin it evenly."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def extent(values: Array, counted: Array) -> tuple[Array, Array]:
    """The lowest value and the range of each column over the `counted` rows.

    The range is always fit to divide by: for a constant column it is that constant's size, or else 1.
    """
    low = jnp.where(counted.any(), jnp.min(jnp.where(counted[:, None], values, jnp.inf), axis=0), 0)
    span = jnp.max(jnp.where(counted[:, None], values - low[None], 0), axis=0)
    return low, jnp.where(span > 1e-12 * jnp.abs(low), span, jnp.where(low != 0, jnp.abs(low), 1))


def normalized(values: Array, counted: Array) -> Array:
    """The `counted` rows scaled to the unit box, and zeros for the others."""
    low, span = extent(values, counted)
    return jnp.where(counted[:, None], (values - low[None]) / span[None], 0)


@jax.jit
def thin(f: Array, alive: Array, count: int) -> Array:
    """A mask of at most `count` of the `alive` rows of `f`, well spread in normalised objectives.

    It drops the more crowded of the closest pair until enough are gone. The best in each objective go last.
    """
    points, index = normalized(f, alive), jnp.arange(len(f))
    is_best = jnp.zeros(len(f), bool).at[jnp.argmin(jnp.where(alive[:, None], f, jnp.inf), axis=0)].set(True)
    handicap = jnp.where(is_best, 2.0 * f.shape[1], 0)

    def distances(row: Array, alive: Array) -> Array:
        squares = sum((column - column[row]) ** 2 for column in points.T)
        return jnp.where(alive & (index != row), squares, jnp.inf)

    # `nearest` holds lower bounds, as removals only move neighbours away. A stale one is renewed when it comes up.
    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        alive, nearest = state
        first = jnp.argmin(jnp.where(alive, nearest + handicap, jnp.inf))
        from_first = distances(first, alive)
        second = jnp.argmin(from_first)
        current = from_first[second] <= nearest[first] * (1 + 1e-12)
        room_of_first = jnp.min(jnp.where(index == second, jnp.inf, from_first))
        room_of_second = jnp.min(jnp.where(index == first, jnp.inf, distances(second, alive)))
        dropped = jnp.where((room_of_second < room_of_first) & ~is_best[second], second, first)
        return alive & ~(current & (index == dropped)), nearest.at[first].set(from_first[second])

    def thinned(alive: Array) -> Array:
        nearest = lax.map(lambda row: jnp.min(distances(row, alive)), index, batch_size=min(len(f), 256))
        return lax.while_loop(lambda state: state[0].sum() > count, step, (alive, nearest))[0]

    return lax.cond(alive.sum() > count, thinned, lambda alive: alive, alive)
