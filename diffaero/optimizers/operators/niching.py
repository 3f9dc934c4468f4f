"""NSGA-III's selection by reference directions (Deb and Jain 2014)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.metrics.spacing import normalized
from diffaero.numerics.dense import inverse
from diffaero.numerics.simplex import simplex_points


def niche_costs(key: Array, f: Array, ok: Array, ranks: Array, count: int) -> Array:
    """Costs that order the front in which the `count`-th best design falls. Those of other fronts are random.

    The paper picks one design at a time for the emptiest niche. That is the same as sorting by the number of
    members that a design's niche would have when its turn came.
    """
    last_rank = jnp.sort(ranks)[count - 1]
    chosen, tied = ranks < last_rank, ranks == last_rank
    points = _scale_to_simplex(f, (chosen | tied) & ok, (ranks == ranks.min()) & ok)

    directions = simplex_points(f.shape[1], count)
    lengths = points @ (directions / np.linalg.norm(directions, axis=1, keepdims=True)).T
    niche = jnp.argmax(lengths, axis=1)
    offset = jnp.sum(points**2, axis=1) - jnp.max(lengths, axis=1) ** 2

    members = jnp.zeros(len(directions), int).at[niche].add(chosen.astype(int))
    closest = jnp.full(len(directions), jnp.inf).at[niche].min(jnp.where(tied, offset, jnp.inf))
    shuffle, lot = jax.random.uniform(key, (2, len(f)))
    # An empty niche takes its closest design first; every other pick is random.
    priority = jnp.where((members[niche] == 0) & (offset == closest[niche]), shuffle - 1, shuffle)
    ahead = (niche[None] == niche[:, None]) & tied[None] & (priority[None] < priority[:, None])
    return jnp.where(tied, members[niche] + ahead.sum(axis=1), 0) + lot


def _scale_to_simplex(f: Array, counted: Array, best: Array) -> Array:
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
