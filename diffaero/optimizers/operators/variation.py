"""Variation operators in the unit box: sampling, mating selection, crossover and mutation."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.variables import Space
from diffaero.numerics.xla.vectorized import power, random_indices, uniform
from diffaero.optimizers.operators.duplicates import fingerprints, is_among, repeats

MUTATION_INDEX = 20.0
"""Deb's usual distribution index, for the optimisers that have no such setting."""

# In a small space every neighbour may have been seen. After this many tries a duplicate is let through.
_MAX_REMUTATIONS = 8


def latin_hypercube(key: Array, space: Space, count: int) -> Array:
    """`count` legal designs, one in each of as many strata of every variable."""
    shuffle, jitter = uniform(key, (2, count, len(space.lower)))
    return space.snap((jnp.argsort(shuffle, axis=0) + jitter) / count)


def random_designs(key: Array, space: Space, count: int) -> Array:
    """`count` legal designs, drawn independently."""
    return space.snap(jax.random.uniform(key, (count, len(space.lower))))


def random_if_no_parents(key: Array, space: Space, offspring: Array, has_parents: Array) -> Array:
    """The offspring, or random legal designs while all have failed: those say nothing of where to look."""
    return lax.cond(has_parents, lambda: offspring, lambda: random_designs(key, space, len(offspring)))


def tournament(key: Array, costs: Array, count: int) -> Array:
    """The indices of the winners of `count` binary tournaments. The lower cost wins."""
    first, second = random_indices(key, (2, count), len(costs))
    return jnp.where(costs[second] < costs[first], second, first)


def distinct(key: Array, available: Array | int, rows: int, count: int) -> Array:
    """In each of `rows`, `count` random indices below `available`, which differ as far as there are enough."""
    picks = jax.random.randint(key, (rows, count), 0, available - jnp.arange(count)[None])
    # Each is drawn from those that the earlier ones have left, and is moved past them.
    for earlier in reversed(range(count - 1)):
        picks += (jnp.arange(count)[None] > earlier) & (picks >= picks[:, earlier, None])
    return picks % jnp.maximum(available, 1)


def crossover(key: Array, space: Space, parents: Array, index: float) -> Array:
    """Simulated binary crossover within bounds (Deb and Agrawal 1995), of shape (2, pairs, n_var) in and out.

    `index` is the distribution index. Each variable is crossed with probability 1/2. Unordered choices are exchanged,
    never blended.
    """
    spread_draws, cross_draws, swap_draws = uniform(key, (3, *parents.shape[1:]))
    low = jnp.minimum(*parents)[None]
    high = jnp.maximum(*parents)[None]
    gap = high - low
    # The spread factor is drawn so that an offspring does not pass the bound on its side.
    below = (swap_draws[None] < 0.5) == jnp.array([True, False])[:, None, None]
    to_bound = jnp.where(below, low, 1 - high)
    scaled = spread_draws[None] * (2 - power(1 + 2 * to_bound / jnp.maximum(gap, 1e-14), -(index + 1)))
    spread = power(jnp.where(scaled <= 1, scaled, 1 / (2 - scaled)), 1 / (index + 1))
    offset = jnp.where(space.ordered[None, None], spread, 1) * gap / 2
    offspring = (low + high) / 2 + jnp.where(below, -offset, offset)
    return jnp.where((cross_draws[None] < 0.5) & (gap > 1e-14), offspring, parents)


def mutate(key: Array, space: Space, u: Array, index: Array | float) -> Array:
    """Polynomial mutation within bounds (Deb and Goyal 1996) of one variable in n_var, on average.

    `index` is the distribution index. A discrete variable that mutates always changes: an ordered one by at least one
    level, and an unordered one to any other.
    """
    pick_draws, step_draws = uniform(key, (2, *u.shape))
    up = step_draws > 0.5
    to_bound = jnp.where(up, 1 - u, u)
    quantile = jnp.where(up, 2 * (1 - step_draws), 2 * step_draws)
    distance = 1 - power(quantile + (1 - quantile) * power(jnp.clip(1 - to_bound, 0, 1), index + 1), 1 / (index + 1))
    moved = u + jnp.where(up, distance, -distance)
    if space.has_discrete:
        levels = jnp.maximum(space.levels, 1)[None]
        up = jnp.where(to_bound < 1 / levels, ~up, up)
        stepped = u + jnp.where(up, 1, -1) * jnp.maximum(distance, 1 / levels)
        moved = jnp.where(space.levels[None] > 0, relabel_unordered(space, stepped, u, step_draws), moved)
    n_free = jnp.maximum(jnp.sum(space.levels != 1), 1)
    return space.snap(jnp.where(pick_draws * n_free < 1, moved, u))


def relabel_unordered(space: Space, moved: Array, u: Array, draws: Array) -> Array:
    """`moved` in the ordered variables. In the others, any label but that of `u`, by uniform `draws`."""
    levels = jnp.maximum(space.levels, 1)[None]
    return jnp.where(space.ordered[None], moved, (u + jnp.ceil(draws * (levels - 1)) / levels) % 1)


def mutate_until_new(key: Array, space: Space, u: Array, index: float, seen: Array) -> Array:
    """`u`, with the rows mutated again that repeat each other or a fingerprint in `seen`."""

    def is_duplicate(u: Array) -> Array:
        hashes = fingerprints(u)
        return is_among(hashes, seen) | repeats(hashes, jnp.ones(len(u), bool))

    def retry(attempt: Array, u: Array) -> Array:
        return jnp.where(is_duplicate(u)[:, None], mutate(jax.random.fold_in(key, attempt), space, u, index), u)

    return lax.fori_loop(0, _MAX_REMUTATIONS, retry, u)
