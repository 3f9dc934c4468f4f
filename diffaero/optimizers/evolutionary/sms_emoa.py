"""SMS-EMOA (Beume, Naujoks and Emmerich 2007)."""

import jax.numpy as jnp
from jax import Array

from diffaero.metrics.spacing import normalized
from diffaero.optimizers.evolutionary.generation import GeneticAlgorithm, LargeTournaments
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.contributions import drop_least_contributors
from diffaero.optimizers.operators.niching import last_rank

# With the front scaled to the unit box.
_REFERENCE = 2.0


class SMSEMOA(LargeTournaments, GeneticAlgorithm):
    """Non-dominated sorting, then removal of the designs that add least hypervolume. No derivatives.

    It breeds a whole generation at once, where the paper breeds one child. Above three objectives the hypervolumes
    are estimates.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        cut = last_rank(ranks, count)
        tied, room = ranks == cut, count - jnp.sum(ranks < cut)
        reference = jnp.full(pool.f.shape[1], _REFERENCE)
        return jnp.where(drop_least_contributors(normalized(pool.f, tied), tied, reference, room), 0.0, 1.0)
