"""How far designs are from the goals: the weighted z-scores of Rostami, Neri and Epitropakis (2017).

The formulas are a reconstruction from the paper's prose. `f` has shape (n, n_obj), and only its `counted` rows enter
the statistics. An open goal is infinite, and adds nothing to a score. Lower is better.
"""

import jax.numpy as jnp
from jax import Array

from diffaero.metrics.spacing import normalized


def z_scores(f: Array, counted: Array, goals: Array) -> Array:
    """Each objective's excess over its goal, in units of the root mean square of those excesses. V is their mean."""
    excess = jnp.where(counted[:, None] & jnp.isfinite(goals)[None], f - goals[None], 0)
    excess = _over(excess, jnp.abs(excess).max(axis=0))  # Or the square of a huge penalty would overflow.
    return _over(excess, jnp.sqrt(jnp.sum(excess**2, axis=0) / jnp.maximum(counted.sum(), 1)))


def w_scores(z: Array, counted: Array, two_sided: bool) -> Array:
    """W: the mean of the scaled misses, with a weight of their own for the goals that fewest designs meet.

    If it is `two_sided`, to beat a goal is also to miss it.
    """
    n_met = jnp.sum(counted[:, None] & (z <= 0), axis=0)
    least_met = n_met == n_met.min()
    misses, lighter = (jnp.abs(z), least_met) if two_sided else (jnp.maximum(z, 0), ~least_met)
    # A lone objective would otherwise weigh nothing.
    weights = jnp.where(lighter, 1 - 1 / max(z.shape[1], 2), 1)
    return jnp.mean(weights[None] * normalized(misses, counted), axis=1)


def _over(columns: Array, scales: Array) -> Array:
    return columns / jnp.where(scales > 0, scales, 1)[None]
