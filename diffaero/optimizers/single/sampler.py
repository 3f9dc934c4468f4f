"""The generation that the methods without derivatives share: draw designs from a model, evaluate them, learn."""

from abc import abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from diffaero.core.problem import Problem
from diffaero.core.variables import Space
from diffaero.numerics.trees import select_rows
from diffaero.optimizers.interface import Population, Query, Reply
from diffaero.optimizers.operators import variation
from diffaero.optimizers.operators.duplicates import remember
from diffaero.optimizers.single.base import SingleObjective, keep_best

# The fraction of designs whose discrete variables may mutate, which keeps a narrow model from settling on one level.
_MUTATING_FRACTION = 0.3
_REMEMBERED = 1024


class SamplerState(NamedTuple):
    """The state between two generations."""

    key: Array
    generation: Array
    population: Population
    batch: Population
    """The next generation. Its rows that are not `ok` are to be evaluated."""
    restarting: Array
    """Whether the batch is a sample of the whole box, from which a new model is to begin."""
    model: Any
    seen: Array
    """With discrete variables, fingerprints of the latest designs, newest first."""


class Sampler(SingleObjective):
    """A method that only ever compares designs. A subclass has a model of where good ones lie, in a continuous box.

    When the model has collapsed the search restarts. Discrete variables are dealt with here.
    """

    @abstractmethod
    def _first_model(self, key: Array, sample: Population) -> Any:
        """The first model, from an evaluated sample, best first."""

    @abstractmethod
    def _draw(self, key: Array, model: Any, size: int) -> tuple[Any, Array]:
        """The model, remembering what it needs of this draw, and `size` points of the unit box."""

    @abstractmethod
    def _update(self, space: Space, model: Any, batch: Population) -> tuple[Any, Array]:
        """The model after seeing the legal designs that its points became, and whether it has collapsed."""

    def init(self, problem: Problem, key: Array, known: Population | None = None) -> SamplerState:
        key, sample_key = jax.random.split(key)
        sample = self._first_sample(problem, sample_key, known)
        model = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._first_model, key, sample))
        seen = jnp.zeros(_REMEMBERED if problem.space.has_discrete else 0, int)
        return SamplerState(
            key=key,
            generation=jnp.zeros((), int),
            population=sample,
            batch=sample,
            restarting=jnp.ones((), bool),
            model=model,
            seen=seen,
        )

    def ask(self, problem: Problem, state: SamplerState) -> Query:
        return Query(state.batch.u, ~state.batch.ok)

    def tell(self, problem: Problem, state: SamplerState, reply: Reply) -> SamplerState:
        key, model_key, draw_key, repair_key = jax.random.split(state.key, 4)
        space = problem.space
        size = len(state.batch.ok)
        batch = select_rows(state.batch.ok, state.batch, Population(state.batch.u, reply.f, reply.g, reply.ok))
        population = keep_best(state.population, batch)
        model, restarting = lax.cond(
            state.restarting,
            # Failed designs say nothing of where to look.
            lambda: (self._first_model(model_key, batch.take(batch.best_first())), ~batch.ok.any()),
            lambda: self._update(space, state.model, batch),
        )
        restarting |= _is_in_worse_basin(batch, population)
        model, u = self._draw(draw_key, model, size)
        seen = remember(state.seen, batch.u)
        if space.has_discrete:
            u = _repaired(repair_key, space, u, population, seen)
        u = lax.cond(restarting, lambda: variation.latin_hypercube(draw_key, space, size), lambda: u)
        batch = Population.empty(problem, size)._replace(u=u)
        return SamplerState(
            key=key,
            generation=state.generation + 1,
            population=population,
            batch=batch,
            restarting=restarting,
            model=model,
            seen=seen,
        )


def _is_in_worse_basin(batch: Population, population: Population) -> Array:
    """Whether a feasible batch is settling so far above the best design known that refining it would be a waste."""
    return (batch.violations == 0).all() & (100 * jnp.ptp(batch.f) < batch.f.min() - population.f[0, 0])


def _repaired(key: Array, space: Space, u: Array, population: Population, seen: Array) -> Array:
    """Legal designs near `u`, new if possible. Labels have no nearness, so each comes from a tournament's winner."""
    donor_key, choice_key, mutation_key, duplicate_key = jax.random.split(key, 4)
    donors = variation.tournament(donor_key, jnp.arange(len(u)), u.size).reshape(u.shape)
    u = space.snap(jnp.where(space.ordered[None], u, jnp.take_along_axis(population.u, donors, axis=0)))
    mutates = (jax.random.uniform(choice_key, (len(u), 1)) < _MUTATING_FRACTION) & (space.levels > 0)[None]
    u = jnp.where(mutates, variation.mutate(mutation_key, space, u, variation.MUTATION_INDEX), u)
    return variation.mutate_until_new(duplicate_key, space, u, variation.MUTATION_INDEX, seen)
