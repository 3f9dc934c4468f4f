"""Reference directions, and NSGA-III's normalisation and niching by them (Deb and Jain 2014)."""

import functools

import jax.numpy as jnp
import numpy as np
import scipy  # It loads `spatial` at first use, which keeps that out of every command's start.
from jax import Array, lax

from diffaero.metrics.spacing import normalized
from diffaero.numerics.dense import inverse
from diffaero.numerics.simplex import simplex_points
from diffaero.numerics.xla.ordering import ranks_in_group
from diffaero.numerics.xla.vectorized import uniform


def niche_costs(key: Array, f: Array, ok: Array, ranks: Array, count: int) -> Array:
    """Costs that order the front in which the `count`-th best design falls. Those of other fronts are random.

    The paper picks one design at a time for the emptiest niche. That is the same as sorting by the niche count
    that a design's niche would have when its turn came.
    """
    last = last_rank(ranks, count)
    chosen = ranks < last
    tied = ranks == last
    points = scale_to_simplex(f, (chosen | tied) & ok, (ranks == ranks.min()) & ok)

    directions = simplex_points(f.shape[1], count)
    niche, length = nearest_directions(points, directions)
    squared_distance = jnp.sum(points**2, axis=1) - length**2

    niche_counts = jnp.zeros(len(directions), int).at[niche].add(chosen.astype(int))
    closest = jnp.full(len(directions), jnp.inf).at[niche].min(jnp.where(tied, squared_distance, jnp.inf))
    shuffle, tie_break = uniform(key, (2, len(f)))
    # An empty niche takes its closest design first; every other pick is random.
    goes_first = (niche_counts[niche] == 0) & (squared_distance == closest[niche])
    priority = jnp.where(goes_first, shuffle - 1, shuffle)
    count_at_turn = niche_counts[niche] + ranks_in_group(jnp.where(tied, niche + 1, 0), priority)
    return jnp.where(tied, count_at_turn, 0) + tie_break


def last_rank(ranks: Array, count: int) -> Array:
    """The front in which the `count`-th best design falls."""
    return lax.sort(ranks, is_stable=False)[count - 1]


def scale_to_simplex(f: Array, counted: Array, first_front: Array) -> Array:
    """Objectives from the ideal point, in units of the intercepts of the hyperplane through the extreme designs."""
    # Going to the unit box first frees the choice of extreme designs from the objectives' units.
    points = normalized(f, counted)
    n_obj = f.shape[1]
    weights = np.where(np.eye(n_obj), 1, 1e3)
    achievement = jnp.max(points[None] * weights[:, None], axis=2)
    extremes = points[jnp.argmin(jnp.where(first_front[None], achievement, jnp.inf), axis=1)]
    intercepts = 1 / inverse(extremes).sum(axis=1)
    nadir = jnp.max(jnp.where(first_front[:, None], points, 0), axis=0)
    usable = jnp.all(jnp.isfinite(intercepts) & (intercepts > 1e-6))
    return points / jnp.where(usable, jnp.minimum(intercepts, 1), jnp.where(nadir > 1e-6, nadir, 1))[None]


def scaled_front(f: Array, ok: Array, ranks: Array, count: int) -> tuple[Array, Array]:
    """The objectives, scaled by the fronts that hold the best `count` designs, and a mask of the first front."""
    front = (ranks == ranks.min()) & ok
    return scale_to_simplex(f, (ranks <= last_rank(ranks, count)) & ok, front), front


@functools.cache
def reference_directions(n_obj: int, count: int) -> np.ndarray:
    """Exactly `count` points of the simplex: the finest lattice that fits, then one by one the widest gaps in it."""
    points = list(simplex_points(n_obj, count)[:count])
    candidates = np.random.default_rng(0).dirichlet(np.ones(n_obj), count + 1000)
    gaps, _ = scipy.spatial.KDTree(points).query(candidates)
    while len(points) < count:
        points.append(candidates[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(candidates - points[-1], axis=1))
    return np.array(points)


def nearest_directions(points: Array, directions: Array | np.ndarray) -> tuple[Array, Array]:
    """The direction at the least angle to each point, and the point's length along it. Neither may be negative."""
    count = len(directions)
    units = directions / jnp.sqrt(jnp.sum(directions**2, axis=1, keepdims=True))
    columns = list(points.T)
    # With the index in the last bits of the length, one running maximum finds both, and no matrix is formed.
    index_bits = 2 ** count.bit_length() - 1

    def keep_longer(longest: Array, direction: tuple[Array, Array]) -> tuple[Array, None]:
        unit, index = direction
        length = sum(column * component for column, component in zip(columns, unit, strict=True))
        return jnp.maximum(longest, (lax.bitcast_convert_type(length, jnp.int64) | index_bits) - index), None

    longest, _ = lax.scan(keep_longer, jnp.full(len(points), index_bits), (units, jnp.arange(count)), unroll=4)
    nearest = index_bits & ~longest
    return nearest, jnp.sum(points * jnp.asarray(units)[nearest], axis=1)


def nearest_neighbours(points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances to each point's `count` nearest others, and their indices. Shapes (len(points), count)."""
    return scipy.spatial.KDTree(points).query(points, range(2, count + 2))
