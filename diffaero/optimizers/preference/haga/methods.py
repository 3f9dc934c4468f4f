"""CMA-PAES-HAGA (Rostami and Neri 2016), and WZ-HAGA, which steers it by goals (Rostami, Neri and Epitropakis 2017)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.core.variables import Space
from diffaero.errors import unknown_name, within_limit
from diffaero.numerics.trees import select
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.evolutionary.generation import MAX_POPULATION
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.interface import Optimizer, Population, Query, Reply
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.variation import MUTATION_INDEX, mutate, mutate_until_new, random_designs
from diffaero.optimizers.preference.haga.grid import best_by_grid
from diffaero.optimizers.preference.haga.scores import w_scores, z_scores
from diffaero.optimizers.preference.haga.strategy import Strategy

# Each member has a matrix of order n_var. This many numbers take 80 MB, and a generation holds several copies.
_MAX_ENTRIES = 10**7


class Preset(NamedTuple):
    """What the papers leave open. Steps are shares of each variable's range."""

    two_sided: bool
    threshold: int
    """From this many designs in the region on, the score V takes over from W."""
    first_step: float
    longest_step: float


PRESETS = {
    "tuned": Preset(two_sided=False, threshold=MAX_POPULATION, first_step=0.05, longest_step=0.05),
    # This cap only keeps the step finite.
    "published": Preset(two_sided=True, threshold=5, first_step=0.1, longest_step=1e12),
}


class Lineages(NamedTuple):
    """The state between two generations. Row i of every array is for member i and its one child."""

    key: Array
    generation: Array
    goals: Array
    population: Population
    strategies: Strategy
    steps: Array
    """What each strategy drew, before discrete variables were made legal."""
    children: Array
    live: Array


class CMAPAESHAGA(Optimizer):
    """An evolution strategy for each member, and survival by a grid sorted by hypervolume. No derivatives.

    Attributes:
        population_size: times the square of the number of variables, it may be at most ten million.
    """

    population_size: int = count_setting("population_size", 100, 2, MAX_POPULATION)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> Lineages:
        size, n_var, (key, sampling, selection) = self.population_size, problem.n_var, jax.random.split(key, 3)
        what = f"population_size times the square of {n_var:,} variables"
        within_limit(what, size * n_var**2, _MAX_ENTRIES, "Lower population_size, or use nsga2.")
        sample, goals = random_designs(sampling, problem.space, size), self._first_goals(problem)
        population = Population.empty(problem, size)._replace(u=sample)
        if known is not None:
            pool = known.join(population)
            population = pool.take(survivors(selection, pool, goals, size, self._preset))
        strategies = jax.vmap(Strategy.first, (None, 0))(n_var, self._preset.first_step * jnp.ones(size))
        return Lineages(key, jnp.zeros((), int), goals, population, strategies, 0 * sample, sample, ~population.ok)

    def ask(self, problem: Problem, state: Lineages) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: Lineages, reply: Reply) -> Lineages:
        size, (key, selection, breeding) = self.population_size, jax.random.split(state.key, 3)
        pool = state.population.join(Population(state.children, reply.f, reply.g, reply.ok & state.live))
        rows = survivors(selection, pool, state.goals, size, self._preset)
        succeeded = jnp.zeros(2 * size, bool).at[rows].set(True)[size:]
        # A child that was sampled afresh says nothing of its parent's strategy.
        bred = state.population.ok & state.live

        def inherit(row: Array) -> Strategy:
            parent = row % size
            before = jax.tree.map(lambda a: a[parent], state.strategies)
            after = before.with_outcome(succeeded[parent], self._preset.longest_step)
            after = select(row >= size, after.with_move(state.steps[parent] / before.sigma), after)
            return select(bred[parent], after, before)

        population, strategies = pool.take(rows), jax.vmap(inherit)(rows)
        steps, children = _breed(breeding, problem.space, population, strategies)
        live = jnp.ones_like(state.live)
        return Lineages(key, state.generation + 1, state.goals, population, strategies, steps, children, live)

    @property
    def _preset(self) -> Preset:
        return PRESETS["published"]

    def _first_goals(self, problem: Problem) -> Array:
        return goal_point(None, problem.description)


def _checked_preset(name: str) -> str:
    if not isinstance(name, str) or name not in PRESETS:
        raise unknown_name("preset", name, PRESETS)
    return name


class WZHAGA(CMAPAESHAGA, Steerable):
    """CMA-PAES-HAGA that makes for the region where all goals are met, then spreads inside it. No derivatives.

    Attributes:
        goals: a value to reach in each objective, by name or in order. Any may be left open.
        preset: "published" is the closest reading of the paper. "tuned" takes short steps and does not count beating
            a goal as missing it, and so fills a distant region several times sooner.
    """

    preset: str = eqx.field(default="tuned", static=True, converter=_checked_preset)

    def aim(self, state: Lineages, goals: Array) -> Lineages:
        return state._replace(goals=goals)

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset]

    def _first_goals(self, problem: Problem) -> Array:
        return goal_point(self.goals, problem.description)


def survivors(key: Array, pool: Population, goals: Array, count: int, preset: Preset) -> Array:
    """The best `count` rows: those in the region, thinned by the grid, and then the others by their scores.

    Infeasible designs follow in the order of their violation, then copies, then failures. Ties go to the earlier row.
    """
    is_copy = repeats(fingerprints(pool.u), pool.ok)
    counted = (pool.violations == 0) & ~is_copy
    inside = counted & jnp.all(pool.f <= goals[None], axis=1)
    z = z_scores(pool.f, counted, goals)
    scores = jnp.where(inside.sum() < preset.threshold, w_scores(z, counted, preset.two_sided), z.mean(axis=1))
    tiers = jnp.select([best_by_grid(key, pool.f, inside, goals, count), counted, ~pool.ok, is_copy], [0, 1, 4, 3], 2)
    return order_by(tiers, jnp.where(counted, scores, pool.violations))[:count]


def _breed(key: Array, space: Space, parents: Population, strategies: Strategy) -> tuple[Array, Array]:
    """A step for each parent, and its child."""
    stepping, choosing, mutation, novelty, sampling = jax.random.split(key, 5)
    steps = jax.vmap(Strategy.step)(strategies, parents.u, jax.random.normal(stepping, parents.u.shape))
    children = space.snap(parents.u + steps)
    if space.has_discrete:
        # A short step never reaches the next level, so half the children also have their discrete variables mutated.
        mutates = jax.random.bernoulli(choosing, shape=(len(children), 1)) & (space.levels[None] > 0)
        children = jnp.where(mutates, mutate(mutation, space, children, MUTATION_INDEX), children)
        children = mutate_until_new(novelty, space, children, MUTATION_INDEX, fingerprints(parents.u))
    # A failed design says nothing of where to look.
    return steps, jnp.where(parents.ok[:, None], children, random_designs(sampling, space, len(children)))
