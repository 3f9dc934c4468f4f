"""θ-DEA: survival selection by θ-dominance."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.numerics.simplex import simplex_points
from diffaero.numerics.xla.ordering import ranks_in_group
from diffaero.optimizers.evolutionary.nsga import NSGA3
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import last_rank, nearest_directions, scale_to_simplex

# So stiff a penalty keeps the ends of the front, by which the objectives are scaled.
_AXIS_PENALTY = 1e6


class THETADEA(NSGA3):
    """Designs gather round reference directions, and each gathering gives up its best in turn. No derivatives.

    θ-DEA (Yuan, Xu, Wang and Yao 2016). It clusters NSGA-III's fronts by the nearest direction, and ranks each cluster
    by the penalty-based boundary intersection.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        penalty: θ, the cost of a unit of distance from a direction, where a unit along it costs 1.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    crossover_index: float = real_setting("crossover_index", 30.0, 0)
    penalty: float = real_setting("penalty", 5.0, 0)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        fronts = super()._ranks(f, violations, count, goals)
        # Those of the feasible fronts that NSGA-III would draw on.
        contending = (fronts <= last_rank(fronts, count)) & (fronts < len(f))
        points = scale_to_simplex(f, contending, contending & (fronts == 0))
        levels = theta_ranks(points, contending, simplex_points(f.shape[1], count), self.penalty)
        return jnp.where(contending, levels, jnp.maximum(fronts, len(f) - 1))

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return jax.random.uniform(key, ranks.shape)


def theta_ranks(points: Array, counted: Array, directions: np.ndarray, penalty: float) -> Array:
    """How many `counted` points of the same nearest direction have a lower d1 + θ d2. The origin is the ideal point."""
    cluster, d1 = nearest_directions(points, directions)
    units = jnp.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    d2 = jnp.linalg.norm(points - d1[:, None] * units[cluster], axis=1)
    penalties = jnp.where(np.count_nonzero(directions, axis=1) == 1, _AXIS_PENALTY, penalty)
    return ranks_in_group(jnp.where(counted, cluster + 1, 0), d1 + penalties[cluster] * d2)
