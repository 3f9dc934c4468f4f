"""NSGA-II and NSGA-III, the non-dominated sorting genetic algorithms. They differ in how a front is truncated."""

import jax.numpy as jnp
from jax import Array, lax

from diffaero.numerics.xla.ordering import order_by, run_starts
from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import niche_costs


class NSGA2(GeneticAlgorithm):
    """Non-dominated sorting with crowding distances. No derivatives; best with two objectives.

    NSGA-II (Deb, Pratap, Agarwal and Meyarivan 2002). Parents and offspring survive front by front, and in the last
    front that fits, those with the greatest crowding distance. Mates win binary tournaments in that same order.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return -crowding_distances(pool.f, ranks)

    def _mating_costs(self, state: Generation) -> Array:
        return jnp.arange(len(state.ranks))


class NSGA3(GeneticAlgorithm):
    """Non-dominated sorting with reference directions. No derivatives; for three or more objectives.

    NSGA-III (Deb and Jain 2014; Jain and Deb 2014 for constraints). Parents and offspring survive front by front, and
    in the last front that fits, those of the directions with fewest members. Mates win binary tournaments on rank. The
    paper's are random among the feasible, which converges more slowly.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return niche_costs(key, pool.f, pool.ok, ranks, count)

    def _mating_costs(self, state: Generation) -> Array:
        return state.ranks


def crowding_distances(f: Array, ranks: Array) -> Array:
    """The sum over the objectives of the gap between a design's neighbours in its front, over that front's range.

    It is infinite at the ends of a front.
    """
    sorted_ranks = lax.sort(ranks, is_stable=False)
    position = jnp.arange(len(f))
    # In the sorted order, where each design's front begins and ends.
    first = run_starts(sorted_ranks)
    last = len(f) - 1 - run_starts(sorted_ranks[::-1])[::-1]

    def add_objective(total: Array, values: Array) -> tuple[Array, None]:
        order = order_by(ranks, values)
        values = values[order]
        span = values[last] - values[first]
        gaps = (jnp.roll(values, -1) - jnp.roll(values, 1)) / jnp.where(span > 0, span, 1)
        gaps = jnp.where((position == first) | (position == last), jnp.inf, gaps)
        return total.at[order].add(jnp.where(span > 0, gaps, 0)), None

    return lax.scan(add_objective, jnp.zeros(len(f)), f.T)[0]
