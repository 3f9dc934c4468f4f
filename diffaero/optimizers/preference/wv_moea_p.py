"""WV-MOEA-P: decomposition by weight vectors that are moved to the region of interest."""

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
from diffaero.numerics.xla.ordering import value_ranks
from diffaero.optimizers.evolutionary.generation import default_size, size_setting
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.niching import nearest_neighbours, reference_directions

# A neighbourhood as a fraction of the population, the probability of mating in it, and differential evolution's F.
_NEIGHBOUR_FRACTION = 0.1
_NEIGHBOUR_MATING = 0.9
_SCALE_FACTOR = 0.5
# Matching keeps two costs for every pair of a weight and a design.
_MAX_POPULATION = 2000
# Scaled objectives stay between these, so that every cost is finite.
_TINY = 1e-6
_HUGE = 1e100


class WVMOEAPState(NamedTuple):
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
    """Weight vectors moved next to the goals, each matched with a design. Differential variation. No derivatives.

    WV-MOEA-P (Zhang, Jiang and Zhang 2016), with the stable matching of MOEA/D-STM (Li, Zhang, Kwong, Li and Wang 2014)
    for selection, and differential evolution for variation.

    Attributes:
        population_size: by default as for NSGA-II, and at most 2,000.
        region_size: b, the extent of the weights about the goals. The objectives are scaled from the ideal point to
            the worst member, so that their units and signs do not matter.
        goals: the reference point, with a value for each objective. Without one, the weights span the whole front.
    """

    population_size: int | None = size_setting("population_size", 2, _MAX_POPULATION)
    region_size: float = real_setting("region_size", 0.05, 0, 1)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> WVMOEAPState:
        size = self.population_size or default_size(problem.n_obj)
        key, sampling_key = jax.random.split(key)
        sample = variation.latin_hypercube(sampling_key, problem.space, size)
        empty = Population.empty(problem, size)._replace(u=sample)
        ideal = jnp.full(problem.n_obj, jnp.inf, float)
        state = WVMOEAPState(
            key=key,
            generation=jnp.zeros((), int),
            population=empty,
            children=sample,
            live=~empty.ok,
            ideal=ideal,
            goals=goal_point(self.goals, problem.description),
        )
        if known is not None:
            state = self._select(state, known)
        return state._replace(live=~state.population.ok)

    def ask(self, problem: Problem, state: WVMOEAPState) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: WVMOEAPState, reply: Reply) -> WVMOEAPState:
        key, variation_key = jax.random.split(state.key)
        state = self._select(state, Population(state.children, reply.f, reply.g, reply.ok & state.live))
        offspring = _offspring(variation_key, problem.space, state.population)
        return state._replace(
            key=key, generation=state.generation + 1, children=offspring, live=jnp.ones_like(state.live)
        )

    def aim(self, state: WVMOEAPState, goals: Array) -> WVMOEAPState:
        return state._replace(goals=goals)

    def _select(self, state: WVMOEAPState, newcomers: Population) -> WVMOEAPState:
        pool = state.population.join(newcomers).blanked()
        size, n_obj = state.population.f.shape
        # Duplicates come after all distinct designs, and failures after those.
        is_duplicate = repeats(fingerprints(pool.u), pool.ok) & pool.ok
        violations = jnp.where(is_duplicate, jnp.finfo(float).max, pool.violations)
        feasible = violations == 0
        ideal = jnp.minimum(state.ideal, jnp.min(jnp.where(feasible[:, None], pool.f, jnp.inf), axis=0))
        # Stray offspring would stretch the scale, so they count only until a parent is feasible.
        sets_scale = feasible & ((jnp.arange(len(feasible)) < size) | ~feasible[:size].any())
        _, span = extent(jnp.vstack([ideal, pool.f]), jnp.append(feasible.any(), sets_scale))
        points = jnp.where(feasible[:, None], jnp.nan_to_num((pool.f - ideal[None]) / span[None]), 0)
        target = jnp.where(jnp.isinf(state.goals), jnp.inf, jnp.nan_to_num((state.goals - ideal) / span))
        weights = moved_weights(jnp.asarray(reference_directions(n_obj, size)), target, self.region_size)
        return state._replace(population=pool.take(matches(points, violations, weights)), ideal=ideal)


def moved_weights(uniform: Array, target: Array, region_size: float) -> Array:
    """The weights target + b + 2 b w, for scaled goals. With every goal open they stay as they are.

    An open goal among others stands at the worst member, and one beyond the ideal point stands at that.
    """
    is_open = jnp.isinf(target)
    moved = jnp.where(is_open, 1, jnp.maximum(target, 0))[None] + region_size + 2 * region_size * uniform
    return jnp.clip(jnp.where(is_open.all(), uniform, moved), _TINY, _HUGE)


def matches(points: Array, violations: Array, weights: Array) -> Array:
    """The point matched to each weight. A weight prefers a low Tchebycheff cost, and a point the nearest direction."""
    points = jnp.minimum(points, _HUGE)
    units = weights / jnp.linalg.norm(weights, axis=1, keepdims=True)
    costs = reduce(jnp.maximum, (p[None] / w[:, None] for p, w in zip(points.T, weights.T, strict=True)))
    # The negative reciprocal keeps their order, and puts them all before the infeasible.
    costs = jnp.where(violations[None] == 0, -1 / jnp.maximum(costs, 1 / _HUGE), value_ranks(violations)[None])
    # The nearer a direction passes to a point, the further along it the point lies.
    return stable_matching(costs, -units @ points.T)


def _offspring(key: Array, space: Space, population: Population) -> Array:
    """Each member moved by F times the difference between two others, mostly its neighbours, and then mutated."""
    locality_key, neighbour_key, member_key, mutation_key, duplicate_key, sampling_key = jax.random.split(key, 6)
    u = population.u
    size, n_obj = population.f.shape
    n_neighbours = min(max(math.ceil(_NEIGHBOUR_FRACTION * size), 2), size - 1)
    neighbours = jnp.asarray(nearest_neighbours(reference_directions(n_obj, size), n_neighbours)[1])
    mates = jnp.where(
        jax.random.uniform(locality_key, (size, 1)) < _NEIGHBOUR_MATING,
        jnp.take_along_axis(neighbours, variation.distinct(neighbour_key, n_neighbours, size, 2), axis=1),
        variation.distinct(member_key, size, size, 2),
    )
    first, second = u[mates.T]
    # Labels have no difference to scale: where the mates disagree, the offspring takes the first one's.
    moved = jnp.where(space.ordered[None], u + _SCALE_FACTOR * (first - second), jnp.where(first == second, u, first))
    offspring = variation.mutate(mutation_key, space, space.snap(moved), variation.MUTATION_INDEX)
    if space.has_discrete:
        seen = fingerprints(u)
        offspring = variation.mutate_until_new(duplicate_key, space, offspring, variation.MUTATION_INDEX, seen)
    # A failed design says nothing of where to look.
    return jnp.where(population.ok[:, None], offspring, variation.random_designs(sampling_key, space, size))
