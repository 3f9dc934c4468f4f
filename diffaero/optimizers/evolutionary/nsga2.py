"""NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002)."""

import jax.numpy as jnp
from jax import Array

from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.crowding import crowding_distances


class NSGA2(GeneticAlgorithm):
    """Non-dominated sorting with crowding distances. No derivatives; best with two objectives."""

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return -crowding_distances(pool.f, ranks)

    def _mating_costs(self, state: Generation) -> Array:
        return jnp.arange(len(state.ranks))
