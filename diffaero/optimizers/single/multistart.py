"""What the gradient methods share: a few searches side by side, each replaced by a new one when it ends."""

from abc import abstractmethod
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.settings import count_setting
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.local import augmented_lagrangian
from diffaero.optimizers.local.augmented_lagrangian import InnerSolver, Lagrangian, Search
from diffaero.optimizers.operators.duplicates import fingerprints
from diffaero.optimizers.operators.variation import MUTATION_INDEX, latin_hypercube, mutate_until_new
from diffaero.optimizers.single.base import SingleObjective, keep_best

# Searches take these in turn. A weak penalty converges fastest; a strong one keeps near the feasible region.
_FIRST_PENALTIES = (0.1, 1.0, 10.0)


class MultistartState(NamedTuple):
    """The searches, one to a row, and the sample from which the next ones will start."""

    key: Array
    n_evals: Array
    population: Population
    sample: Population
    """Its rows that are not `ok` are evaluated when a search has ended."""
    n_samples: Array
    sizes: Array
    """Typical changes of `f` and typical values of `g`, shape (1 + n_con,), or 0 where none has been seen."""
    searches: Search

    @property
    def generation(self) -> Array:
        """A generation is as many evaluations as the population has members."""
        return self.n_evals // len(self.population.ok)


class Multistart(SingleObjective):
    """Searches from the best designs of fresh samples. A subclass gives their inner solver.

    Attributes:
        starts: how many searches run side by side.
    """

    starts: int = count_setting("starts", 2)

    @property
    @abstractmethod
    def _inner_solver(self) -> InnerSolver:
        """What minimises each subproblem."""

    def _usual_size(self, n_var: int) -> int:
        return max(20, self.starts)

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> MultistartState:
        key, sample_key = jax.random.split(key)
        sample = self._first_sample(problem, sample_key, known)
        zero = jnp.zeros((), int)
        empty = sample._replace(ok=jnp.zeros_like(sample.ok))
        sizes = jnp.zeros(1 + problem.n_con)
        idle = self._launch(problem.space, empty, jnp.zeros(self.starts, int), sizes, zero)
        return MultistartState(
            key=key, n_evals=zero, population=sample, sample=sample, n_samples=zero, sizes=sizes, searches=idle
        )

    def ask(self, problem: Problem, state: MultistartState) -> Query:
        points, merits = jax.vmap(lambda search: (search.point, search.lagrangian.merit))(state.searches)
        live = jnp.concatenate([state.searches.live, ~state.sample.ok & ~state.searches.live.all()])
        return Query(jnp.concatenate([points, state.sample.u]), live, jax.tree.map(lambda a: a[:, None], merits))

    def tell(self, problem: Problem, state: MultistartState, reply: Reply) -> MultistartState:
        assert reply.gradients is not None
        space = problem.space
        query = self.ask(problem, state)
        keys = jax.random.split(state.key, 2 + self.starts)
        evaluated = Population(query.u, reply.f, reply.g, reply.ok & query.live)
        idle = ~state.searches.live
        trials = evaluated.take(slice(self.starts))
        sampled = evaluated.take(slice(self.starts, None))
        advance = jax.vmap(partial(augmented_lagrangian.advance, self._inner_solver, space))
        state = state._replace(
            key=keys[0],
            n_evals=state.n_evals + state.searches.live.sum(),
            population=keep_best(state.population, trials._replace(ok=trials.ok & space.is_legal(trials.u))),
            sample=select_rows(state.sample.ok, state.sample, sampled),
            searches=advance(keys[2:], state.searches, trials, reply.gradients[:, 0]),
        )
        return lax.cond(idle.any(), lambda: self._restart(problem, keys[1], state, idle), lambda: state)

    def _restart(self, problem: Problem, key: Array, state: MultistartState, idle: Array) -> MultistartState:
        """Start the `idle` searches from the evaluated sample, and draw the next."""
        sample = state.sample.take(state.sample.best_first())
        size = len(state.sample.ok)
        population = keep_best(state.population, sample)
        sizes = jnp.maximum(state.sizes, _typical_sizes(sample))
        launched = self._launch(problem.space, sample, (jnp.cumsum(idle) - 1) % size, sizes, state.n_samples)
        u = latin_hypercube(key, problem.space, size)
        if any(variable.levels > 1 for variable in problem.description.variables):
            # No gradient leads to another label or a better rounding, so every other sample tries neighbours.
            near = _neighbours(key, problem.space, population.u[:1], size)
            u = jnp.where(population.ok[0] & (state.n_samples % 2 == 1), near, u)
        sample = Population.empty(problem, size)._replace(u=u)
        searches = select_rows(idle, launched, state.searches)
        return state._replace(
            n_evals=state.n_evals + size,
            population=population,
            sample=sample,
            n_samples=state.n_samples + 1,
            sizes=sizes,
            searches=searches,
        )

    def _launch(self, space: Space, sample: Population, rows: Array, sizes: Array, turn: Array) -> Search:
        def launch(row: Array) -> Search:
            start = sample.take(row)
            penalty = jnp.array(_FIRST_PENALTIES)[(turn + row) % len(_FIRST_PENALTIES)]
            f_size, g_size = jnp.split(jnp.where(sizes > 0, sizes, 1), [1])
            lagrangian = Lagrangian.first(f_size, g_size, penalty)
            return augmented_lagrangian.launch(self._inner_solver, start, space.relaxed_bounds(start.u), lagrangian)

        return jax.vmap(launch)(rows)


def _neighbours(key: Array, space: Space, u: Array, count: int) -> Array:
    """Designs that differ from the one row of `u`, and if possible from each other, in discrete variables only."""
    discrete = eqx.tree_at(lambda space: space.levels, space, jnp.maximum(space.levels, 1))
    levels = discrete.snap(u)
    changed = mutate_until_new(key, discrete, jnp.repeat(levels, count, axis=0), MUTATION_INDEX, fingerprints(levels))
    return jnp.where(space.levels[None] > 0, changed, u)


def _typical_sizes(ranked: Population) -> Array:
    """The lower quartile of how far `f` is from the best design's, and `g` from 0: a few huge values do not sway it."""
    distances = jnp.abs(jnp.hstack([ranked.f - ranked.f[:1], ranked.g]))
    counted = jnp.where(ranked.ok[:, None] & (distances > 0), distances, jnp.nan)
    return jnp.nan_to_num(jnp.nanquantile(counted, 0.25, axis=0, method="lower"))
