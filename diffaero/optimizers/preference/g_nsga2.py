"""g-NSGA-II (Molina, Santana, Hernández-Díaz, Coello Coello and Caballero 2009)."""

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.metrics.dominance import ranks
from diffaero.numerics.xla.ordering import places
from diffaero.optimizers.evolutionary.nsga import NSGA2


class GNSGA2(NSGA2):
    """NSGA-II in which designs that meet every goal, or beat none, outrank all others. No derivatives."""

    crossover_index: float = real_setting("crossover_index", 30.0, 0)

    def _ranks(self, f: Array, violations: Array, count: int, goals: Array | None) -> Array:
        if goals is None:
            return ranks(f, violations, count)
        # Dominance needs only the order in each objective, and there the others can all be put behind.
        handicap = jnp.where(_favoured(f, violations == 0, goals), 0.0, len(f))
        return ranks(jax.vmap(places, 1, 1)(f) + handicap[:, None], violations, count)


def _favoured(f: Array, feasible: Array, goals: Array) -> Array:
    is_open = jnp.isinf(goals)
    inside, behind = jnp.all(f <= goals[None], axis=1), jnp.all((f >= goals[None]) | is_open[None], axis=1)
    # With an open goal, the region need not dominate those behind it, and they would never make way.
    return inside | behind & ~(is_open.any() & jnp.any(inside & feasible))
