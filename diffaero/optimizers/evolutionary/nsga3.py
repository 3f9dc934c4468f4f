"""NSGA-III (Deb and Jain 2014; Jain and Deb 2014 for constraints)."""

from jax import Array

from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import niche_costs


class NSGA3(GeneticAlgorithm):
    """Non-dominated sorting with reference directions. No derivatives; for three or more objectives.

    Mates win tournaments on rank. The paper's are random among the feasible, which converges more slowly.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return niche_costs(key, pool.f, pool.ok, ranks, count)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks
