"""CMA-PAES-HAGA, and WZ-HAGA, which steers it by goals.

Each member makes one offspring by a (1+1)-CMA-ES of its own. The designs that meet the goals survive by the adaptive
grid, and the others by their weighted z-scores. The formulas of those scores are a reconstruction from the prose of
Rostami, Neri and Epitropakis (2017).
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.core.variables import Space
from diffaero.errors import unknown_name, within_limit
from diffaero.metrics.spacing import normalized
from diffaero.numerics.trees import select
from diffaero.numerics.xla.ordering import order_by
from diffaero.optimizers.evolutionary.generation import MAX_POPULATION
from diffaero.optimizers.goals import Steerable, goal_point
from diffaero.optimizers.interface import Optimizer, Population, Query, Reply
from diffaero.optimizers.operators.adaptive_grid import best_by_grid
from diffaero.optimizers.operators.duplicates import fingerprints, repeats
from diffaero.optimizers.operators.variation import MUTATION_INDEX, mutate, mutate_until_new, random_designs

# Each member has a matrix of order n_var. This many numbers take 80 MB, and a generation holds several copies.
_MAX_ENTRIES = 10**7
# Of the (1+1)-CMA-ES: the target success rate, its smoothing, and the rate above which the evolution path stalls.
_P_TARGET = 1 / (5 + math.sqrt(0.5))
_C_P = _P_TARGET / (2 + _P_TARGET)
_P_THRESHOLD = 0.44
_MIN_STEP = 1e-12


class Preset(NamedTuple):
    """What the papers leave open. Step sizes are fractions of each variable's range."""

    two_sided: bool
    threshold: int
    """From this many designs in the region on, the score V takes over from W."""
    first_step: float
    max_step: float


PRESETS = {
    "tuned": Preset(two_sided=False, threshold=MAX_POPULATION, first_step=0.05, max_step=0.05),
    # This cap only keeps the step finite.
    "published": Preset(two_sided=True, threshold=5, first_step=0.1, max_step=1e12),
}


class HAGAState(NamedTuple):
    """The state between two generations. Row i of every array is for member i and its one offspring."""

    key: Array
    generation: Array
    goals: Array
    population: Population
    strategies: "Strategy"
    steps: Array
    """What each strategy drew, before discrete variables were made legal."""
    children: Array
    live: Array


