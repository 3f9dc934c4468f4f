"""SMS-EMOA: survival selection by hypervolume contribution."""

import jax.numpy as jnp
from jax import Array

from diffaero.metrics.spacing import normalized
from diffaero.optimizers.evolutionary.generation import GeneticAlgorithm, LargeTournaments
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.contributions import drop_least_contributors
from diffaero.optimizers.operators.niching import last_rank

# The reference point in each objective, with the front scaled to the unit box.
_REFERENCE = 2.0


class SMSEMOA(LargeTournaments, GeneticAlgorithm):
    """Non-dominated sorting, then removal of the designs that add least hypervolume. No derivatives.

    SMS-EMOA (Beume, Naujoks and Emmerich 2007). It makes a whole generation at once, where the paper makes one
    offspring. Above three objectives the hypervolume contributions are estimates.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        last = last_rank(ranks, count)
        tied = ranks == last
        vacancies = count - jnp.sum(ranks < last)
        reference = jnp.full(pool.f.shape[1], _REFERENCE)
        survives = drop_least_contributors(normalized(pool.f, tied), tied, reference, vacancies)
        return jnp.where(survives, 0.0, 1.0)
