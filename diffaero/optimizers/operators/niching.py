"""NSGA-III's selection by reference directions (Deb and Jain 2014)."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from diffaero.metrics.spacing import normalized
from diffaero.numerics.dense import inverse
from diffaero.numerics.simplex import simplex_points
from diffaero.numerics.xla.ordering import turns
from diffaero.numerics.xla.vectorized import uniform


def niche_costs(key: Array, f: Array, ok: Array, ranks: Array, count: int) -> Array:
    """Costs that order the front in which the `count`-th best design falls. Those of other fronts are random.

    The paper picks one design at a time for the emptiest niche. That is the same as sorting by the number of
    members that a design's niche would have when its turn came.
    """
    last = last_rank(ranks, count)
    chosen, tied = ranks < last, ranks == last
    points = scale_to_simplex(f, (chosen | tied) & ok, (ranks == ranks.min()) & ok)

    directions = simplex_points(f.shape[1], count)
    niche, length = nearest_directions(points, directions)
    offset = jnp.sum(points**2, axis=1) - length**2

    members = jnp.zeros(len(directions), int).at[niche].add(chosen.astype(int))
    closest = jnp.full(len(directions), jnp.inf).at[niche].min(jnp.where(tied, offset, jnp.inf))
    shuffle, lot = uniform(key, (2, len(f)))
    # An empty niche takes its closest design first; every other pick is random.
    priority = jnp.where((members[niche] == 0) & (offset == closest[niche]), shuffle - 1, shuffle)
    return jnp.where(tied, members[niche] + turns(jnp.where(tied, niche + 1, 0), priority), 0) + lot


def last_rank(ranks: Array, count: int) -> Array:
    """The front in which the `count`-th best design falls."""
    return lax.sort(ranks, is_stable=False)[count - 1]


def nearest_directions(points: Array, directions: Array | np.ndarray) -> tuple[Array, Array]:
    """The direction at the least angle to each point, and the point's length along it. Neither may be negative."""
    count, units = len(directions), directions / jnp.sqrt(jnp.sum(directions**2, axis=1, keepdims=True))
    # With the index in the last bits of the length, one running maximum finds both, and no matrix is formed.
    tail, columns = 2 ** count.bit_length() - 1, list(points.T)

    def try_one(best: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        length = sum(column * part for column, part in zip(columns, row[0], strict=True))
        return jnp.maximum(best, (lax.bitcast_convert_type(length, jnp.int64) | tail) - row[1]), None

    nearest = tail & ~lax.scan(try_one, jnp.full(len(points), tail), (units, jnp.arange(count)), unroll=4)[0]
    return nearest, jnp.sum(points * jnp.asarray(units)[nearest], axis=1)


def scale_to_simplex(f: Array, counted: Array, best: Array) -> Array:
    """Objectives from the ideal point, in units of where the plane through the extreme designs meets the axes."""
    # Going to the unit box first frees the choice of extreme designs from the objectives' units.
    points = normalized(f, counted)
    n_obj = f.shape[1]
    weights = np.where(np.eye(n_obj), 1, 1e3)
    off_axis = jnp.max(points[None] * weights[:, None], axis=2)
    extremes = points[jnp.argmin(jnp.where(best[None], off_axis, jnp.inf), axis=1)]
    intercepts = 1 / inverse(extremes).sum(axis=1)
    worst = jnp.max(jnp.where(best[:, None], points, 0), axis=0)
    usable = jnp.all(jnp.isfinite(intercepts) & (intercepts > 1e-6))
    return points / jnp.where(usable, jnp.minimum(intercepts, 1), jnp.where(worst > 1e-6, worst, 1))[None]
