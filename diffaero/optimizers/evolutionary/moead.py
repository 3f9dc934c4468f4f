"""MOEA/D (Zhang and Li 2007)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.settings import count_setting, real_setting
from diffaero.optimizers.evolutionary.generation import Generation, GeneticAlgorithm, LargeTournaments
from diffaero.optimizers.interface import Population
from diffaero.optimizers.operators.niching import nearest_neighbours, reference_directions, scaled_front

# The penalty of the paper, for a unit of distance from a direction.
_PENALTY = 5.0


class MOEAD(LargeTournaments, GeneticAlgorithm):
    """A scalar subproblem along each reference direction, whose best designs mate with their neighbours'.

    Every child is offered to every subproblem. A design that is best for several is held once, and the places
    that this frees go to the next best by dominance. No derivatives.

    Attributes:
        neighbors: how many of the nearest subproblems make a neighbourhood.
        neighbor_mating: the chance that a mate comes from the neighbourhood, and not from a tournament.
    """

    neighbors: int = count_setting("neighbors", 20)
    neighbor_mating: float = real_setting("neighbor_mating", 0.9, 0, 1)

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return (
            jax.random.uniform(key, ranks.shape)
            .at[incumbents(*scaled_front(pool.f, pool.ok, ranks, count), count)]
            .set(-1)
        )

    def _parents(self, key: Array, state: Generation, pairs: int) -> Array:
        (drawing, mating), (size, n_obj) = jax.random.split(key), state.population.f.shape
        near = jnp.asarray(nearest_neighbours(reference_directions(n_obj, size), min(self.neighbors, size - 1))[1])
        which, neighbor, stray = jax.random.uniform(drawing, (3, pairs))
        own = (which * size).astype(int)
        best = incumbents(*scaled_front(state.population.f, state.population.ok, state.ranks, size), size)
        first, second = best[own], best[near[own, (neighbor * near.shape[1]).astype(int)]]
        # A design crossed with itself would give nothing new.
        is_local = (stray < self.neighbor_mating) & (first != second)
        return jnp.stack([first, jnp.where(is_local, second, super()._parents(mating, state, pairs)[0])])


def incumbents(points: Array, front: Array, count: int) -> Array:
    """The row of the `front` that is best for each of `count` subproblems. The ideal point is the origin.

    As in the paper, they are Tchebycheff's for two objectives, and penalised boundary intersections for more.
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
