"""RVEA: survival selection by reference vectors and the angle-penalised distance."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import real_setting
from diffaero.metrics.spacing import extent
from diffaero.numerics.xla.ordering import order_by, ranks_in_group
from diffaero.optimizers.evolutionary.generation import Generation, LargeTournaments
from diffaero.optimizers.goals import with_shortfall
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.niching import nearest_directions, nearest_neighbours, reference_directions


class RVEAState(NamedTuple):
    """The population and its offspring, and how far the run has got."""

    evolution: Generation
    spent: Array
    """The fraction of the budget."""
    scale: Array
    """The range of each objective when the vectors were last adapted."""
    due: Array
    """The fraction of the budget at which they are adapted next."""

    def __getattr__(self, name: str) -> Any:
        """The fields of `evolution` read as its own."""
        return getattr(self.evolution, name)


class RVEA(LargeTournaments):
    """Each reference vector keeps the design nearest the ideal point, with a growing penalty for its angle.

    RVEA (Cheng, Jin, Olhofer and Sendhoff 2016). The places of vectors that have no design go to the runners-up of the
    others. No derivatives.

    Attributes:
        population_size: by default 50 for one or two objectives, and from 105 to 200 for more.
        crossover_index, mutation_index: the distribution indices of simulated binary crossover and polynomial
            mutation. The higher, the nearer offspring stay to their parents.
        penalty_rate: the penalty grows as the fraction of the budget spent, to this power. The paper has 2.
        adaptation_interval: the fraction of the budget after which the vectors are adapted to the objectives' ranges.
        goals: a value to reach in each objective. They count as constraints, after the problem's own.
    """

    mutation_index: float = real_setting("mutation_index", 20.0, 0)
    penalty_rate: float = real_setting("penalty_rate", 3.0, 0)
    adaptation_interval: float = real_setting("adaptation_interval", 0.1, 0, 1)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> RVEAState:
        zero = jnp.zeros((), float)
        evolution = self._first_generation(problem, key, known)
        return RVEAState(evolution=evolution, spent=zero, scale=jnp.ones(problem.n_obj), due=zero)

    def ask(self, problem: Problem, state: RVEAState) -> Query:
        return Query(state.children, state.live)

    def pace(self, state: RVEAState, spent: Array) -> RVEAState:
        return state._replace(spent=jnp.asarray(spent, float))

    def tell(self, problem: Problem, state: RVEAState, reply: Reply) -> RVEAState:
        query = self.ask(problem, state)
        size = len(reply.ok)
        pool = state.population.join(Population(query.u, reply.f, reply.g, reply.ok & query.live))
        # With the losers struck out, the shared step has only to rank the rest and make their offspring.
        pool = pool._replace(ok=pool.ok & self._chosen(state, pool, size))
        parents = pool.take(slice(size))
        offspring = pool.take(slice(size, None))
        evolution = self._next_generation(problem, state.evolution._replace(population=parents), offspring)
        return self._adapt(state._replace(evolution=evolution))

    def aim(self, state: RVEAState, goals: Array) -> RVEAState:
        return state._replace(evolution=self._with_goals(state.evolution, goals))

    def _chosen(self, state: RVEAState, pool: Population, count: int) -> Array:
        """A mask of the best `count`: by violation, then by place among the designs of one vector."""
        violations = jnp.where(repeats(fingerprints(pool.u), pool.ok), jnp.inf, pool.violations)
        violations = with_shortfall(violations, pool.f, state.goals)
        leading = (violations == violations.min()) & pool.ok
        points = jnp.where(leading[:, None], (pool.f - extent(pool.f, leading)[0][None]) / state.scale[None], 0)
        niche, distance = penalized_distances(points, count, state.spent**self.penalty_rate)
        best = order_by(~pool.ok, violations, ranks_in_group(jnp.where(leading, niche, count), distance), distance)[
            :count
        ]
        return jnp.zeros_like(pool.ok).at[best].set(True)

    def _adapt(self, state: RVEAState) -> RVEAState:
        # The better half counts: all would let a stray design stretch the ranges, and an early front is too narrow.
        counted = state.population.ok & (state.ranks <= state.ranks[len(state.ranks) // 2])
        adapts = (state.spent >= state.due) & (counted.sum() > 1)
        return state._replace(
            scale=jnp.where(adapts, extent(state.population.f, counted)[1], state.scale),
            due=jnp.where(adapts, state.spent + self.adaptation_interval, state.due),
        )

    def _tie_costs(self, key: Array, pool: Population, ranks: Array, count: int) -> Array:
        return jnp.zeros(len(ranks))


def penalized_distances(points: Array, count: int, weight: Array) -> tuple[Array, Array]:
    """The nearest of `count` vectors to each point, and the point's angle-penalised distance from the origin."""
    n_obj = points.shape[1]
    directions = reference_directions(n_obj, count)
    vectors = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    chords, _ = nearest_neighbours(vectors, 1)
    angle_to_neighbour = jnp.maximum(2 * np.arcsin(chords[:, 0] / 2), 1e-12)
    niche, along = nearest_directions(points, vectors)
    length = jnp.linalg.norm(points, axis=1)
    angle = jnp.arccos(jnp.where(along < length, along / length, 1))
    return niche, length * (1 + n_obj * weight * angle / angle_to_neighbour[niche])