class CMAPAESHAGA(Optimizer):
    """An evolution strategy for each member, and survival by a grid sorted by hypervolume. No derivatives.

    CMA-PAES-HAGA (Rostami and Neri 2016): the covariance matrix adaptation Pareto archived evolution strategy, with the
    hypervolume-sorted adaptive grid algorithm. It is `WZHAGA(preset="published")` with every goal open.

    Attributes:
        population_size: times the square of the number of variables, it may be at most ten million.
    """

    population_size: int = count_setting("population_size", 100, 2, MAX_POPULATION)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> HAGAState:
        size = self.population_size
        n_var = problem.n_var
        key, sampling_key, selection_key = jax.random.split(key, 3)
        what = f"population_size times the square of {n_var:,} variables"
        within_limit(what, size * n_var**2, _MAX_ENTRIES, "Lower population_size, or use nsga2.")
        sample = random_designs(sampling_key, problem.space, size)
        goals = self._first_goals(problem)
        population = Population.empty(problem, size)._replace(u=sample)
        if known is not None:
            pool = known.join(population)
            population = pool.take(survivors(selection_key, pool, goals, size, self._preset))
        strategies = jax.vmap(Strategy.first, (None, 0))(n_var, self._preset.first_step * jnp.ones(size))
        return HAGAState(
            key=key,
            generation=jnp.zeros((), int),
            goals=goals,
            population=population,
            strategies=strategies,
            steps=0 * sample,
            children=sample,
            live=~population.ok,
        )

    def ask(self, problem: Problem, state: HAGAState) -> Query:
        return Query(state.children, state.live)

    def tell(self, problem: Problem, state: HAGAState, reply: Reply) -> HAGAState:
        size = self.population_size
        key, selection_key, variation_key = jax.random.split(state.key, 3)
        pool = state.population.join(Population(state.children, reply.f, reply.g, reply.ok & state.live))
        rows = survivors(selection_key, pool, state.goals, size, self._preset)
        succeeded = jnp.zeros(2 * size, bool).at[rows].set(True)[size:]
        # An offspring that was sampled at random says nothing of its parent's strategy.
        from_strategy = state.population.ok & state.live

        def inherit(row: Array) -> Strategy:
            parent = row % size
            before = jax.tree.map(lambda a: a[parent], state.strategies)
            after = before.adapt_step_size(succeeded[parent], self._preset.max_step)
            is_offspring = row >= size
            after = select(is_offspring, after.adapt_covariance(state.steps[parent] / before.sigma), after)
            return select(from_strategy[parent], after, before)

        population = pool.take(rows)
        strategies = jax.vmap(inherit)(rows)
        steps, offspring = _offspring(variation_key, problem.space, population, strategies)
        live = jnp.ones_like(state.live)
        return state._replace(
            key=key,
            generation=state.generation + 1,
            population=population,
            strategies=strategies,
            steps=steps,
            children=offspring,
            live=live,
        )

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

    WZ-HAGA (Rostami, Neri and Epitropakis 2017) ranks the designs outside the region of interest by weighted z-scores.

    Attributes:
        population_size: times the square of the number of variables, it may be at most ten million.
        preset: "published" is the closest reading of the paper. "tuned" takes short steps and does not count beating
            a goal as missing it, and so fills a distant region several times sooner.
        goals: a value to reach in each objective, by name or in order. Any may be left open.
    """

    preset: str = eqx.field(default="tuned", static=True, converter=_checked_preset)

    def aim(self, state: HAGAState, goals: Array) -> HAGAState:
        return state._replace(goals=goals)

    @property
    def _preset(self) -> Preset:
        return PRESETS[self.preset]

    def _first_goals(self, problem: Problem) -> Array:
        return goal_point(self.goals, problem.description)


def survivors(key: Array, pool: Population, goals: Array, count: int, preset: Preset) -> Array:
    """The best `count` rows: those in the region, thinned by the grid, and then the others by their scores.

    Infeasible designs follow in the order of their violation, then duplicates, then failures. Ties go to the earlier
    row.
    """
    is_duplicate = repeats(fingerprints(pool.u), pool.ok)
    counted = (pool.violations == 0) & ~is_duplicate
    inside = counted & jnp.all(pool.f <= goals[None], axis=1)
    z = z_scores(pool.f, counted, goals)
    scores = jnp.where(inside.sum() < preset.threshold, w_scores(z, counted, preset.two_sided), z.mean(axis=1))
    in_grid = best_by_grid(key, pool.f, inside, goals, count)
    tiers = jnp.select([in_grid, counted, ~pool.ok, is_duplicate], [0, 1, 4, 3], default=2)
    return order_by(tiers, jnp.where(counted, scores, pool.violations))[:count]


def z_scores(f: Array, counted: Array, goals: Array) -> Array:
    """Each objective's excess over its goal, in units of the root mean square of the `counted` rows' excesses.

    The score V is their mean, and lower is better. An open goal is infinite, and adds nothing to a score.
    """
    excess = jnp.where(counted[:, None] & jnp.isfinite(goals)[None], f - goals[None], 0)
    excess = _divide_columns(excess, jnp.abs(excess).max(axis=0))  # Or the square of a huge penalty would overflow.
    return _divide_columns(excess, jnp.sqrt(jnp.sum(excess**2, axis=0) / jnp.maximum(counted.sum(), 1)))


def w_scores(z: Array, counted: Array, two_sided: bool) -> Array:
    """The score W: the mean of the scaled misses, with a weight of their own for the goals that fewest designs meet.

    If it is `two_sided`, to beat a goal is also to miss it.
    """
    n_met = jnp.sum(counted[:, None] & (z <= 0), axis=0)
    least_met = n_met == n_met.min()
    if two_sided:
        misses = jnp.abs(z)
        lighter = least_met
    else:
        misses = jnp.maximum(z, 0)
        lighter = ~least_met
    # A lone objective would otherwise weigh nothing.
    weights = jnp.where(lighter, 1 - 1 / max(z.shape[1], 2), 1)
    return jnp.mean(weights[None] * normalized(misses, counted), axis=1)


def _divide_columns(columns: Array, scales: Array) -> Array:
    return columns / jnp.where(scales > 0, scales, 1)[None]


class Strategy(NamedTuple):
    """One member's (1+1)-CMA-ES (Igel, Hansen and Roth 2007; Voß, Hansen and Igel 2010), in the papers' symbols.

    An offspring is its parent plus `sigma` times a normal vector of covariance C.
    """

    sigma: Array
    success_rate: Array
    path: Array
    """The evolution path."""
    factor: Array
    """The upper Cholesky factor, with C = factor.T @ factor."""

    @classmethod
    def first(cls, n_var: int, sigma: Array) -> "Strategy":
        """One that has learnt nothing."""
        return cls(
            sigma=sigma, success_rate=jnp.full_like(sigma, _P_TARGET), path=jnp.zeros(n_var), factor=jnp.eye(n_var)
        )

    def step(self, u: Array, normal: Array) -> Array:
        """The move from `u` for a standard `normal` vector, cut short at the sides of the unit box."""
        return jnp.clip(self.sigma * jnp.sum(normal[:, None] * self.factor, axis=0), -u, 1 - u)

    def adapt_step_size(self, success: Array, max_step: float) -> "Strategy":
        """The update of parent and offspring alike, by whether the offspring survived."""
        p = (1 - _C_P) * self.success_rate + _C_P * success
        damping = 1 + len(self.path) / 2
        sigma = self.sigma * jnp.exp((p - _P_TARGET) / (damping * (1 - _P_TARGET)))
        return self._replace(sigma=jnp.clip(sigma, _MIN_STEP, max_step), success_rate=p)

    def adapt_covariance(self, y: Array) -> "Strategy":
        """The update of the offspring alone, by `y`: its step over the `sigma` that made it."""
        c_c = 2 / (len(y) + 2)
        c_cov = 2 / (len(y) ** 2 + 6)
        # When success comes this easily the steps are far too short, and would stretch C too fast.
        stalled = self.success_rate >= _P_THRESHOLD
        path = (1 - c_c) * self.path + jnp.where(stalled, 0, math.sqrt(c_c * (2 - c_c)) * y)
        decay = 1 - c_cov + jnp.where(stalled, c_cov * c_c * (2 - c_c), 0)
        factor = _rank_one_update(jnp.sqrt(decay) * self.factor, math.sqrt(c_cov) * path)
        return self._replace(path=path, factor=factor)


def _offspring(key: Array, space: Space, parents: Population, strategies: Strategy) -> tuple[Array, Array]:
    """A step for each parent, and its offspring."""
    step_key, choice_key, mutation_key, duplicate_key, sampling_key = jax.random.split(key, 5)
    steps = jax.vmap(Strategy.step)(strategies, parents.u, jax.random.normal(step_key, parents.u.shape))
    offspring = space.snap(parents.u + steps)
    if space.has_discrete:
        # A short step never reaches the next level, so half the offspring also have their discrete variables mutated.
        mutates = jax.random.bernoulli(choice_key, shape=(len(offspring), 1)) & (space.levels[None] > 0)
        offspring = jnp.where(mutates, mutate(mutation_key, space, offspring, MUTATION_INDEX), offspring)
        offspring = mutate_until_new(duplicate_key, space, offspring, MUTATION_INDEX, fingerprints(parents.u))
    # A failed design says nothing of where to look.
    return steps, jnp.where(parents.ok[:, None], offspring, random_designs(sampling_key, space, len(offspring)))


def _rank_one_update(factor: Array, vector: Array) -> Array:
    """The Cholesky factor of C plus the outer product of `vector`, by a Givens rotation for each row."""

    def rotate(vector: Array, indexed: tuple[Array, Array]) -> tuple[Array, Array]:
        k, row = indexed
        # The variance of a variable that never moves decays to nothing.
        diagonal = jnp.maximum(row[k], 1e-100)
        cosine, sine = jnp.stack([diagonal, vector[k]]) * lax.rsqrt(diagonal**2 + vector[k] ** 2)
        return (cosine * vector - sine * row).at[k].set(0), cosine * row + sine * vector

    return lax.scan(rotate, vector, (jnp.arange(len(vector)), factor))[1]
