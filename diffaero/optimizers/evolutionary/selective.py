"""How the optimisers of this package breed, and how those that need it scale their objectives."""

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.settings import real_setting
from diffaero.optimizers.evolutionary.generation import Generation, Generational
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import last_rank, scale_to_simplex

_ENTRANTS = 4


class Selective(Generational):
    """Parents win tournaments of four, and children stay near them but mutate boldly.

    The tournaments make up for the pace that a method loses by breeding a whole generation at once, and the
    mutations for the variety that the tournaments cost.
    """

    crossover_index: float = real_setting("crossover_index", 30.0, 0)
    mutation_index: float = real_setting("mutation_index", 10.0, 0)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        """The members that mate, shape (2, pairs)."""
        entrants = jax.random.randint(key, (_ENTRANTS, 2, pairs), 0, len(state.ranks))
        return jnp.take_along_axis(entrants, self._mating_costs(state)[entrants].argmin(0, keepdims=True), axis=0)[0]


def scaled_front(pool: Population, ranks: Array, count: int) -> tuple[Array, Array]:
    """The objectives of the contenders for `count` places, scaled as in NSGA-III, and a mask of the first front."""
    front = (ranks == ranks.min()) & pool.ok
    return scale_to_simplex(pool.f, (ranks <= last_rank(ranks, count)) & pool.ok, front), front
