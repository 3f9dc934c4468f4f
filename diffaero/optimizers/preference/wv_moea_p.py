"""WV-MOEA-P (Zhang, Jiang and Zhang 2016), with the selection of MOEA/D-STM (Li, Zhang, Kwong, Li and Wang 2014)."""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import real_setting
from diffaero.core.variables import Space
from diffaero.metrics.spacing import extent
from diffaero.numerics.matching import stable_matching
from diffaero.numerics.xla.ordering import places
from diffaero.optimizers.evolutionary.generation import default_size, size_setting
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.niching import nearest_neighbours, reference_directions

_NEIGHBOUR_SHARE, _NEIGHBOUR_MATING, _DIFFERENCE_SCALE = 0.1, 0.9, 0.5
# Matching keeps two costs for every pair of a weight and a design.
_MOST_MEMBERS = 2000
# Scaled objectives stay between these, so that every cost is finite.
_TINY, _HUGE = 1e-6, 1e100


class Matched(NamedTuple):
    """The state between two generations."""

    key: Array
    generation: Array
    population: Population
    """A member for each weight."""
    children: Array
    live: Array
    ideal: Array
    """The least of each objective in any feasible design so far."""
    goals: Array


class WVMOEAP(Steerable):
    """Weight vectors moved next to the goals, each matched with a design and bred by differences. No derivatives.

    Attributes:
        population_size: by default as for NSGA-II.
        region_size: b, the reach of the weights about the goals. The objectives are scaled from the ideal point to
            the worst member, so that their units and signs do not matter.
    """

    population_size: int | None = size_setting("population_size", 2, _MOST_MEMBERS)
    region_size: float = real_setting("region_size", 0.05, 0, 1)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Matched:
        size, (key, sampling) = self.population_size or default_size(problem.n_obj), jax.random.split(key)
        sample = variation.latin_hypercube(sampling, problem.space, size)
        empty, ideal = Population.empty(problem, size)._replace(u=sample), jnp.full(problem.n_obj, jnp.inf, float)
        state = Matched(
            key, jnp.zeros((), int), empty, sample, ~empty.ok, ideal, goal_point(self.goals, problem.description)
        )
        state = state if known is None else self._select(state, known)
        return state._replace(live=~state.population.ok)

    def ask(self, problem: Problem, state: Matched) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: Matched, reply: Reply) -> Matched:
        key, breeding = jax.random.split(state.key)
        state = self._select(state, Population(state.children, reply.f, reply.g, reply.ok & state.live))
        children = _breed(breeding, problem.space, state.population)
        return state._replace(
            key=key, generation=state.generation + 1, children=children, live=jnp.ones_like(state.live)
        )

    def aim(self, state: Matched, goals: Array) -> Matched:
        return state._replace(goals=goals)

    def _select(self, state: Matched, newcomers: Population) -> Matched:
        pool, (size, n_obj) = state.population.join(newcomers).blanked(), state.population.f.shape
        # Copies come after all distinct designs, and failures after those.
        violations = jnp.where(repeats(fingerprints(pool.u), pool.ok) & pool.ok, jnp.finfo(float).max, pool.violations)
        feasible = violations == 0
        ideal = jnp.minimum(state.ideal, jnp.min(jnp.where(feasible[:, None], pool.f, jnp.inf), axis=0))
        # Stray children would stretch the scale, so they count only until a parent is feasible.
        scaling = feasible & ((jnp.arange(len(feasible)) < size) | ~feasible[:size].any())
        span = extent(jnp.vstack([ideal, pool.f]), jnp.append(feasible.any(), scaling))[1]
        points = jnp.where(feasible[:, None], jnp.nan_to_num((pool.f - ideal[None]) / span[None]), 0)
        target = jnp.where(jnp.isinf(state.goals), jnp.inf, jnp.nan_to_num((state.goals - ideal) / span))
        weights = moved_weights(jnp.asarray(reference_directions(n_obj, size)), target, self.region_size)
        return state._replace(population=pool.take(matches(points, violations, weights)), ideal=ideal)


def moved_weights(uniform: Array, target: Array, reach: float) -> Array:
    """The weights target + b + 2 b w, for scaled goals. With every goal open they stay as they are.

    An open goal among others stands at the worst member, and one beyond the ideal point stands at that.
    """
    is_open = jnp.isinf(target)
    moved = jnp.where(is_open, 1, jnp.maximum(target, 0))[None] + reach + 2 * reach * uniform
    return jnp.clip(jnp.where(is_open.all(), uniform, moved), _TINY, _HUGE)


def matches(points: Array, violations: Array, weights: Array) -> Array:
    """The point for each weight. A weight likes a low Tchebycheff cost, and a point likes a weight that passes near."""
    points, units = jnp.minimum(points, _HUGE), weights / jnp.linalg.norm(weights, axis=1, keepdims=True)
    costs = reduce(jnp.maximum, (p[None] / w[:, None] for p, w in zip(points.T, weights.T, strict=True)))
    # The negative reciprocal keeps their order, and puts them all before the infeasible.
    costs = jnp.where(violations[None] == 0, -1 / jnp.maximum(costs, 1 / _HUGE), places(violations)[None])
    # The nearer a direction passes to a point, the further along it the point lies.
    return stable_matching(costs, -units @ points.T)


def _breed(key: Array, space: Space, population: Population) -> Array:
    """Each member moved by a share of the difference between two others, mostly its neighbours, and then mutated."""
    locality, nearby, anywhere, mutation, novelty, sampling = jax.random.split(key, 6)
    u, (size, n_obj) = population.u, population.f.shape
    count = min(max(math.ceil(_NEIGHBOUR_SHARE * size), 2), size - 1)
    neighbours = jnp.asarray(nearest_neighbours(reference_directions(n_obj, size), count)[1])
    mates = jnp.where(
        jax.random.uniform(locality, (size, 1)) < _NEIGHBOUR_MATING,
        jnp.take_along_axis(neighbours, variation.distinct(nearby, count, size, 2), axis=1),
        variation.distinct(anywhere, size, size, 2),
    )
    first, second = u[mates.T]
    # Labels have no difference to scale: where the mates disagree, the child takes the first one's.
    moved = jnp.where(
        space.ordered[None], u + _DIFFERENCE_SCALE * (first - second), jnp.where(first == second, u, first)
    )
    children = variation.mutate(mutation, space, space.snap(moved), variation.MUTATION_INDEX)
    if space.has_discrete:
        children = variation.mutate_until_new(novelty, space, children, variation.MUTATION_INDEX, fingerprints(u))
    # A failed design says nothing of where to look.
    return jnp.where(population.ok[:, None], children, variation.random_designs(sampling, space, size))
