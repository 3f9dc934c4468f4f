"""MOEA/D: the decomposition of several objectives into scalar subproblems."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.settings import count_setting, real_setting
from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm, LargeTournaments
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import nearest_neighbours, reference_directions, scaled_front

# The paper's θ in the penalty-based boundary intersection: the cost of a unit of distance from a direction.
_PENALTY = 5.0


class MOEAD(LargeTournaments, GeneticAlgorithm):
    """A scalar subproblem along each reference direction, whose best designs mate with their neighbours'.

    MOEA/D (Zhang and Li 2007). Every offspring is offered to every subproblem. A design that is best for several is
    held once, and the places that this frees go to the next best by dominance. No derivatives.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        neighbors: how many of the nearest subproblems make a neighbourhood.
        neighbor_mating: the probability that a mate comes from the neighbourhood, and not from a tournament.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    neighbors: int = count_setting("neighbors", 20)
    neighbor_mating: float = real_setting("neighbor_mating", 0.9, 0, 1)

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        costs = jax.random.uniform(key, ranks.shape)
        points, front = scaled_front(pool.f, pool.ok, ranks, count)
        return costs.at[incumbents(points, front, count)].set(-1)

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        draw_key, tournament_key = jax.random.split(key)
        population = state.population
        size, n_obj = population.f.shape
        n_neighbours = min(self.neighbors, size - 1)
        neighbours = jnp.asarray(nearest_neighbours(reference_directions(n_obj, size), n_neighbours)[1])
        subproblem_draws, neighbour_draws, locality_draws = jax.random.uniform(draw_key, (3, pairs))
        subproblems = (subproblem_draws * size).astype(int)
        points, front = scaled_front(population.f, population.ok, state.ranks, size)
        best = incumbents(points, front, size)
        first = best[subproblems]
        second = best[neighbours[subproblems, (neighbour_draws * n_neighbours).astype(int)]]
        # A design crossed with itself would give nothing new.
        is_local = (locality_draws < self.neighbor_mating) & (first != second)
        winners = super()._parents(tournament_key, state, pairs)[0]
        return jnp.stack([first, jnp.where(is_local, second, winners)])


def incumbents(points: Array, front: Array, count: int) -> Array:
    """The row of the `front` that is best for each of `count` subproblems. The ideal point is the origin.

    As in the paper, they are Tchebycheff's for two objectives, and penalty-based boundary intersections for more.
    """

    def tchebycheff(direction: Array) -> Array:
        return jnp.max(points.T / jnp.maximum(direction, 1e-3)[:, None], axis=0)

    def boundary_intersection(direction: Array) -> Array:
        along = points @ (direction / jnp.linalg.norm(direction))
        return along + _PENALTY * jnp.sqrt(jnp.maximum(jnp.sum(points**2, axis=1) - along**2, 0))

    n_obj = points.shape[1]
    cost = tchebycheff if n_obj < 3 else boundary_intersection
    return lax.map(
        lambda direction: jnp.argmin(jnp.where(front, cost(direction), jnp.inf)),
        reference_directions(n_obj, count),
        batch_size=min(count, 256),
    )
